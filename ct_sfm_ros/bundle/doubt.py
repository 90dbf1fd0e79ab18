"""What the solver's own covariance leaves out: the misfit, and what a spline misses."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle import weights
from ct_sfm_ros.bundle.bundle import Bundle
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.results import State

_SLOW_NS, _WALK_STEPS = 500_000_000, 4
_MISSED = np.repeat([0.0, 0.4, 0.8], 3)  # of a sample's sigma times the knot spacing: position, rotation, velocity


def misfits(bundle: Bundle) -> Array:
    """Return how much worse than its noise allows each of gyro and accelerometer fits, as a ratio of variances.

    Only slow errors count, since only those bend a path. They show in the residuals, and in biases that wander.
    """
    motion, imu, calibration = bundle.motion, bundle.imu, bundle.motion.calibration
    now = motion.spline.at(imu.t_ns)
    force_m_s2 = now.acceleration_world_m_s2 + np.array([0.0, 0.0, calibration.gravity_m_s2])
    felt_m_s2 = calibration.accel_scale * rotations.rotate(now.R_world_imu.swapaxes(1, 2), force_m_s2)
    expected = np.hstack([now.angular_rate_imu_rad_s, felt_m_s2]) + motion.bias_at(imu.t_ns)
    errors = (imu.values / calibration.imu_gains - expected) * imu.weights
    _, first, counts = np.unique(imu.t_ns // _SLOW_NS, return_index=True, return_counts=True)
    slow = np.mean(np.add.reduceat(errors, first) ** 2 / counts[:, None], axis=0)
    biases, steps = motion.biases.points, min(_WALK_STEPS, len(motion.biases) - 1)
    if steps:
        information = weights.walk_information(motion.biases, calibration.noise)[0] / steps
        slow = 0.5 * (slow + information * np.mean((biases[steps:] - biases[:-steps]) ** 2, axis=0))
    return slow.reshape(2, 3).mean(axis=1)


def with_unfollowed(state: State, bundle: Bundle) -> State:
    """Add what lies between the knots. It shows in the IMU's weights, and lasts for about one knot."""
    spline, imu = bundle.motion.spline, bundle.imu
    sigma = 1.0 / imu.weights[max(imu.t_ns.searchsorted(state.t_ns) - 20, 0) :][:20].max(axis=0)
    missed = _MISSED * np.repeat([0.0, sigma[0] * spline.rotation.spacing_s, sigma[3] * spline.position.spacing_s], 3)
    return replace(state, covariance=state.covariance + np.diag(missed**2))
