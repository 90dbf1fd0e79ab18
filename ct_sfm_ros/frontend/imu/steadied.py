"""The IMU that a stabilised picture would have if one turned along with it. With that, the rig is rigid again."""

import numpy as np
from scipy.spatial.transform import Rotation, RotationSpline

from ct_sfm_ros.frontend.imu.picture_log import sway
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import ImuSamples, PictureLog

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
