"""Kalibr's camera chains and IMU files, OpenVINS's copies of them, and ASL's sensor.yaml."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import check_image_size
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.inputs.calibration.cameras import OPENCV_COUNTS, make_camera
from ct_sfm_ros.inputs.calibration.document import Section
from ct_sfm_ros.inputs.calibration.part import BLOCKS, Part, Wanted, read_noise, read_transform
from ct_sfm_ros.inputs.topic_names import raw_name
from ct_sfm_ros.sensors import Certainty, Stabiliser

FORMAT_VERSION = 1
OWN_KEY = "ct_sfm"  # inside the camera, since Kalibr takes every top-level key for a camera
# Our model for each of Kalibr's, and how many of our last coefficients it puts before fx, fy, cx, cy.
SPHERICAL = {"omni": ("unified", 1), "ds": ("double_sphere", 2), "eucm": ("extended_unified", 2)}
_OWN_RANGES = {"clock_drift": (-0.1, 0.1), "accel_scale": (0.5, 2.0), "gravity_m_s2": (1.0, 30.0)}
_OWN_RANGES |= {"accel_delay_s": (-0.2, 0.2)}
_CAMERA_KEYS = ("T_cam_imu", "T_imu_cam", "timeshift_cam_imu", "line_delay", OWN_KEY)


def read_chain(document: Section, wanted: Wanted) -> Part | None:
    topics = {name: _topic(document, name) for name in document.values if re.fullmatch(r"cam\d+", name)}
    if not topics:
        return None
    name = _choose(document, topics, wanted)
    part = read_camera(document.section(name), wanted)
    noise = read_noise(document.section("imu0")) if "imu0" in document else None
    return replace(part, noise=part.noise or noise, cameras=topics, name=name, T_cam_rig=_along_chain(document, name))


def read_camera(camera: Section, wanted: Wanted) -> Part:
    may_lack_lens = wanted.is_further or any(key in camera for key in _CAMERA_KEYS)
    part = Part(
        camera.origin,
        _read_lens(camera) if "intrinsics" in camera or not may_lack_lens else None,
        time_offset_s=camera.optional("timeshift_cam_imu"),
        offset_row="first" if "line_delay" in camera else "middle",  # Kalibr's own results know no rolling shutter
        line_delay_s=camera.optional("line_delay"),
        image_topic=camera.text("rostopic") or None,
    )
    if part.camera is None and wanted.is_further and "resolution" in camera:
        width, height = map(round, camera.numbers("resolution", 2))
        check_image_size(width, height, camera.origin)
        part = replace(part, image_size=(width, height))
    if "T_cam_imu" in camera:
        part = replace(part, T_cam_imu=read_transform(camera, "T_cam_imu", wanted.is_further))
    elif "T_imu_cam" in camera:
        part = replace(part, T_cam_imu=np.linalg.inv(read_transform(camera, "T_imu_cam", wanted.is_further)))
    return _with_own_keys(part, camera.section(OWN_KEY)) if OWN_KEY in camera else part


def read_imu(document: Section, _: Wanted) -> Part | None:
    imu = document.section("imu0") if "imu0" in document else document
    noise = read_noise(imu)
    if noise is None:
        return None
    T_body_imu = read_transform(imu, "T_BS") if "T_BS" in imu else None
    return Part(imu.origin, noise=noise, T_body_imu=T_body_imu, imu_topic=imu.text("rostopic") or None)


def read_asl_camera(document: Section, wanted: Wanted) -> Part | None:
    if "intrinsics" not in document:
        return None
    T_body_cam = read_transform(document, "T_BS", wanted.is_further) if "T_BS" in document else None
    return Part(document.origin, _read_lens(document), T_body_cam=T_body_cam)


def _topic(document: Section, name: str) -> str:
    with suppress(InputError):  # a camera's faults are told only if it is used
        return document.section(name).text("rostopic")
    return ""


def _choose(document: Section, topics: dict[str, str], wanted: Wanted) -> str:
    if wanted.camera in topics:
        return wanted.camera
    if wanted.camera and len(topics) > 1:
        raise InputError(f"{document.origin} has no camera {wanted.camera}. Set input.camera to one of {[*topics]}.")
    topic = raw_name(wanted.image_topic).strip("/")
    return min([name for name, own in topics.items() if topic and raw_name(own).strip("/") == topic] or topics)


def _along_chain(document: Section, name: str) -> Array | None:
    """Return T_cam_cam0. Each camera's T_cn_cnm1 is its pose against the one before."""
    T_cam_before = np.eye(4)
    try:
        for number in range(int(name[3:]), 0, -1):
            T_cam_before = T_cam_before @ read_transform(document.section(f"cam{number}"), "T_cn_cnm1", True)
    except InputError:
        return None
    return T_cam_before


