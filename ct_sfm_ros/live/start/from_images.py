"""A first trajectory for a picture that does not turn with the gyro. The images give its turns too."""

from collections.abc import Sequence

import numpy as np

from ct_sfm_ros.arrays import Array, integral
from ct_sfm_ros.bundle.priors import Belief
from ct_sfm_ros.bundle.visual import visual_path
from ct_sfm_ros.frontend.gyro import GyroPath
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.geometry.image_rotation import nearest_rotation
from ct_sfm_ros.sensors import ImuSamples, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver import rig

_ITERATIONS = 4
_DRIFT_DEGREE = 3  # of what gravity and the gyro's bias add to the position that the IMU feels
_SCALES = 0.05, 50.0  # of a path whose scene is at a usual distance


def start_from_images(
    keyframes: Sequence[Tracks], imu: ImuSamples, belief: Belief, settings: Settings, t_ns: Array
) -> tuple[Array, Array]:
    """Return T_world_imu and the picture's rotation at the times `t_ns`, which span the keyframes."""
    calibration = belief.calibration
    stamp_ns, T_imu_cam = keyframes[0].stamp_ns, rig.mount_of(calibration)
    spline = visual_path(keyframes, Belief(calibration, {}), settings, _ITERATIONS).motion.spline
    seen, path = spline.at(t_ns - (calibration.first_row_ns(stamp_ns) - stamp_ns)), GyroPath(imu)
    R_start_imu, R_seen_picture = path.rotation(t_ns), seen.R_world_imu @ T_imu_cam[:3, :3].T
    R_start_seen = nearest_rotation((R_start_imu @ R_seen_picture.swapaxes(1, 2)).sum(axis=0))
    centres = seen.position_m @ R_start_seen.T

    force = rotations.rotate(path.rotation(imu.t_ns), imu.accel_m_s2)
    imu_s, t_s = (imu.t_ns - t_ns[0]) * 1e-9, (t_ns - t_ns[0]) * 1e-9
    lever_m = R_start_imu @ T_imu_cam[:3, 3]
    felt_m = np.column_stack([np.interp(t_s, imu_s, axis) for axis in integral(integral(force, imu_s), imu_s).T])
    drift = np.vander(t_s, _DRIFT_DEGREE + 1)
    sway = centres - drift @ np.linalg.lstsq(drift, centres, rcond=None)[0]
    scale = np.clip((sway * (felt_m + lever_m)).sum() / ((sway**2).sum() + 1e-12), *_SCALES)
    scale = 1.0 if belief.lacks_scale else scale

    level = rotations.levelling(force.mean(axis=0))
    T_world_imu = rotations.rigid(level @ R_start_imu, (scale * centres - lever_m) @ level.T)
    return T_world_imu, level @ R_start_seen @ R_seen_picture
