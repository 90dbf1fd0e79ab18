"""The mount's angle about the one axis that a vehicle turns about.

The gyro reads the same at any such angle. But the images show the direction of travel, and the accelerometer's
integral is a velocity that must point the same way.
"""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.calibration.turns.gyro_fit import GyroFit
from ct_sfm_ros.calibration.turns.rig import ROTATION
from ct_sfm_ros.calibration.turns.velocity import FEWEST_PAIRS, velocity_sums
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import ImuSamples

_ANGLES_RAD = np.radians(np.arange(0.0, 180.0, 2.0))
_WORST_ERROR_RAD = np.radians(10.0)  # between the two directions, RMS
_DISTINCT_RAD = np.radians(25.0)
_CONTRAST = 2.0  # of the squared error at distinct angles over that at the best
_SIGMA_RAD = np.radians(3.0)  # mostly the lever arm, which is left out here


def settle_heading(fit: GyroFit, imu: ImuSamples) -> GyroFit | None:
    """Return the fit turned about its weakest axis to suit the accelerometer; None if no angle stands out."""
    axis_cam = fit.weakest_turn[1]
    R_cam_imu = rotations.exp(_ANGLES_RAD[:, None] * axis_cam) @ fit.rig.R_cam_imu
    if fit.pairs.travelling.sum() < 2 * FEWEST_PAIRS:
        return None
    # Relative to the speed, since any angle fits a vehicle that is taken to stand still.
    across, along, onward = velocity_sums(fit, imu, R_cam_imu).sum(axis=0) + 1e-12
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
