"""A calibration as Kalibr's camchain.yaml."""

from collections.abc import Sequence
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.files.atomic import replacing
from ct_sfm_ros.geometry.camera import Camera, LensModel
from ct_sfm_ros.geometry.rotations import invert
from ct_sfm_ros.inputs.calibration.kalibr import FORMAT_VERSION, OWN_KEY, SPHERICAL
from ct_sfm_ros.inputs.calibration.part import NOISE_KEYS
from ct_sfm_ros.outputs.drivers import camera_topic
from ct_sfm_ros.sensors import Calibration


def save_camchain(
    path: str | Path, calibration: Calibration, image_topic: str | Sequence[str] = "", is_played: bool = False
) -> None:
    """Write a camera chain that Kalibr opens, and that `load_calibration` reads back whole."""
    text = yaml.safe_dump(
        to_chain(calibration, image_topic, is_played), default_flow_style=None, sort_keys=False, width=110
    )
    with replacing(Path(path)) as temporary:
        temporary.write_text(text, encoding="utf-8")


def to_chain(
    calibration: Calibration, image_topic: str | Sequence[str] = "", is_played: bool = False
) -> dict[str, Any]:
    """Return a calibration as a Kalibr camera chain, given one topic or each camera's. Unknown values are left out.

    A stabiliser belongs to one recording and not to the rig, so it is named only for the player's use.
    """
    topics = dict(enumerate([image_topic] if isinstance(image_topic, str) else image_topic))
    cameras = calibration.cameras
    entries = [_camera_keys(own, topics.get(k) or camera_topic(k), is_played) for k, own in enumerate(cameras)]
    entries[0][OWN_KEY] |= _imu_keys(calibration)
    T_cam0_imu = np.eye(4) if calibration.T_cam_imu is None else calibration.T_cam_imu
    T_before_imu: Array | None = T_cam0_imu
    for entry, own in zip(entries[1:], cameras[1:], strict=True):
        T_cam_imu = None if calibration.T_cam_imu is None else own.T_cam_imu
        if T_cam_imu is None and own.T_cam_cam0 is not None:
            T_cam_imu = own.T_cam_cam0 @ T_cam0_imu
        if T_cam_imu is not None and T_before_imu is not None:
            entry["T_cn_cnm1"] = (T_cam_imu @ invert(T_before_imu)).tolist()
        T_before_imu = T_cam_imu
    return {f"cam{number}": entry for number, entry in enumerate(entries)}


def _camera_keys(calibration: Calibration, topic: str, is_played: bool) -> dict[str, Any]:
    camera = calibration.camera
    entry, exact_lens = _lens_keys(camera) if calibration.has_lens else ({}, {})
    entry |= {"resolution": [int(camera.width), int(camera.height)], "rostopic": topic, "cam_overlaps": []}
    if calibration.T_cam_imu is not None:
        entry["T_cam_imu"] = np.asarray(calibration.T_cam_imu, float).tolist()
    if calibration.time_offset_s is not None:
        entry["timeshift_cam_imu"] = float(calibration.time_offset_s)
    if calibration.readout_s is not None:
        entry["line_delay"] = float(calibration.readout_s / camera.height)
    is_of_middle_row = calibration.offset_was_of_middle_row and calibration.readout_s is None
    entry[OWN_KEY] = own = {
        "format_version": FORMAT_VERSION,
        "timeshift_row": "middle" if is_of_middle_row else "first",
        "clock_drift": float(calibration.clock_drift),
        "drift_origin_ns": int(calibration.drift_origin_ns),
        **exact_lens,
    }
    if sigma := calibration.certainty.sigma:
        own["sigma"] = {block: [float(f"{each:.3g}") for each in sigma[block]] for block in sigma}
    if calibration.certainty.assumed:
        own["assumed"] = sorted(calibration.certainty.assumed)
    if is_played and calibration.stabiliser:
        own["stabiliser"] = calibration.stabiliser
    return entry


def _imu_keys(calibration: Calibration) -> dict[str, Any]:
    keys: dict[str, Any] = {key: float(getattr(calibration, key)) for key in ("accel_scale", "gravity_m_s2")}
    keys |= zip(NOISE_KEYS, map(float, astuple(calibration.noise)), strict=True)
    for key in ("gyro_gain", "accel_gain", "accel_axes", "accel_delay_s"):
        if (value := getattr(calibration, key)) != getattr(Calibration, key):
            keys[key] = np.asarray(value).tolist()
    if calibration.T_base_imu is not None:
        keys["T_base_imu"] = np.asarray(calibration.T_base_imu, float).tolist()
    return keys


def _lens_keys(camera: Camera) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the lens in Kalibr's keys and, where Kalibr lacks its model and gets the nearest, in ours too."""
    projection, leading = next(
        ((name, count) for name, (model, count) in SPHERICAL.items() if model == camera.model), ("pinhole", 0)
    )
    coefficients = list(camera.coefficients)
    model, distortion = str(camera.model), coefficients[:4]
    exact: dict[str, Any] = {}
    if leading:
        model, distortion = ("radtan", distortion) if projection == "omni" else ("none", [])
    elif model not in ("radtan", "equidistant") or any(coefficients[4:]):
        error_px, model, distortion = min(_nearest(camera, name) for name in ("radtan", "equidistant"))
        exact = {"distortion_model": camera.model, "distortion_coeffs": coefficients, "in_place_of": [*distortion]}
        exact["which_is_off_by_px"] = round(error_px, 3)
    intrinsics = [*coefficients[len(coefficients) - leading :], *camera.lens[:4]]
    keys = {"camera_model": projection, "intrinsics": intrinsics, "distortion_model": model}
    return keys | {"distortion_coeffs": distortion}, exact


def _nearest(camera: Camera, model: LensModel) -> tuple[float, str, list[float]]:
    """Fit four coefficients, in which both of Kalibr's models are linear. Return the largest error first."""
    bearings = camera.unproject(camera.grid_px())
    bearings = np.vstack([(0.0, 0.0, 1.0), bearings[bearings[:, 2] > 0.05]])
    plain, *units = (
        replace(camera, model=model, distortion=tuple(unit)).project(bearings).ravel() for unit in np.eye(5, 4, -1)
    )
    basis, wanted = np.transpose(np.array(units) - plain), camera.project(bearings).ravel() - plain
    fit = np.linalg.lstsq(basis, wanted, rcond=None)[0]
    return float(abs(basis @ fit - wanted).max()), model, fit.tolist()
