"""A live rig's calibration."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.inputs.calibration.assemble import assemble
from ct_sfm_ros.inputs.calibration.camera_info import as_delivered, from_message
from ct_sfm_ros.inputs.calibration.formats import read_part
from ct_sfm_ros.inputs.calibration.part import Part, Wanted, merge
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.settings.inputs import InputSettings


class CalibrationSource:
    """The files, completed by `camera_info` and TF where they leave out the lens or the mounting."""

    def __init__(self, camera_file: str, imu_file: str, settings: InputSettings) -> None:
        self._settings, self._info = settings, Part()
        self._files = [Path(file) for file in (camera_file, imu_file) if file]
        self._parts: dict[tuple[int, int] | None, Part] = {None: self._read(None)}
        self.has_info, self._info_problem = False, ""
        if self.has_lens:
            assemble(self._parts[None], None, [], settings)  # a useless file is refused now, not when data arrive

    @property
    def has_lens(self) -> bool:
        return self._parts[None].camera is not None or self._info.camera is not None

    @property
    def T_base_imu(self) -> Array | None:
        return self._parts[None].T_base_imu

    def add_info(self, info: Any) -> None:
        """Beside a file's lens, it still tells how the images are rectified, cropped and binned."""
        try:
            self._info, self._info_problem = from_message(info), ""
        except InputError as error:
            self._info_problem = str(error)
        self.has_info = True

    def calibration(
        self, size: tuple[int, int] | None, T_cam_imu: Array | None, findings: list[Finding], rectified: bool = False
    ) -> Calibration:
        """Return the calibration for images of a size, with `T_cam_imu` from TF unless a file has its own."""
        if self._info_problem and not self.has_lens:
            raise InputError(self._info_problem)
        if size not in self._parts:  # a Gyroflow profile has a lens for each size
            self._parts[size] = self._read(size)
        part = merge([replace(self._info, T_cam_imu=T_cam_imu), self._parts[size]])
        return assemble(as_delivered(part, rectified, size), size, findings, self._settings)

    def _read(self, size: tuple[int, int] | None) -> Part:
        wanted = Wanted(self._settings.camera, self._settings.image_topic, size)
        return merge(read_part(file, wanted) for file in self._files)
