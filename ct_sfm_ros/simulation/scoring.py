"""How far an estimated trajectory is from the truth."""

import math
from dataclasses import dataclass

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.results import Poses

_LONGEST_COVERED_STEP_S = 0.5


@dataclass(frozen=True)
class Score:
    ate_m: float  # position RMSE after a rigid alignment, with no scale
    scale_error: float  # 0.01 if the estimate is 1 % too large; NaN if the truth does not move
    tilt_deg: float  # median error in the direction of gravity
    coverage: float  # share of the truth's time span that has poses


def score(truth: Poses, estimate: Poses) -> Score:
    """Compare the estimate, at its own times, with the interpolated truth."""
    t_ns, wanted, found = _pair(truth, estimate)
    a, b = _aligned_positions(wanted, found)
    overlap = float(np.sum((a - a.mean(0)) * (b - b.mean(0))))
    up, found_up = wanted[:, 2, :3], found[:, 2, :3]
    tilt = np.arctan2(np.linalg.norm(np.cross(up, found_up), axis=1), np.sum(up * found_up, axis=1))
    steps_s = np.diff(t_ns) * 1e-9
    return Score(
        ate_m=math.sqrt(np.mean(np.sum((a - b) ** 2, axis=1))),
        scale_error=float(np.sum((b - b.mean(0)) ** 2)) / overlap - 1.0 if overlap > 1e-18 else math.nan,
        tilt_deg=math.degrees(np.median(tilt)),
        coverage=float(steps_s[steps_s < _LONGEST_COVERED_STEP_S].sum() / (np.ptp(truth.t_ns) * 1e-9)),
    )


def soap_bubble_area_m2(truth: Poses, estimate: Poses) -> float:
    """Return the area between the two aligned paths, by the paper's trapezoid sum. Sample the estimate densely."""
    a, b = _aligned_positions(*_pair(truth, estimate)[1:])
    sides = np.linalg.norm(np.diff(a, axis=0), axis=1) + np.linalg.norm(np.diff(b, axis=0), axis=1)
    return float(0.5 * np.linalg.norm(a - b, axis=1)[:-1] @ sides)


def alignment(truth: Poses, estimate: Poses) -> Array:
    """Return the T_truth_estimate (4, 4) that brings the estimated positions closest to the true ones."""
    return _procrustes(*_pair(truth, estimate)[1:])


def _pair(truth: Poses, estimate: Poses) -> tuple[Array, Array, Array]:
    """Return the estimate's times inside the truth's span, with the true and estimated [R | p] at each."""
    inside = (estimate.t_ns >= truth.t_ns[0]) & (estimate.t_ns <= truth.t_ns[-1])
    t_ns, found = estimate.t_ns[inside], estimate.T_world_imu[inside, :3]
    if len(t_ns) < 10:
        raise ValueError(f"only {len(t_ns)} poses lie inside the truth's time span; scoring needs 10")
    if not np.isfinite(found).all():
        raise ValueError("an estimated pose is not finite")
    origin_ns = truth.t_ns[0]
    columns = truth.T_world_imu[:, :3].reshape(-1, 12).T
    wanted = np.column_stack([np.interp(t_ns - origin_ns, truth.t_ns - origin_ns, column) for column in columns])
    return t_ns, wanted.reshape(-1, 3, 4), found


def _procrustes(wanted: Array, found: Array) -> Array:
    a, b = wanted[:, :, 3], found[:, :, 3]
    u, _, vt = np.linalg.svd((a - a.mean(0)).T @ (b - b.mean(0)))
    T_wanted_found = np.eye(4)
    T_wanted_found[:3, :3] = u @ np.diag([1.0, 1.0, np.linalg.det(u @ vt)]) @ vt
    T_wanted_found[:3, 3] = a.mean(0) - T_wanted_found[:3, :3] @ b.mean(0)
    return T_wanted_found


def _aligned_positions(wanted: Array, found: Array) -> tuple[Array, Array]:
    T_wanted_found = _procrustes(wanted, found)
    return wanted[:, :, 3], found[:, :, 3] @ T_wanted_found[:3, :3].T + T_wanted_found[:3, 3]
