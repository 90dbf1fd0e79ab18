"""The IMU that a stabilised picture would have if one turned along with it. With that, the rig is rigid again."""

from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation, RotationSpline

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import Calibration, ImuSamples, PictureLog

_REACH_STEPS = 2.0  # further from any entry of the log, the picture's rotation is not known


def steadied(imu: ImuSamples, log: PictureLog) -> ImuSamples:
    log_s, t_s = ((t_ns - log.t_ns[0]) * 1e-9 for t_ns in (log.t_ns, imu.t_ns))
    after = log_s.searchsorted(t_s).clip(1, len(log_s) - 1)
    is_known = np.minimum(abs(t_s - log_s[after - 1]), abs(t_s - log_s[after])) < _REACH_STEPS * np.median(
        np.diff(log_s)
    )
    picture = RotationSpline(log_s, Rotation.from_matrix(log.R_start_steady))
    R_steady_imu = sway(imu, log, imu.t_ns).swapaxes(1, 2)
    turned = ImuSamples(imu.t_ns, picture(t_s.clip(0.0, log_s[-1]), 1), rotations.rotate(R_steady_imu, imu.accel_m_s2))
    return turned[is_known]


def steadied_rig(given: Calibration, log: PictureLog) -> Calibration:
    """Fill in what the log says of itself, since such a picture may turn too little to show it."""
    T_cam_imu = rotations.rigid(log.R_cam_imu, np.zeros(3)) if given.T_cam_imu is None else given.T_cam_imu
    time_offset_s = log.lag_s if given.time_offset_s is None else given.time_offset_s
    return replace(given, T_cam_imu=T_cam_imu, time_offset_s=time_offset_s)


def sway(imu: ImuSamples, log: PictureLog, t_ns: Array) -> Array:
    """Return R_imu_steady. Between two frames the picture turns evenly, and the body shakes as the gyro says."""
    log_s, imu_s, t_s = ((times_ns - log.t_ns[0]) * 1e-9 for times_ns in (log.t_ns, imu.t_ns, t_ns))
    t_s = t_s.clip(0.0, log_s[-1])
    angles_rad = cumulative_trapezoid(imu.gyro_rad_s, imu_s, axis=0, initial=0.0).T
    shake_rad = [np.interp(t_s, imu_s, a) - np.interp(t_s, log_s, np.interp(log_s, imu_s, a)) for a in angles_rad]
    k = (log_s.searchsorted(t_s) - 1).clip(min=0)
    before, share = log.R_imu_steady[k], (t_s - log_s[k]) / (log_s[k + 1] - log_s[k])
    even = before @ rotations.exp(share[:, None] * rotations.log(before.swapaxes(1, 2) @ log.R_imu_steady[k + 1]))
    return rotations.exp(-np.column_stack(shake_rad)) @ even
