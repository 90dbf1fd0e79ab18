"""A further camera's calibration, which files may give against the first camera and not the IMU."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.inputs.calibration.assemble import assemble
from ct_sfm_ros.inputs.calibration.camera_info import as_delivered, as_pair
from ct_sfm_ros.inputs.calibration.part import REACH_M, Part, Wanted
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.settings.inputs import InputSettings

View = tuple[Part, Wanted]  # all that is stated of a camera, and the images that it delivers


def further_calibration(
    view: View, first_view: View, rig: Calibration, settings: InputSettings, findings: list[Finding]
) -> Calibration:
    """`rig` is the first camera's calibration."""
    (own, wanted), (first, first_wanted) = view, first_view
    if (own.T_cam_rig is None or own.cameras is None) and (pair := as_pair(first, own)):
        first, own = pair
        if own.cameras is None and rig.T_cam_imu is not None:  # TF is often by design, and P is calibrated
            own = replace(own, T_cam_imu=None)
    first = as_delivered(first, first_wanted.is_rectified, first_wanted.image_size)
    own = as_delivered(own, wanted.is_rectified, wanted.image_size)
    T_cam_cam0 = None
    if own.T_cam_rig is not None and first.T_cam_rig is not None:
        T_cam_cam0 = own.T_cam_rig @ rotations.invert(first.T_cam_rig)
    own = replace(own, T_body_imu=first.T_body_imu, stabiliser=None)
    calibration = assemble(own, wanted.image_size, findings, _shared(settings, own, first, T_cam_cam0 is not None))
    if calibration.T_cam_imu is not None and rig.T_cam_imu is not None:
        through_imu = calibration.T_cam_imu @ rotations.invert(rig.T_cam_imu)
        if _length_m(through_imu) < REACH_M:
            return calibration
        T_cam_cam0 = through_imu if T_cam_cam0 is None else T_cam_cam0
        findings.append(_in_millimetres(wanted.camera, own.origin, through_imu))
    elif T_cam_cam0 is not None and _length_m(T_cam_cam0) >= REACH_M:
        findings.append(_in_millimetres(wanted.camera, own.origin, T_cam_cam0))
    if T_cam_cam0 is None:
        return calibration
    if _length_m(T_cam_cam0) >= REACH_M:
        T_cam_cam0 = rotations.rigid(T_cam_cam0[:3, :3], T_cam_cam0[:3, 3] / 1e3)
    if rig.T_cam_imu is None:
        return replace(calibration, T_cam_imu=None, T_cam_cam0=T_cam_cam0)
    return replace(calibration, T_cam_imu=T_cam_cam0 @ rig.T_cam_imu)


def unknown_camera(size: tuple[int, int]) -> Calibration:
    return assemble(Part(), size, [], InputSettings())


def is_side_by_side(stated: Part, image_size: tuple[int, int]) -> bool:
    """Tell whether the images are twice as wide as those that a pair was calibrated on."""
    camera, (width, height) = stated.camera, image_size
    return len(stated.cameras or ()) > 1 and camera is not None and width * camera.height == 2 * camera.width * height


def _shared(settings: InputSettings, own: Part, first: Part, is_linked: bool) -> InputSettings:
    """The settings are the first camera's. They hold for another only where the files say the same of both."""

    def is_same(*keys: str) -> bool:
        values = [getattr(own, key) for key in keys]
        return values == [getattr(first, key) for key in keys] and (is_linked or values != [None] * len(keys))

    return replace(
        settings,
        time_offset_s=settings.time_offset_s if is_same("time_offset_s") else None,
        readout_s=settings.readout_s if is_same("readout_s", "line_delay_s") else None,
    )


def _length_m(transform: Array) -> float:
    return float(np.linalg.norm(transform[:3, 3]))


def _in_millimetres(name: str, origin: str, T_cam_cam0: Array) -> Finding:
    evidence = f"{origin} gives {name} a baseline of {_length_m(T_cam_cam0):.4g} m, which was taken as millimetres."
    return Finding("baseline", evidence, "Give it in metres.")
