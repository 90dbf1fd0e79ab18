"""ROS's camera_info, as a file or a message, and what a driver does to the images that it describes (REP-104)."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.inputs.calibration.cameras import OPENCV_COUNTS, intrinsics_of, make_camera
from ct_sfm_ros.inputs.calibration.document import Section
from ct_sfm_ros.inputs.calibration.part import Part, Rectification, Wanted, Window, make_transform
from ct_sfm_ros.sensors import Calibration

_SPELLINGS = (  # of camera_calibration's file, of ROS 2 and of ROS 1
    "image_width image_height camera_matrix distortion_coefficients rectification_matrix projection_matrix",
    "width height k d r p",
    "width height K D R P",
)
_ROI_KEYS = ("x_offset", "y_offset", "width", "height")
_ROS_MODELS = {"radtan": "plumb_bob", "rational": "rational_polynomial"}


def read_camera_info(document: Section, _: Wanted) -> Part | None:
    """Read camera_calibration's file, or a message as `ros2 topic echo` prints it."""
    keys = next((keys for keys in map(str.split, _SPELLINGS) if keys[2] in document), None)
    if keys is None:
        return None
    width, height, k, d, r, p = keys
    origin, size, K = document.origin, (document.number(width), document.number(height)), document.numbers(k, 9)
    if K[0] == 0.0:  # how ROS says that a camera is not calibrated
        return Part(origin)
    model = document.text("distortion_model")
    raw = make_camera(origin, model, size, intrinsics_of(K), document.numbers(d, *OPENCV_COUNTS))
    return Part(origin, raw, rectification=Rectification(raw, document, r, p), window=_window(document, raw))


def from_message(message: Any, origin: str = "camera_info") -> Part:
    """Read a sensor_msgs/CameraInfo of ROS 1 or ROS 2."""
    values = {key: getattr(message, key) for key in ("width", "height", "distortion_model", "binning_x", "binning_y")}
    values |= {key: list(getattr(message, key if hasattr(message, key) else key.upper())) for key in "kdrp"}
    values["roi"] = {key: getattr(message.roi, key) for key in (*_ROI_KEYS, "do_rectify")}
    return read_camera_info(Section(origin, values), Wanted()) or Part(origin)


def message_fields(calibration: Calibration) -> tuple[str, Array, Array, Array, Array]:
    """Return a CameraInfo's distortion_model, D, K, R and P. A model that ROS lacks keeps its name from here."""
    if not calibration.has_lens:
        return "", np.zeros(0), np.zeros(9), np.zeros(9), np.zeros(12)
    camera = calibration.camera
    K = np.array(((camera.fx, 0.0, camera.cx), (0.0, camera.fy, camera.cy), (0.0, 0.0, 1.0)))
    model = _ROS_MODELS.get(camera.model, camera.model)
    return model, np.array(camera.coefficients), K.ravel(), np.eye(3).ravel(), (K @ np.eye(3, 4)).ravel()


