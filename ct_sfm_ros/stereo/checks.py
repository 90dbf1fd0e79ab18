"""Whether two calibrations fit the points that both cameras see, and what would."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.geometry.epipolar import unit
from ct_sfm_ros.sensors import Calibration, Certainty
from ct_sfm_ros.stereo.matching import Matches
from ct_sfm_ros.stereo.pair import Pair

ENOUGH_MATCHES = 25
_FITTING_SHARE = 0.55  # of a sound pair's matches, 70 to 95 % fit; the rest are lookalikes
_CLEARLY = 1.25  # times as many, before what is given is called wrong
_TURN_SIGMA_RAD, _LEFT_OPEN_RAD = 0.02, 0.01  # matches hardly show a turn towards the other camera
_GUESSED = Certainty(assumed=frozenset({"focal", "centre"}))


class Explanation(NamedTuple):
    first: Calibration
    second: Calibration
    evidence: str = ""  # with {first} and {second} for their names; none if the two are as given
    fix: str = ""


def explain(matches: Matches, first: Calibration, second: Calibration) -> Explanation | None:
    """Return the plainest explanation that fits. A later one must do clearly better."""
    best, most = None, 0.0
    for each in _explanations(matches, first, second):
        pair = Pair.between(each.first, each.second)
        share = float(pair.fit(*pair.rays(matches.first_px, matches.second_px)).mean())
        if share > max(_FITTING_SHARE, _CLEARLY * most):
            best, most = each, share
        if _CLEARLY * most >= 1.0:
            break
    return best


def beside(first: Calibration, second: Calibration, T_first_second: Array) -> Calibration:
    """Return the second camera at a pose from the first."""
    T = rotations.invert(T_first_second)
    if first.T_cam_imu is not None:
        return replace(second, T_cam_imu=T @ first.T_cam_imu, T_cam_cam0=None)
    return replace(second, T_cam_imu=None, T_cam_cam0=T if first.T_cam_cam0 is None else T @ first.T_cam_cam0)


def _explanations(matches: Matches, first: Calibration, second: Calibration) -> Iterator[Explanation]:
    yield Explanation(first, second)
    swapped = _swapped(first, second)
    words = (
        "The images of {first} and {second} are swapped: their points meet behind the cameras, and fit if exchanged."
    )
    yield Explanation(*swapped, words, "Swap the two topics or files.")
    if any(first.camera.distortion):
        rectified = "The images of {first} and {second} are rectified, but the calibration is that of the raw ones."
        fix = "Give the raw images, or the rectified pair's calibration."
        yield Explanation(*_rectified(first, second), rectified, fix)
        yield Explanation(*_rectified(*swapped), f"{rectified} They are swapped, too.", fix)
    pair = Pair.between(first, second)
    rays, t = pair.rays(matches.first_px, matches.second_px), pair.T_first_second[:3, 3]
    unsure = replace(second, certainty=second.certainty | Certainty({"rotation": (_LEFT_OPEN_RAD,) * 3}))
    for direction, moves in ((t, False), *((axis, True) for axis in (*np.eye(3)[:2], *-np.eye(3)[:2]))):
        R, direction = _fitted(*rays, unit(direction), pair.tolerance_rad, moves)
        turned_deg, moved_deg = np.degrees(
            [np.linalg.norm(rotations.log(R)), np.arccos((direction @ unit(t)).clip(-1, 1))]
        )
        words = f"{{second}} is turned against {{first}} by {turned_deg:.1f} degrees more than stated"
        words += f", and lies in a direction {moved_deg:.0f} degrees from the stated one." if moves else "."
        T = rotations.rigid(R @ pair.T_first_second[:3, :3], max(pair.baseline_m, 1e-3) * direction)
        yield Explanation(first, beside(first, unsure, T), words, "Calibrate the pair again.")


def _swapped(first: Calibration, second: Calibration) -> tuple[Calibration, Calibration]:
    pair = Pair.between(first, second)
    placed = beside(first, second, pair.T_first_second)
    now_first = replace(first, camera=second.camera, T_cam_imu=placed.T_cam_imu)
    return now_first, beside(now_first, replace(second, camera=first.camera), rotations.invert(pair.T_first_second))


def _rectified(first: Calibration, second: Calibration) -> tuple[Calibration, Calibration]:
    """The rectified lens is only a guess, for the first camera's checks to find."""
    pair = Pair.between(first, second)
    raw, t = first.camera, pair.T_first_second[:3, 3]
    lens = Camera("radtan", raw.width, raw.height, raw.fy, raw.fy, raw.cx, raw.cy)
    x = unit(t) * np.sign(t[0])
    y = unit(np.cross((0.0, 0.0, 1.0) + pair.T_first_second[:3, 2], x))
    T_rectified_raw = rotations.rigid(np.array([x, y, np.cross(x, y)]), np.zeros(3))
    T_cam_imu = None if first.T_cam_imu is None else T_rectified_raw @ first.T_cam_imu
    now_first = replace(first, camera=lens, T_cam_imu=T_cam_imu, certainty=first.certainty | _GUESSED)
    T_first_second = rotations.rigid(np.eye(3), T_rectified_raw[:3, :3] @ t)
    return now_first, beside(now_first, replace(second, camera=lens), T_first_second)


def _fitted(first: Array, second: Array, direction: Array, tolerance_rad: float, moves: bool) -> tuple[Array, Array]:
    """Return the turn of the second rays, and the baseline's direction, that best put each two in one plane."""
    from scipy.optimize import least_squares  # slow to load, and one camera has no use for it

    def errors(x: Array) -> Array:
        normal = unit(np.cross(direction + moves * x[3:], first))
        off_rad = np.nan_to_num((normal * (second @ rotations.exp(x[:3]).T)).sum(axis=1))
        return np.concatenate([off_rad / tolerance_rad, x[:3] / _TURN_SIGMA_RAD, x[3:]])

    x = np.zeros(6)
    for scale in (10.0, 0.5):  # at first no match is near enough to tell the lookalikes
        x = least_squares(errors, x, loss="cauchy", f_scale=scale, x_scale=np.repeat([0.01, 0.3], 3), max_nfev=15).x
    return rotations.exp(x[:3]), unit(direction + moves * x[3:])
