"""Continuous-time structure from motion for a rolling-shutter camera and an IMU. docs/api.md describes these names."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ct_sfm_ros.errors import EstimationError, InputError
    from ct_sfm_ros.files.maps import load_map, save_map
    from ct_sfm_ros.geometry.camera import Camera
    from ct_sfm_ros.inputs.calibration.load import load_calibration
    from ct_sfm_ros.job.run import run
    from ct_sfm_ros.pipeline.odometry import Odometry
    from ct_sfm_ros.sensors import Calibration, ImuNoise
    from ct_sfm_ros.settings import Settings
    from ct_sfm_ros.spline.trajectory import Trajectory

__version__ = "0.1.0"
__all__ = [
    "Calibration",
    "Camera",
    "EstimationError",
    "ImuNoise",
    "InputError",
    "Odometry",
    "Settings",
    "Trajectory",
    "load_calibration",
    "load_map",
    "run",
    "save_map",
]
_HOMES = {
    "Calibration": "sensors",
    "Camera": "geometry.camera",
    "EstimationError": "errors",
    "ImuNoise": "sensors",
    "InputError": "errors",
    "Odometry": "pipeline.odometry",
    "Settings": "settings",
    "Trajectory": "spline.trajectory",
    "load_calibration": "inputs.calibration.load",
    "load_map": "files.maps",
    "run": "job.run",
    "save_map": "files.maps",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command and the nodes can limit their threads before NumPy loads."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
