"""Kalibr's camera chains and IMU files, OpenVINS's copies of them, and ASL's sensor.yaml."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.inputs.calibration.document import Section
from ct_sfm_ros.inputs.calibration.part import Part, Wanted, make_camera, read_noise, read_transform

FORMAT_VERSION = 1
OWN_KEY = "ct_sfm"  # inside the camera, since Kalibr takes every top-level key for a camera
_OWN_RANGES = {"clock_drift": (-0.1, 0.1), "accel_scale": (0.5, 2.0), "gravity_m_s2": (1.0, 30.0)}
_CAMERA_KEYS = ("T_cam_imu", "T_imu_cam", "timeshift_cam_imu", "line_delay")


def read_chain(document: Section, wanted: Wanted) -> Part | None:
    names = [name for name in document.values if re.fullmatch(r"cam\d+", name)]
    if not names:
        return None
    camera = document.section(_choose(document, names, wanted))
    part = Part(
        camera.origin,
        _read_lens(camera) if "intrinsics" in camera or not any(key in camera for key in _CAMERA_KEYS) else None,
        time_offset_s=camera.optional("timeshift_cam_imu"),
        line_delay_s=camera.optional("line_delay"),
        noise=read_noise(document.section("imu0")) if "imu0" in document else None,
        image_topic=camera.text("rostopic") or None,
    )
    if "T_cam_imu" in camera:
        part = replace(part, T_cam_imu=read_transform(camera, "T_cam_imu"))
    elif "T_imu_cam" in camera:
        part = replace(part, T_cam_imu=np.linalg.inv(read_transform(camera, "T_imu_cam")))
    return _with_own_keys(part, camera.section(OWN_KEY)) if OWN_KEY in camera else part


def read_imu(document: Section, _: Wanted) -> Part | None:
    imu = document.section("imu0") if "imu0" in document else document
    noise = read_noise(imu)
    if noise is None:
        return None
    T_body_imu = read_transform(imu, "T_BS") if "T_BS" in imu else None
    return Part(imu.origin, noise=noise, T_body_imu=T_body_imu, imu_topic=imu.text("rostopic") or None)


def read_asl_camera(document: Section, _: Wanted) -> Part | None:
    if "intrinsics" not in document:
        return None
    T_body_cam = read_transform(document, "T_BS") if "T_BS" in document else None
    return Part(document.origin, _read_lens(document), T_body_cam=T_body_cam)


def _choose(document: Section, names: list[str], wanted: Wanted) -> str:
    if wanted.camera in names:
        return wanted.camera
    if wanted.camera and len(names) > 1:
        raise InputError(f"{document.origin} has no camera {wanted.camera}. Set input.camera to one of {names}.")
    topic = wanted.image_topic.removesuffix("/compressed").strip("/")
    on_topic = [name for name in names if topic and document.section(name).text("rostopic").strip("/") == topic]
    return min(on_topic or names)


def _read_lens(section: Section) -> Camera:
    if section.text("camera_model", "pinhole").lower() != "pinhole":
        raise section.error("camera_model", "pinhole; calibrate a wide lens as pinhole-equi")
    if "distortion_model" not in section:
        raise section.error("distortion_model", "radtan, equidistant, fov or none")
    model = section.text("distortion_model").lower()
    key = "distortion_coefficients" if "distortion_coefficients" in section else "distortion_coeffs"
    size, intrinsics = section.numbers("resolution", 2), section.numbers("intrinsics", 4)
    if model == "fov":  # atan(2 r tan(w/2)) / w is the atan model with a longer focal length
        field = section.number(key)
        if not 0.0 < field < math.pi:
            raise section.error(key, "an angle between 0 and pi")
        strength = 2.0 * math.tan(field / 2.0)
        intrinsics[:2] *= strength / field
        return make_camera(section.origin, "atan", size, intrinsics, (0.0, 0.0, strength))
    distortion = () if model == "none" else section.numbers(key, *((3,) if model == "atan" else (4, 5, 8)))
    return make_camera(section.origin, model, size, intrinsics, distortion)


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
    origin_ns = own.whole("drift_origin_ns") if "drift_origin_ns" in own else None
    return replace(part, drift_origin_ns=origin_ns, noise=read_noise(own), **values)
