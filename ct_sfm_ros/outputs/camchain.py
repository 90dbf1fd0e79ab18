"""A calibration as Kalibr's camchain.yaml."""

from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ct_sfm_ros.files.atomic import replacing
from ct_sfm_ros.inputs.calibration.kalibr import FORMAT_VERSION, OWN_KEY
from ct_sfm_ros.inputs.calibration.part import NOISE_KEYS
from ct_sfm_ros.sensors import Calibration


def save_camchain(path: str | Path, calibration: Calibration) -> None:
    """Write a Kalibr camera chain that `load_calibration` reads back whole."""
    text = yaml.safe_dump(to_chain(calibration), default_flow_style=None, sort_keys=False, width=110)
    with replacing(Path(path)) as temporary:
        temporary.write_text(text, encoding="utf-8")


def to_chain(calibration: Calibration) -> dict[str, Any]:
    """Return a calibration as a Kalibr camera chain. Unknown values are left out."""
    camera = calibration.camera
    distortion = list(camera.lens[4 : 7 if camera.model == "atan" else 9 if camera.lens[8] else 8])
    entry: dict[str, Any] = {
        "camera_model": "pinhole",
        "intrinsics": list(camera.lens[:4]),
        "distortion_model": camera.model,
        "distortion_coeffs": distortion,
        "resolution": [int(camera.width), int(camera.height)],
    }
    if calibration.T_cam_imu is not None:
        entry["T_cam_imu"] = np.asarray(calibration.T_cam_imu, float).tolist()
    if calibration.time_offset_s is not None:
        entry["timeshift_cam_imu"] = float(calibration.time_offset_s)
    if calibration.readout_s is not None:
        entry["line_delay"] = float(calibration.readout_s / camera.height)
    entry[OWN_KEY] = {
        "format_version": FORMAT_VERSION,
        "clock_drift": float(calibration.clock_drift),
        "drift_origin_ns": int(calibration.drift_origin_ns),
        "accel_scale": float(calibration.accel_scale),
        "gravity_m_s2": float(calibration.gravity_m_s2),
        **dict(zip(NOISE_KEYS, map(float, astuple(calibration.noise)), strict=True)),
    }
    for key in ("gyro_gain", "accel_gain", "accel_axes"):
        if (value := getattr(calibration, key)) != getattr(Calibration, key):
            entry[OWN_KEY][key] = value if isinstance(value, str) else [*map(float, value)]
    return {"cam0": entry}
