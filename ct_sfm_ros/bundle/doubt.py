"""What the solver's own covariance leaves out: the misfit, and what a spline misses."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle import weights
from ct_sfm_ros.bundle.bundle import Bundle
from ct_sfm_ros.results import State
from ct_sfm_ros.solver.linearisation import Evaluation
from ct_sfm_ros.solver.problem import Problem

_SLOW_NS, _WALK_STEPS = 500_000_000, 4
_MISSED = np.repeat([0.0, 0.4, 0.8], 3)  # of a sample's sigma times the knot spacing: position, rotation, velocity


def misfits(bundle: Bundle) -> Array:
    """Return how much worse than its noise allows each of gyro and accelerometer fits, as a ratio of variances.

    Only slow errors count, since only those bend a path. They show in the residuals, and in biases that wander.
    """
    motion, imu = bundle.motion, bundle.imu
    errors = Evaluation(Problem(imu), motion).imu_errors
    _, first, counts = np.unique(imu.t_ns // _SLOW_NS, return_index=True, return_counts=True)
    slow = np.mean(np.add.reduceat(errors, first) ** 2 / counts[:, None], axis=0)
    biases, steps = motion.biases.points, min(_WALK_STEPS, len(motion.biases) - 1)
    if steps:
        walks = np.cumsum([np.zeros(6), *1.0 / weights.walk_information(motion.biases, motion.calibration)], axis=0)
        slow = 0.5 * (slow + np.mean((biases[steps:] - biases[:-steps]) ** 2 / (walks[steps:] - walks[:-steps]), 0))
    return slow.reshape(2, 3).mean(axis=1)


def with_unfollowed(state: State, bundle: Bundle, is_solved: bool = False) -> State:
    """Add what lies between the knots. It shows in the IMU's weights, and lasts for about one knot.

    The weights also hold the noise. A solved state has that in its covariance already, and a dead-reckoned one has not.
    """
    spline, imu = bundle.motion.spline, bundle.imu
    sigma = 1.0 / imu.weights[max(imu.t_ns.searchsorted(state.t_ns) - 20, 0) :][:20].max(axis=0)
    if is_solved:
        noise = bundle.motion.calibration.noise
        white = np.repeat([noise.gyro_density, noise.accel_density], 3) ** 2 * weights.rate_hz(imu)
        sigma = np.sqrt(np.maximum(sigma**2 - white, 0.0))
    missed = _MISSED * np.repeat([0.0, sigma[0] * spline.rotation.spacing_s, sigma[3] * spline.position.spacing_s], 3)
    return replace(state, covariance=state.covariance + np.diag(missed**2))
