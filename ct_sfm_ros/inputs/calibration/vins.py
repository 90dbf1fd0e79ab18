"""The configuration files of VINS-Mono, VINS-Fusion and Ctrl-VIO.

Their noise figures are weights for one sample, not densities, and are not read.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.inputs.calibration.cameras import make_camera
from ct_sfm_ros.inputs.calibration.document import Section, load_document
from ct_sfm_ros.inputs.calibration.part import Part, Wanted, make_transform, read_transform

_UNKNOWN_MOUNTING = 2  # of estimate_extrinsic


def read_vins(document: Section, wanted: Wanted) -> Part | None:
    if not any(key in document for key in ("projection_parameters", "body_T_cam0", "extrinsicRotation")):
        return None
    topics = {"cam0": document.text("image_topic") or document.text("image0_topic")}
    if "body_T_cam1" in document and (wanted.camera == "cam1" or document.text("num_of_cam") != "1"):
        topics["cam1"] = document.text("image1_topic")
    index = int(wanted.camera == "cam1" and "cam1" in topics)
    T_imu_cam = _read_mounting(document, index, wanted.is_further)
    part = Part(
        document.origin,
        _find_lens(document, index),
        None if T_imu_cam is None else np.linalg.inv(T_imu_cam),
        time_offset_s=document.optional("td"),
        offset_row="middle",
        image_topic=topics[f"cam{index}"] or None,
        imu_topic=document.text("imu_topic") or None,
    )
    if T_imu_cam is not None or len(topics) > 1:  # else it may be the lens of either camera
        part = replace(part, cameras=topics, name=f"cam{index}")
    if (is_rolling := document.optional("rolling_shutter")) is not None:
        part = replace(part, readout_s=(document.optional("rolling_shutter_tr") or None) if is_rolling else 0.0)
    return part


def read_ctrl_vio(document: Section, _: Wanted) -> Part | None:
    if "CameraExtrinsics" not in document:
        return None
    mount = document.section("CameraExtrinsics")
    T_imu_cam = make_transform(f"{mount.origin}: {mount.prefix}Rot", mount.numbers("Rot", 9), mount.numbers("Trans", 3))
    line_delay_s = document.optional("ld_init")
    if not line_delay_s and document.text("fix_ld").lower() != "true":
        line_delay_s = None  # 0 is only where its search starts
    return Part(
        document.origin,
        T_cam_imu=np.linalg.inv(T_imu_cam),
        time_offset_s=mount.optional("time_offset"),
        line_delay_s=line_delay_s,
    )


def _read_mounting(document: Section, index: int, any_length: bool) -> Array | None:
    if document.optional("estimate_extrinsic") == _UNKNOWN_MOUNTING:
        return None
    if f"body_T_cam{index}" in document:
        return read_transform(document, f"body_T_cam{index}", any_length)
    if "extrinsicRotation" in document:
        rotation, translation_m = document.numbers("extrinsicRotation", 9), document.numbers("extrinsicTranslation", 3)
        return make_transform(f"{document.origin}: extrinsicRotation", rotation, translation_m)
    return None


def _find_lens(document: Section, index: int) -> Camera | None:
    if "projection_parameters" in document:
        return _read_lens(document)
    beside = Path(document.origin).parent / Path(document.text(f"cam{index}_calib")).name  # VINS-Fusion's own file
    return _read_lens(load_document(beside)) if len(beside.name) < 200 and beside.is_file() else None


def _read_lens(document: Section) -> Camera:
    size, projection = map(document.number, ("image_width", "image_height")), document.section("projection_parameters")
    model = document.text("model_type").upper()
    if model in ("PINHOLE", "MEI"):
        distortion = [*map(document.section("distortion_parameters").number, ("k1", "k2", "p1", "p2"))]
        name, keys = "radtan", ("fx", "fy", "cx", "cy")
        if model == "MEI":
            name, keys = "unified", ("gamma1", "gamma2", "u0", "v0")
            distortion.append(document.section("mirror_parameters").number("xi"))
        return make_camera(document.origin, name, size, map(projection.number, keys), distortion)
    if model == "KANNALA_BRANDT":
        intrinsics = map(projection.number, ("mu", "mv", "u0", "v0"))
        return make_camera(document.origin, model, size, intrinsics, map(projection.number, ("k2", "k3", "k4", "k5")))
    raise document.error("model_type", "PINHOLE, MEI or KANNALA_BRANDT")
