"""One calibration file, of any supported format."""

from dataclasses import replace
from pathlib import Path

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs.calibration import atan, basalt, camera_info, gyroflow, kalibr, orb_slam, vins
from ct_sfm_ros.inputs.calibration.document import load_document
from ct_sfm_ros.inputs.calibration.part import Part, Wanted, read_transform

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
FORMATS = "Kalibr, OpenVINS, VINS, Basalt, ORB-SLAM3, ROS camera_info, ASL sensor.yaml, Gyroflow lens profile or atan"


def read_part(path: Path, wanted: Wanted) -> Part:
    part = try_read_part(path, wanted)
    if part is None:
        raise InputError(f"{path} has none of the keys of a calibration. Give a file in one of the formats: {FORMATS}.")
    return part


def try_read_part(path: Path, wanted: Wanted) -> Part | None:
    """Read one file; None if it is YAML or JSON of some other kind."""
    document = load_document(path)
    part = next((part for read in _READERS if (part := read(document, wanted)) is not None), None)
    if "T_base_imu" in document:
        return replace(part or Part(document.origin), T_base_imu=read_transform(document, "T_base_imu"))
    return part or (Part(document.origin) if "depth0" in document else None)  # which has a reader of its own
