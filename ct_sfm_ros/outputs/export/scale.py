"""A run at another size, for a user who has measured a length."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.geometry.rotations import rigid
from ct_sfm_ros.outputs.saved import SavedRun
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.spline.trajectory import Trajectory


def scaled(run: SavedRun, factor: float) -> SavedRun:
    """Multiply every length, the cameras' lever arms too, so that each image still shows the model exactly."""
    segments = [
        each.with_points(each.rotation.points, factor * each.position.points) for each in run.trajectory.segments
    ]
    return replace(
        run,
        trajectory=Trajectory(segments),
        calibration=_scaled_rig(run.calibration, factor),
        landmarks=replace(run.landmarks, xyz_m=factor * run.landmarks.xyz_m),
        dense=run.dense and replace(run.dense, xyz_m=factor * run.dense.xyz_m),
    )


def _scaled_rig(calibration: Calibration, factor: float) -> Calibration:
    T, more = calibration.T_cam_imu, tuple(_scaled_rig(own, factor) for own in calibration.more_cameras)
    T_cam_imu = None if T is None else rigid(np.asarray(T)[:3, :3], factor * np.asarray(T)[:3, 3])
    return replace(calibration, T_cam_imu=T_cam_imu, more_cameras=more)
