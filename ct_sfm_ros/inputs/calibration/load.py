"""Calibration files of any supported format, combined into one calibration."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_READOUT_S
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.inputs.calibration import atan, basalt, camera_info, gyroflow, kalibr, orb_slam, vins
from ct_sfm_ros.inputs.calibration.document import load_document
from ct_sfm_ros.inputs.calibration.part import Part, Wanted, merge, noise_files_last, read_transform
from ct_sfm_ros.inputs.topic_names import is_rectified
from ct_sfm_ros.sensors import GRAVITY_M_S2, Calibration, Certainty, ImuNoise
from ct_sfm_ros.settings.inputs import InputSettings

_DEFAULTS = InputSettings()
_READERS = (
    kalibr.read_chain,
    kalibr.read_asl_camera,
    vins.read_vins,
    vins.read_ctrl_vio,
    basalt.read_basalt,
    orb_slam.read_orb_slam,
    gyroflow.read_gyroflow,
    camera_info.read_camera_info,
    atan.read_atan,
    kalibr.read_imu,
)
_FORMATS = "Kalibr, OpenVINS, VINS, Basalt, ORB-SLAM3, ROS camera_info, ASL sensor.yaml, Gyroflow lens profile or atan"


def load_calibration(
    paths: str | Path | Iterable[str | Path],
    image_size: tuple[int, int] | None = None,
    findings: list[Finding] | None = None,
    settings: InputSettings = _DEFAULTS,
) -> Calibration:
    """Read and combine calibration files; a later file overrides an earlier one.

    With `image_size` (width, height), the lens is checked against it and rescaled, which is told in `findings`.
    """
    wanted = Wanted(settings.camera, settings.image_topic, image_size)
    parts = [read_part(Path(path), wanted) for path in ([paths] if isinstance(paths, str | Path) else paths)]
    part = camera_info.as_delivered(merge(noise_files_last(parts)), is_rectified(settings.image_topic), image_size)
    if part.camera is None:
        raise _no_lens(part.origin or "The calibration")
    return assemble(part, image_size, [] if findings is None else findings, settings)


def read_part(path: Path, wanted: Wanted) -> Part:
    part = try_read_part(path, wanted)
    if part is None:
        raise InputError(
            f"{path} has none of the keys of a calibration. Give a file in one of the formats: {_FORMATS}."
        )
    return part


def try_read_part(path: Path, wanted: Wanted) -> Part | None:
    """Read one file; None if it is YAML or JSON of some other kind."""
    document = load_document(path)
    part = next((part for read in _READERS if (part := read(document, wanted)) is not None), None)
    if "T_base_imu" in document:
        return replace(part or Part(document.origin), T_base_imu=read_transform(document, "T_base_imu"))
    return part or (Part(document.origin) if "depth0" in document else None)  # which has a reader of its own


def assemble(
    part: Part, image_size: tuple[int, int] | None, findings: list[Finding], settings: InputSettings
) -> Calibration:
    """Turn what the files say, and the settings that override them, into a calibration."""
    camera = part.camera
    if camera is None:
        if image_size is None:
            raise _no_lens(part.origin or "The calibration")
        width, height = image_size  # all that this stand-in says
        camera = Camera("equidistant", width, height, 0.6 * width, 0.6 * width, (width - 1) / 2, (height - 1) / 2)
    T_cam_imu = part.T_cam_imu
    if T_cam_imu is None and part.T_body_cam is not None:
        T_cam_imu = np.linalg.inv(part.T_body_cam) @ (np.eye(4) if part.T_body_imu is None else part.T_body_imu)
    readout_s = _readout_s(part, camera.height) if settings.readout_s is None else settings.readout_s
    offset_s, is_of_middle_row = settings.time_offset_s, False
    if offset_s is None and part.time_offset_s is not None:
        is_of_middle_row = part.offset_row == "middle"
        offset_s = part.time_offset_s - 0.5 * (readout_s or 0.0) * is_of_middle_row
    overridden = [name for name in ("time_offset", "readout") if getattr(settings, f"{name}_s") is not None]
    calibration = Calibration(
        camera,
        T_cam_imu,
        offset_s,
        readout_s,
        noise=part.noise or ImuNoise(),
        clock_drift=part.clock_drift or 0.0,
        drift_origin_ns=part.drift_origin_ns or 0,
        accel_scale=part.accel_scale or 1.0,
        gravity_m_s2=part.gravity_m_s2 or GRAVITY_M_S2,
        has_lens=part.camera is not None,
        gyro_gain=part.gyro_gain or Calibration.gyro_gain,
        accel_gain=part.accel_gain or Calibration.accel_gain,
        accel_axes=part.accel_axes or Calibration.accel_axes,
        accel_delay_s=part.accel_delay_s or 0.0,
        T_base_imu=part.T_base_imu,
        offset_was_of_middle_row=is_of_middle_row,
        stabiliser=part.stabiliser,
        certainty=(part.certainty or Certainty()).without(overridden),
    )
    return calibration if image_size is None else fit_to_images(calibration, image_size, findings, part.origin)


def _no_lens(origin: object) -> InputError:
    return InputError(
        f"{origin} has no lens calibration, such as a camchain.yaml. Give one with --calib FILE: {_FORMATS}."
    )


def fit_to_images(
    calibration: Calibration, image_size: tuple[int, int], findings: list[Finding], origin: str = "The calibration"
) -> Calibration:
    """Rescale the lens to images of the same aspect ratio; refuse others."""
    camera, (width, height) = calibration.camera, image_size
    if (camera.width, camera.height) == (width, height):
        return calibration
    sizes = f"{origin} is for {camera.width}x{camera.height} images, but these are {width}x{height}"
    # Encoders round each side to an even number or to a multiple of 16, as in 854x480 and 848x480 for 16:9.
    if abs(width - height * camera.width / camera.height) > max(2.0, 0.007 * width * (width % 16 == 0)):
        turned = abs(height - width * camera.width / camera.height) <= 2.0
        fix = (
            "They seem turned by 90 degrees: use the camera's original file, whose rows are the sensor's."
            if turned
            else "Use a calibration of this video mode; for a crop, subtract its corner from cx, cy and state its size."
        )
        raise InputError(f"{sizes}, another aspect ratio. {fix}")
    evidence = f"{sizes}. The intrinsics were scaled by {width / camera.width:.4g}, which is wrong for a crop."
    findings.append(Finding("image_size", evidence))
    return replace(calibration, camera=camera.resized(width, height))


def _readout_s(part: Part, height: int) -> float | None:
    readout_s = part.readout_s
    if readout_s is None and part.line_delay_s is not None:
        readout_s = part.line_delay_s * height
    if readout_s is not None and abs(readout_s) > MAX_READOUT_S:
        raise InputError(
            f"{part.origin}: the readout comes to {readout_s:.4g} s for {height} rows, and the limit is "
            f"{MAX_READOUT_S} s. Give line_delay in seconds a row, such as 3.0e-05, or set input.readout_s."
        )
    return readout_s
