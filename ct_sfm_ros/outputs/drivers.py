"""The topics and frames under which `player` and `convert` stand in for a rig's drivers."""

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry.rotations import invert
from ct_sfm_ros.sensors import Calibration, DepthFilm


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


def depth_as_driven(film: DepthFilm, first: Calibration) -> tuple[Array | None, int]:
    """A driver mounts depth on the first camera, and stamps it by that one's clock.

    Return T_first_depth, or None if the two are in one place, and what to add to the stamps.
    """
    own = film.beside(first)
    T_own_first = np.eye(4) if film.calibration.T_cam_cam0 is None else film.calibration.T_cam_cam0
    if own.T_cam_imu is not None and first.T_cam_imu is not None:
        T_own_first = own.T_cam_imu @ invert(first.T_cam_imu)
    shift_ns = round(1e9 * (_middle_row_s(own) - _middle_row_s(first)))
    return None if np.allclose(T_own_first, np.eye(4)) else invert(T_own_first), shift_ns


def _middle_row_s(calibration: Calibration) -> float:
    return (calibration.time_offset_s or 0.0) + 0.5 * (calibration.readout_s or 0.0)
