"""The mount's angle about the one axis that a vehicle turns about.

The gyro reads the same at any such angle. But the images show the direction of travel, and the accelerometer's
integral is a velocity that must point the same way. So must the wheels', where there are any.
"""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.turns.gyro_fit import GyroFit
from ct_sfm_ros.calibration.turns.rig import ROTATION
from ct_sfm_ros.calibration.turns.velocity import FEWEST_PAIRS, velocity_sums
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import ImuSamples
from ct_sfm_ros.wheels.samples import WheelSamples

_ANGLES_RAD = np.radians(np.arange(0.0, 180.0, 2.0))
_WORST_ERROR_RAD = np.radians(10.0)  # between the two directions, RMS
_DISTINCT_RAD = np.radians(25.0)
_CONTRAST = 2.0  # of the squared error at distinct angles over that at the best
_SIGMA_RAD = np.radians(3.0)  # mostly the lever arm, which is left out here
_DRIVING_M_S, _TIGHTEST_BEND_M = 0.05, 2.0  # in a tighter bend, the unknown lever arm swings the camera sideways


def with_heading(fit: GyroFit, imu: ImuSamples, wheels: WheelSamples | None = None) -> GyroFit | None:
    """Return the fit turned about its weakest axis to suit the direction of travel; None if no angle stands out."""
    axis_cam = fit.weakest_turn[1]
    angle_rad = _by_accelerometer(fit, imu, axis_cam) if wheels is None else _by_wheels(fit, wheels, axis_cam)
    if angle_rad is None:
        return None
    covariance = np.diag(np.diag(fit.covariance))
    covariance[ROTATION, ROTATION] = _SIGMA_RAD**2 * np.eye(3)
    rig = replace(fit.rig, R_cam_imu=rotations.exp(angle_rad * axis_cam) @ fit.rig.R_cam_imu)
    return replace(fit, rig=rig, covariance=covariance)


def _by_accelerometer(fit: GyroFit, imu: ImuSamples, axis_cam: Array) -> float | None:
    if fit.pairs.travelling.sum() < 2 * FEWEST_PAIRS:
        return None
    R_cam_imu = rotations.exp(_ANGLES_RAD[:, None] * axis_cam) @ fit.rig.R_cam_imu
    # Relative to the speed, since any angle fits a vehicle that is taken to stand still.
    across, along, onward = velocity_sums(fit, imu, R_cam_imu).sum(axis=0) + 1e-12
    errors = across / along
    best = int(errors.argmin())
    elsewhere = np.abs(np.sin(_ANGLES_RAD - _ANGLES_RAD[best])) > np.sin(_DISTINCT_RAD)
    if errors[best] > _WORST_ERROR_RAD**2 or errors[elsewhere].min() < _CONTRAST * errors[best]:
        return None
    return float(_ANGLES_RAD[best] + (np.pi if onward[best] < 0.0 else 0.0))  # half a turn fits too, but backwards


def _by_wheels(fit: GyroFit, wheels: WheelSamples, axis_cam: Array) -> float | None:
    t_ns = fit.rig.times_ns(fit.pairs.stamps_ns).sum(axis=1) // 2 - wheels.t_ns[0]
    speed, turn = (np.interp(t_ns, wheels.t_ns - wheels.t_ns[0], read, 0.0, 0.0) for read in wheels.twist.T)
    ahead = fit.pairs.travelling & (np.abs(speed) > np.maximum(_DRIVING_M_S, _TIGHTEST_BEND_M * np.abs(turn)))
    if ahead.sum() < FEWEST_PAIRS // 2:
        return None
    forward_cam, seen = (
        fit.rig.R_cam_imu @ wheels.T_base_imu[0, :3],
        fit.travel_cam[ahead] * np.sign(speed[ahead, None]),
    )
    turns = seen @ forward_cam + 1j * (np.cross(forward_cam, seen) @ axis_cam)
    middle = np.median(turns.real) + 1j * np.median(turns.imag)
    return float(np.angle(middle)) if np.median(np.abs(turns - middle)) < _WORST_ERROR_RAD else None
