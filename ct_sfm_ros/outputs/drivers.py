"""The topics and frames under which `player` and `convert` stand in for a rig's drivers."""

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry.rotations import invert
from ct_sfm_ros.sensors import Calibration


def camera_name(number: int) -> str:
    return f"camera{number or ''}"


def camera_topic(number: int) -> str:
    return f"/{camera_name(number)}/image_raw"


def camera_links(rig: Calibration, imu_frame: str, suffix: str) -> list[tuple[str, str, Array]]:
    """Return parent, child and T_parent_child of each camera whose mounting is known."""
    links = []
    for number, own in enumerate(rig.cameras):
        if own.T_cam_imu is not None:
            links.append((imu_frame, camera_name(number) + suffix, invert(own.T_cam_imu)))
        elif own.T_cam_cam0 is not None:
            links.append((camera_name(0) + suffix, camera_name(number) + suffix, invert(own.T_cam_cam0)))
    return links