def as_delivered(part: Part, rectified: bool, image_size: tuple[int, int] | None) -> Part:
    """Return the calibration of the images on a topic, which are rectified or not, then cropped, then binned."""
    window, rectification = part.window, part.rectification
    regions = [window.roi] if window else []
    if rectified and rectification and part.camera:
        raw, (pinhole, R_rect_raw) = rectification.raw, _rectified(rectification)
        # Another file's lens may have been calibrated on the rectified images already.
        if part.camera == raw or _distance(part.camera, raw) < 0.5 * _distance(part.camera, pinhole):
            part = _turned(_with_lens(part, pinhole, part.camera.height / raw.height), R_rect_raw)
        if window and window.do_rectify:  # REP-104 maps the region, but image_proc keeps the raw one
            regions.append(_mapped(window.roi, raw, R_rect_raw, pinhole))
    camera = part.camera
    if camera is None or window is None or (camera.width, camera.height) != window.full_size:
        return part
    if image_size == window.full_size:  # some drivers state their binning, and calibrate the binned image
        return part
    across, down = window.binning
    left, top, width, height = next(
        (roi for roi in regions if (roi[2] // across, roi[3] // down) == image_size), window.roi
    )
    cropped = camera.cropped(left, top, width - width % across, height - height % down)
    return _with_lens(part, cropped.resized(width // across, height // down), down)


def as_pair(first: Part, second: Part) -> tuple[Part, Part] | None:
    """Place two raw cameras against each other, if the P of one holds a baseline."""
    if first.rectification is None or second.rectification is None:
        return None
    first_m, second_m = _shift_m(first.rectification), _shift_m(second.rectification)
    if (first_m == second_m).all():
        return None
    if not (first_m.any() and second_m.any()):  # depthai puts it in the left camera's, with either sign
        first_m = first_m if re.search("right|infra2", _own_name(first.rectification.document)) else abs(first_m)
        second_m = abs(second_m) if "left" in _own_name(second.rectification.document) else second_m

    def placed(part: Part, stated: Rectification, shift_m: Array) -> Part:
        R_raw_rect = _rectified(stated)[1].T
        return replace(part, T_cam_rig=rotations.rigid(R_raw_rect, R_raw_rect @ shift_m))

    return placed(first, first.rectification, first_m), placed(second, second.rectification, second_m)


def _own_name(document: Section) -> str:
    """Return a message's topic, or a file's name."""
    return document.origin.partition(": ")[2] or Path(document.origin).name


def _shift_m(stated: Rectification) -> Array:
    """Return where the pair's origin lies in a rectified camera's frame."""
    P = stated.document.numbers(stated.p_key, 12) if stated.p_key in stated.document else np.zeros(12)
    return np.array((P[3] / P[0], P[7] / P[5], 0.0)) if P[0] and P[5] else np.zeros(3)


def _window(document: Section, camera: Camera) -> Window | None:
    across, down = (max(round(document.optional(f"binning_{axis}") or 1), 1) for axis in "xy")
    whole = roi = (0, 0, camera.width, camera.height)
    region = document.section("roi") if "roi" in document else Section(document.origin, {})
    left, top, width, height = (round(region.optional(key) or 0) for key in _ROI_KEYS)
    if width and height:
        roi = (left, top, width, height)
    if min(roi) < 0 or roi[2] < across or roi[3] < down:
        raise InputError(f"{document.origin}: binning {across}x{down} of the region {roi} leaves no image. Correct it.")
    do_rectify = region.text("do_rectify").lower() in ("true", "1")
    is_plain = (roi, across, down) == (whole, 1, 1) and not do_rectify
    return None if is_plain else Window(whole[2:], roi, (across, down), do_rectify)


def _rectified(stated: Rectification) -> tuple[Camera, Array]:
    """Return the pinhole of P, and R. Many drivers leave them out, or at zero."""
    raw, document = stated.raw, stated.document
    P = document.numbers(stated.p_key, 12) if stated.p_key in document else np.zeros(12)
    R = document.numbers(stated.r_key, 9) if stated.r_key in document else np.zeros(9)
    intrinsics = P[[0, 5, 2, 6]] if P[0] else raw.lens[:4]
    pinhole = make_camera(f"{document.origin}: {stated.p_key}", "radtan", (raw.width, raw.height), intrinsics, ())
    return pinhole, make_transform(f"{document.origin}: {stated.r_key}", R if R.any() else np.eye(3), np.zeros(3))[
        :3, :3
    ]


def _distance(camera: Camera, other: Camera) -> float:
    """Return how differently two lenses see the same image."""
    pixels = other.grid_px(6)
    apart = camera.resized(other.width, other.height).unproject(pixels) - other.unproject(pixels)
    return float(np.median(np.nan_to_num(np.linalg.norm(apart, axis=1), nan=1.0)))


def _with_lens(part: Part, camera: Camera, rows_per_row: float) -> Part:
    return replace(part, camera=camera, line_delay_s=part.line_delay_s and part.line_delay_s * rows_per_row)


def _turned(part: Part, R_rect_raw: Array) -> Part:
    T_rect_raw = rotations.rigid(R_rect_raw, np.zeros(3))
    return replace(
        part,
        T_cam_imu=None if part.T_cam_imu is None else T_rect_raw @ part.T_cam_imu,
        T_cam_rig=None if part.T_cam_rig is None else T_rect_raw @ part.T_cam_rig,
        T_body_cam=None if part.T_body_cam is None else part.T_body_cam @ T_rect_raw.T,
    )


def _mapped(
    roi: tuple[int, int, int, int], raw: Camera, R_rect_raw: Array, pinhole: Camera
) -> tuple[int, int, int, int]:
    """Return the rectified region as image_geometry finds it, from the raw region's corners."""
    corners = np.array(roi[:2]) + np.array(((0, 0), (1, 0), (0, 1), (1, 1))) * roi[2:]
    u, v = np.nan_to_num(pinhole.project(raw.unproject(corners) @ R_rect_raw.T)).T
    left, top = math.ceil(u[::2].min()), math.ceil(v[:2].min())
    return left, top, math.floor(u[1::2].max()) - left, math.floor(v[2:].max()) - top
