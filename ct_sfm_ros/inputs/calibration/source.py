"""A live rig's calibration."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.inputs.calibration.assemble import assemble
from ct_sfm_ros.inputs.calibration.camera_info import as_delivered, from_message
from ct_sfm_ros.inputs.calibration.formats import read_part
from ct_sfm_ros.inputs.calibration.further import View, further_calibration, unknown_camera
from ct_sfm_ros.inputs.calibration.part import Part, Wanted, merge
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.settings.inputs import InputSettings

ANY_SIZE = (640, 480)  # of a camera that has sent nothing yet


@dataclass(frozen=True)
class Feed:
    """What its images and TF tell of a further camera."""

    size: tuple[int, int] | None = None
    is_rectified: bool = False
    T_cam_imu: Array | None = None
    T_cam_cam0: Array | None = None


class CalibrationSource:
    """The files, completed by `camera_info` and TF where they leave out the lens or the mounting."""

    def __init__(self, camera_file: str, imu_file: str, settings: InputSettings) -> None:
        self._settings, self._infos = settings, dict[int, Part]()
        self._files = [Path(file) for file in (camera_file, imu_file) if file]
        self._parts: dict[Wanted, Part] = {}
        self._stated, self._info_problem = self._read(Wanted(settings.camera, settings.image_topic)), ""
        if self.has_lens:
            assemble(self._stated, None, [], settings)  # a useless file is refused now, not when data arrive

    @property
    def has_lens(self) -> bool:
        return self._stated.camera is not None or self._infos.get(0, Part()).camera is not None

    @property
    def T_base_imu(self) -> Array | None:
        return self._stated.T_base_imu

    def has_info(self, camera: int = 0) -> bool:
        return camera in self._infos

    def add_info(self, info: Any, camera: int = 0, topic: str = "") -> None:
        """Beside a file's lens, it still tells how the images are rectified, cropped and binned."""
        problem = ""
        try:
            self._infos[camera] = from_message(info, f"camera_info: {topic}" if topic else "camera_info")
        except InputError as error:
            self._infos.setdefault(camera, Part())
            problem = str(error)
        self._info_problem = self._info_problem if camera else problem

    def calibration(
        self,
        size: tuple[int, int] | None,
        T_cam_imu: Array | None,
        findings: list[Finding],
        rectified: bool = False,
        further: Sequence[Feed] = (),
    ) -> Calibration:
        """Return the calibration for images of a size, with `T_cam_imu` from TF unless a file has its own."""
        if self._info_problem and not self.has_lens:
            raise InputError(self._info_problem)
        wanted = Wanted(self._settings.camera, self._settings.image_topic, size, is_rectified=rectified)
        first = merge(
            [replace(self._infos.get(0, Part()), T_cam_imu=T_cam_imu, T_cam_rig=np.eye(4)), self._read(wanted)]
        )
        rig, more = assemble(as_delivered(first, rectified, size), size, findings, self._settings), []
        for number, feed in enumerate(further, 1):
            try:
                more.append(
                    further_calibration(self._view(number, feed), (first, wanted), rig, self._settings, findings)
                )
            except InputError as error:
                findings.append(Finding("further_calibration", f"The calibration of cam{number} is not used. {error}"))
                more.append(unknown_camera(feed.size or ANY_SIZE))
        return replace(rig, more_cameras=tuple(more))

    def _view(self, number: int, feed: Feed) -> View:
        wanted = Wanted(f"cam{number}", image_size=feed.size, is_rectified=feed.is_rectified, is_further=True)
        own = replace(self._infos.get(number, Part()), T_cam_imu=feed.T_cam_imu, T_cam_rig=feed.T_cam_cam0)
        if wanted.camera in (self._stated.cameras or ()):
            own = merge([own, self._read(wanted)])
        return own, wanted if own.camera or feed.size else replace(wanted, image_size=ANY_SIZE)

    def _read(self, wanted: Wanted) -> Part:
        if wanted not in self._parts:  # a Gyroflow profile has a lens for each size
            self._parts[wanted] = merge(read_part(file, wanted) for file in self._files)
        return self._parts[wanted]
