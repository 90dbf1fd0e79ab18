"""Where the estimator node gets its calibration, and how the IMU sits on the robot."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from sensor_msgs.msg import CameraInfo

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.inputs.calibration.load import assemble, camera_from_info, fit_to_images, read_part
from ct_sfm_ros.inputs.calibration.part import Wanted, merge
from ct_sfm_ros.nodes.transforms import FrameTree
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.settings.inputs import InputSettings


class CalibrationSource:
    """The files, completed by `camera_info` and TF where they leave out the lens or the mounting."""

    def __init__(self, camera_file: str, imu_file: str, settings: InputSettings) -> None:
        self._settings = settings
        wanted = Wanted(settings.camera, settings.image_topic, None)
        self._part = merge([read_part(Path(file), wanted) for file in (camera_file, imu_file) if file])
        if camera_file:
            assemble(self._part, None, [], settings)  # a useless file is refused now, not when data arrive

    @property
    def has_lens(self) -> bool:
        return self._part.camera is not None

    def add_info(self, info: CameraInfo) -> None:
        camera = camera_from_info(info.width, info.height, info.distortion_model, info.k, list(info.d))
        if info.roi.width and info.roi.height:  # K is for the whole sensor; binning shows in the images' size
            roi = info.roi
            camera = replace(
                camera, width=roi.width, height=roi.height, cx=camera.cx - roi.x_offset, cy=camera.cy - roi.y_offset
            )
        self._part = replace(self._part, camera=camera)

    def calibration(
        self, size: tuple[int, int] | None, T_cam_imu: Array | None, warnings: list[Finding]
    ) -> Calibration:
        """Return the calibration for images of a size, with `T_cam_imu` from TF unless a file has its own."""
        calibration = assemble(self._part, None, warnings, self._settings)
        if calibration.T_cam_imu is None:
            calibration = replace(calibration, T_cam_imu=T_cam_imu)
        return calibration if size is None else fit_to_images(calibration, size, warnings)


@dataclass(frozen=True)
class Mount:
    """The frames whose poses are published."""

    body_frame: str  # of the odometry and the path
    T_imu_body: Array
    tf_frame: str | None  # the child of the odometry frame; None if TF cannot take one
    T_imu_tf: Array
    problem: str | None


def find_mount(tree: FrameTree, imu_frame: str, base_frame: str, odom_frame: str) -> Mount:
    """A frame has one parent (REP-105), so TF goes to the top of the static links above the body."""
    body_frame, problem = base_frame or imu_frame, None
    T_imu_body = tree.lookup(imu_frame, body_frame)
    if T_imu_body is None:
        T_imu_body = np.eye(4)
        problem = (
            f"TF does not join base_frame {body_frame} to the IMU's frame {imu_frame}, so {body_frame} is given the "
            "IMU's own pose. Publish that transform on /tf_static, or unset base_frame."
        )
    top = tree.rigid_top(body_frame, below=odom_frame)
    T_body_top = tree.lookup(body_frame, top)
    assert T_body_top is not None
    parent = tree.parent(top)
    if parent is not None:
        problem = (
            f"Another node publishes {parent} -> {top}, and a frame has only one parent, so no TF is sent. Stop that "
            "transform, set base_frame to the robot's top frame, or set tf_rate_hz to 0 and use the odometry topic."
        )
    return Mount(body_frame, T_imu_body, top if parent is None else None, T_imu_body @ T_body_top, problem)
