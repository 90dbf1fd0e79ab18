"""A live rig's calibration."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.inputs.calibration.load import assemble, camera_from_info, fit_to_images, read_part
from ct_sfm_ros.inputs.calibration.part import Wanted, merge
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

    def add_info(self, info: Any) -> None:
        camera = camera_from_info(info.width, info.height, info.distortion_model, info.k, list(info.d))
        if info.roi.width and info.roi.height:  # K is for the whole sensor; binning shows in the images' size
            roi = info.roi
            camera = replace(
                camera, width=roi.width, height=roi.height, cx=camera.cx - roi.x_offset, cy=camera.cy - roi.y_offset
            )
        self._part = replace(self._part, camera=camera)

    def calibration(
        self, size: tuple[int, int] | None, T_cam_imu: Array | None, findings: list[Finding]
    ) -> Calibration:
        """Return the calibration for images of a size, with `T_cam_imu` from TF unless a file has its own."""
        calibration = assemble(self._part, None, findings, self._settings)
        if calibration.T_cam_imu is None:
            calibration = replace(calibration, T_cam_imu=T_cam_imu)
        return calibration if size is None else fit_to_images(calibration, size, findings)
