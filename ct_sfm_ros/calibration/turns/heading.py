"""The mount's angle about the one axis that a vehicle turns about.

The gyro reads the same at any such angle. But the images show the direction of travel, and the accelerometer's
integral is a velocity that must point the same way.
"""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.turns.gyro_fit import GyroFit
from ct_sfm_ros.calibration.turns.rig import ROTATION
from ct_sfm_ros.frontend.gyro import GyroPath
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import ImuSamples

_WINDOW_NS = 6 * 10**9  # long enough for a turn, short enough to integrate over
_FEWEST_PAIRS = 25
_ANGLES_RAD = np.radians(np.arange(0.0, 180.0, 2.0))
_BIAS_WEIGHT = 0.3  # an error in velocity of 0.03 m/s against a bias of 0.1 m/s^2
_WORST_ERROR_RAD = np.radians(10.0)  # between the two directions, RMS
_DISTINCT_RAD = np.radians(25.0)
_CONTRAST = 2.0  # of the squared error at distinct angles over that at the best
_SIGMA_RAD = np.radians(3.0)  # mostly the lever arm, which is left out here


def settle_heading(fit: GyroFit, imu: ImuSamples) -> GyroFit | None:
    """Return the fit turned about its weakest axis to suit the accelerometer; None if no angle stands out."""
    axis_cam = fit.weakest_turn[1]
    R_cam_imu = rotations.exp(_ANGLES_RAD[:, None] * axis_cam) @ fit.rig.R_cam_imu
    moving = fit.pairs.travelling
    if moving.sum() < 2 * _FEWEST_PAIRS:
        return None
    t_ns = fit.rig.times_ns(fit.pairs.stamps_ns[moving, 0] + np.diff(fit.pairs.stamps_ns[moving])[:, 0] // 2)
    travel_imu = fit.travel_cam[moving] @ R_cam_imu
    windows = (t_ns - t_ns[:1]) // _WINDOW_NS
    sums = np.full((3, len(_ANGLES_RAD)), 1e-12)
    for window in np.unique(windows):
        inside = windows == window
        if inside.sum() >= _FEWEST_PAIRS:
            sums += _velocity_sums(t_ns[inside], travel_imu[:, inside], imu, fit.rig.bias_rad_s)
    # Relative to the speed, since any angle fits a vehicle that is taken to stand still.
    across, along, onward = sums
    errors = across / along
    best = int(errors.argmin())
    elsewhere = np.abs(np.sin(_ANGLES_RAD - _ANGLES_RAD[best])) > np.sin(_DISTINCT_RAD)
    if errors[best] > _WORST_ERROR_RAD**2 or errors[elsewhere].min() < _CONTRAST * errors[best]:
        return None
    angle_rad = _ANGLES_RAD[best] + (np.pi if onward[best] < 0.0 else 0.0)  # half a turn fits too, but backwards
    covariance = np.diag(np.diag(fit.covariance))
    covariance[ROTATION, ROTATION] = _SIGMA_RAD**2 * np.eye(3)
    rig = replace(fit.rig, R_cam_imu=rotations.exp(angle_rad * axis_cam) @ fit.rig.R_cam_imu)
    return replace(fit, rig=rig, covariance=covariance)


def _velocity_sums(t_ns: Array, travel_imu: Array, imu: ImuSamples, bias_rad_s: Array) -> Array:
    """For each candidate (c, n, 3) of directions, return three sums of the velocity: across², along² and along.

    The velocity at the start, gravity and the accelerometer's bias are fitted.
    """
    imu = imu.between(t_ns[0] - 10**8, t_ns[-1] + 10**8)
    R_start_imu = GyroPath(imu, bias_rad_s).rotation(imu.t_ns)
    steps_s = np.gradient((imu.t_ns - imu.t_ns[0]) * 1e-9)[:, None, None]
    at = imu.t_ns.searchsorted(t_ns)
    gained = np.cumsum(R_start_imu @ imu.accel_m_s2[..., None] * steps_s, axis=0)[at]
    by_gravity = np.cumsum(steps_s, axis=0)[at] * np.eye(3)
    by_bias = -np.cumsum(R_start_imu * steps_s, axis=0)[at]
    terms = np.concatenate([np.broadcast_to(np.eye(3), by_bias.shape), by_gravity, by_bias, gained], axis=2)

    travel = R_start_imu[at] @ travel_imu[..., None]
    along = travel.swapaxes(2, 3) @ terms
    across = terms - travel * along
    weights = np.ones(travel.shape[:2])
    for _ in range(3):
        H = np.einsum("cn,cnij,cnik->cjk", weights, across, across) + np.diag([1e-9] * 6 + [_BIAS_WEIGHT**2] * 3 + [0])
        unknowns = np.concatenate([-np.linalg.solve(H[:, :9, :9], H[:, :9, 9:]), np.ones((len(H), 1, 1))], axis=1)
        errors = np.linalg.norm(across @ unknowns[:, None], axis=(2, 3))
        weights = 1.0 / (1.0 + (errors / (2.0 * np.median(errors, axis=1, keepdims=True) + 1e-9)) ** 2)
    speeds = (along @ unknowns[:, None])[..., 0, 0]
    bias_cost = _BIAS_WEIGHT**2 * (unknowns[:, 6:9, 0] ** 2).sum(axis=1)
    return np.stack(
        [(weights * errors**2).sum(axis=1) + bias_cost, (weights * speeds**2).sum(axis=1), speeds.sum(axis=1)]
    )
