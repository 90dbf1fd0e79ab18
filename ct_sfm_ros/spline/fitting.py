"""Least-squares fit of a spline to sampled poses."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import solveh_banded

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.spline.knots import Knots

if TYPE_CHECKING:
    from ct_sfm_ros.spline.spline import Spline

_ROUNDS = 3
_DAMPING = 1e-6  # keeps a control point with no sample in reach where it was seeded


def fit_poses(spline: "Spline", t_ns: Array, T_world_imu: Array) -> "Spline":
    """Return a spline with the knots of `spline` that follows the poses.

    Each round fits the remaining error as if the spline were linear in its points, which it nearly is.
    """
    R, p = T_world_imu[:, :3, :3], T_world_imu[:, :3, 3]
    nearest = np.minimum(t_ns.searchsorted(spline.rotation.times_ns - spline.rotation.spacing_ns), len(t_ns) - 1)
    peaks_s = spline.seconds(spline.position.times_ns - spline.position.spacing_ns)
    seeds = np.column_stack([np.interp(peaks_s, spline.seconds(t_ns), axis) for axis in p.T])
    spline = spline.with_points(R[nearest], seeds)
    for _ in range(_ROUNDS):
        now = spline.at(t_ns)
        turn = _linear_fit(spline.rotation, t_ns, rotations.log(R @ now.R_world_imu.swapaxes(1, 2)))
        shift = _linear_fit(spline.position, t_ns, p - now.position_m)
        spline = spline.with_points(rotations.exp(turn) @ spline.rotation.points, spline.position.points + shift)
    return spline


def _linear_fit(knots: Knots, t_ns: Array, values: Array) -> Array:
    first, weights, _ = knots.shares(t_ns)
    count = len(knots)
    bands, moments = np.zeros((4, count)), np.zeros((count, 3))
    for a in range(4):
        for axis in range(3):
            moments[:, axis] += np.bincount(first + a, weights[:, a] * values[:, axis], count)
        for b in range(a, 4):
            bands[b - a] += np.bincount(first + a, weights[:, a] * weights[:, b], count)
    bands[0] += _DAMPING
    return solveh_banded(bands, moments, lower=True)