def _read_lens(section: Section) -> Camera:
    projection = section.text("camera_model", "pinhole").lower()
    if projection not in ("pinhole", *SPHERICAL):
        raise section.error("camera_model", f"pinhole, {', '.join(SPHERICAL)}")
    if "distortion_model" not in section:
        raise section.error("distortion_model", "radtan, equidistant, fov or none")
    key = "distortion_coefficients" if "distortion_coefficients" in section else "distortion_coeffs"
    model, counts = section.text("distortion_model").lower(), {"fov": (1,), "atan": (3,)}
    distortion = [] if model == "none" else section.numbers(key, *counts.get(model, (4, 5, 8))).tolist()
    spherical, leading = SPHERICAL.get(projection, (None, 0))
    size, intrinsics = section.numbers("resolution", 2), section.numbers("intrinsics", leading + 4)
    own = section.section(OWN_KEY) if OWN_KEY in section else None
    if spherical:
        if model != "none" and (projection, model, len(distortion)) != ("omni", "radtan", 4):
            raise section.error("distortion_model", "none, or radtan with four coefficients for omni")
        model, distortion = spherical, [*(distortion or [0.0] * 4 * (projection == "omni")), *intrinsics[:leading]]
    elif own and "in_place_of" in own and own.numbers("in_place_of", 4).tolist() == distortion:  # else it was edited
        model, distortion = own.text("distortion_model"), own.numbers("distortion_coeffs", *OPENCV_COUNTS).tolist()
    return make_camera(section.origin, model, size, intrinsics[leading:], distortion)


def _with_own_keys(part: Part, own: Section) -> Part:
    if own.whole("format_version") > FORMAT_VERSION:
        raise own.error("format_version", f"at most {FORMAT_VERSION}; update ct_sfm_ros to read this file")
    values: dict[str, Any] = {key: own.optional(key) for key in _OWN_RANGES}
    for key, (low, high) in _OWN_RANGES.items():
        if values[key] is not None and not low <= values[key] <= high:
            raise own.error(key, f"between {low:g} and {high:g}")
    for key in ("gyro_gain", "accel_gain"):
        values[key] = tuple(own.numbers(key, 3).tolist()) if key in own else None
        if not all(0.1 <= gain <= 10.0 for gain in values[key] or ()):
            raise own.error(key, "three factors between 0.1 and 10")
    values["accel_axes"] = own.text("accel_axes") or None
    if sorted(own.text("accel_axes", "XYZ").upper()) != ["X", "Y", "Z"]:
        raise own.error("accel_axes", "X, Y and Z once each, in lower case to negate")
    values["offset_row"] = own.text("timeshift_row", "first")
    if values["offset_row"] not in ("first", "middle"):
        raise own.error("timeshift_row", "first or middle")
    values["stabiliser"] = own.text("stabiliser") or None
    if values["stabiliser"] not in (None, *get_args(Stabiliser)):
        raise own.error("stabiliser", " or ".join(get_args(Stabiliser)))
    values["T_base_imu"] = read_transform(own, "T_base_imu") if "T_base_imu" in own else None
    origin_ns = own.whole("drift_origin_ns") if "drift_origin_ns" in own else None
    part = replace(part, drift_origin_ns=origin_ns, noise=read_noise(own), **values)
    return replace(part, certainty=_read_certainty(own).without(BLOCKS.keys() - part.blocks))


def _read_certainty(own: Section) -> Certainty:
    """A block that this release does not know is passed over."""
    assumed, sigma = own.values["assumed"] if "assumed" in own else [], {}
    if not (isinstance(assumed, list) and all(isinstance(name, str) for name in assumed)):
        raise own.error("assumed", "a list of names, such as [rotation, time_offset]")
    for block, (count, _) in BLOCKS.items():
        if "sigma" in own and block in (stated := own.section("sigma")):
            sigma[block] = tuple(np.resize(stated.numbers(block, count, 1), count).tolist())
            if min(sigma[block]) < 0.0:
                raise stated.error(block, "no less than 0")
    return Certainty(sigma, frozenset(BLOCKS).intersection(assumed))
