"""What the files say of one camera, as its calibration."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_READOUT_S
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.inputs.calibration.formats import FORMATS
from ct_sfm_ros.inputs.calibration.part import Part
from ct_sfm_ros.sensors import GRAVITY_M_S2, Calibration, Certainty, ImuNoise
from ct_sfm_ros.settings.inputs import InputSettings


def assemble(
    part: Part, image_size: tuple[int, int] | None, findings: list[Finding], settings: InputSettings
) -> Calibration:
    """Turn what the files say, and the settings that override them, into a calibration."""
    camera = part.camera
    if camera is None:
        if image_size is None:
            raise no_lens(part.origin or "The calibration")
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


def no_lens(origin: object) -> InputError:
    return InputError(
        f"{origin} has no lens calibration, such as a camchain.yaml. Give one with --calib FILE: {FORMATS}."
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
