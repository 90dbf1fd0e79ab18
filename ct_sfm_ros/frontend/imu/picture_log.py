"""What a stabiliser's log says of the rig, and of the picture's turn against the body."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array, integral
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import Calibration, ImuSamples, PictureLog


def steadied_rig(given: Calibration, log: PictureLog) -> Calibration:
    """Fill in what the log says of itself, since such a picture may turn too little to show it."""
    T_cam_imu = rotations.rigid(log.R_cam_imu, np.zeros(3)) if given.T_cam_imu is None else given.T_cam_imu
    time_offset_s = log.lag_s if given.time_offset_s is None else given.time_offset_s
    return replace(given, T_cam_imu=T_cam_imu, time_offset_s=time_offset_s)


def sway(imu: ImuSamples, log: PictureLog, t_ns: Array) -> Array:
    """Return R_imu_steady. Between two frames the picture turns evenly, and the body shakes as the gyro says."""
    log_s, imu_s, t_s = ((times_ns - log.t_ns[0]) * 1e-9 for times_ns in (log.t_ns, imu.t_ns, t_ns))
    t_s = t_s.clip(0.0, log_s[-1])
    angles_rad = integral(imu.gyro_rad_s, imu_s).T
    shake_rad = [np.interp(t_s, imu_s, a) - np.interp(t_s, log_s, np.interp(log_s, imu_s, a)) for a in angles_rad]
    k = (log_s.searchsorted(t_s) - 1).clip(min=0)
    before, share = log.R_imu_steady[k], (t_s - log_s[k]) / (log_s[k + 1] - log_s[k])
    even = before @ rotations.exp(share[:, None] * rotations.log(before.swapaxes(1, 2) @ log.R_imu_steady[k + 1]))
    return rotations.exp(-np.column_stack(shake_rad)) @ even
