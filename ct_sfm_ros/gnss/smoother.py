"""Fit a path to fixes whose errors wander and sometimes jump.

The path's shape is far better than the fixes, but it drifts with distance. So three things walk at random from one
fix to the next: the path's position, its heading and scale, and the receiver's error. Over a short run only the last
can move, and the path is placed rigidly. Over a long one the fixes take the drift out. Places are complex numbers,
east + i north, so that heading and scale are one factor; heights use the same equations with that factor held.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ct_sfm_ros.arrays import Array

_WANDER_S = 30.0  # how long a receiver's error lasts
_WHITE_SHARE, _LEAST_WHITE_M = 0.25, 0.15  # the part that does not last; it also covers the antenna's lever arm
_JUMP_SIGMAS = 4.0
# Drift for each root of a metre travelled: of the position in m, of the scale, and of the heading in rad.
_DRIFT = (0.003, 2e-4, 1e-4)
_SCALE_SIGMA = 0.005
# What a loss of tracking adds to each: so much times a power of its seconds, up to a limit.
_LOSSES = ((0.1, 2, 1000.0), (0.01, 1, 0.01), (0.003, 1, 1.0))
_ROUNDS = 12


@dataclass(frozen=True)
class Fit:
    """At each fix."""

    places_m: Array  # complex
    log_factors: Array  # complex: the logarithm of the scale, and the heading
    is_jump: Array
    heading_sigma_rad: float


def fit_path(t_s: Array, path_m: Array, fixes_m: Array, sigma_m: Array, lost_s: Array, turns: bool = True) -> Fit:
    """Fit complex places (n,). `lost_s` (n - 1,) is how long only the IMU measured each step."""
    count, steps_m = len(t_s), np.diff(path_m)
    root_m = np.sqrt(np.abs(steps_m) + 0.01)
    losses = (np.minimum(rate * lost_s**power, most) for rate, power, most in _LOSSES)
    walks = [1.0 / (drift * root_m + loss) for drift, loss in zip(_DRIFT, losses, strict=True)]
    kept = np.exp(-np.diff(t_s) / _WANDER_S)
    step, first = _links(np.ones(count - 1)), sparse.eye(1, count)
    wander = sparse.diags(np.r_[1.0, (1.0 - kept**2) ** -0.5]) @ sparse.vstack([first, _links(kept)])
    wander = wander @ sparse.diags(1.0 / sigma_m)
    white_m = np.maximum(_WHITE_SHARE * sigma_m, _LEAST_WHITE_M)
    # Unknowns, in blocks of n: east, north, the receiver's error east and north, the scale's logarithm, the heading.
    log_factors, places_m = _first_guess(path_m, fixes_m, sigma_m, turns)
    misses = np.abs(fixes_m - places_m) / np.maximum(sigma_m, np.median(np.abs(fixes_m - places_m)))
    hold = (1.0 / _SCALE_SIGMA, 1.0 / np.pi) if turns else (1e6, 1e6)
    for _ in range(_ROUNDS):
        seen = sparse.diags(1.0 / (white_m * (1.0 + (misses / _JUMP_SIGMAS) ** 4)))
        moved, went = sparse.diags(walks[0]) @ step, walks[0] * np.exp(log_factors[:-1]) * steps_m
        by_re, by_im = (sparse.diags(part, shape=step.shape) for part in (went.real, went.imag))
        rows = sparse.bmat(
            [
                [seen, None, seen, None, None, None],
                [None, seen, None, seen, None, None],
                [moved, None, None, None, -by_re, by_im],
                [None, moved, None, None, -by_im, -by_re],
                [None, None, None, None, None, hold[1] * first],
                [None, None, None, None, hold[0] * first, None],
                [None, None, wander, None, None, None],
                [None, None, None, wander, None, None],
                [None, None, None, None, sparse.diags(walks[1]) @ step, None],
                [None, None, None, None, None, sparse.diags(walks[2]) @ step],
            ],
            "csc",
        )
        wanted = went * (1.0 - log_factors[:-1])
        right = np.r_[seen @ fixes_m.real, seen @ fixes_m.imag, wanted.real, wanted.imag, hold[1] * log_factors[0].imag]
        normal = splu((rows.T @ rows).tocsc())
        found = normal.solve(rows[: len(right)].T @ right).reshape(3, 2, count)
        places_m, errors_m, log_factors = found[:, 0] + 1j * found[:, 1]
        misses = np.abs(fixes_m - places_m - errors_m) / white_m
    mean_heading = np.r_[np.zeros(5 * count), np.full(count, 1.0 / count)]
    sigma_rad = float(np.sqrt(mean_heading @ normal.solve(mean_heading)))
    return Fit(places_m, log_factors, misses > 1.5 * _JUMP_SIGMAS, sigma_rad)


def _links(kept: Array) -> sparse.spmatrix:
    """Return the matrix that takes from each value `kept` times the one before."""
    return sparse.diags([-kept, np.ones(len(kept))], [0, 1], (len(kept), len(kept) + 1))


def _first_guess(path_m: Array, fixes_m: Array, sigma_m: Array, turns: bool) -> tuple[Array, Array]:
    """Place the path rigidly, with less and less regard for the fixes that lie far from it."""
    shift_m = np.median(fixes_m.real) + 1j * np.median(fixes_m.imag)
    places_m = np.full(len(path_m), shift_m)
    for _ in range(_ROUNDS):
        misses_m = np.abs(fixes_m - places_m)
        weights = 1.0 / (1.0 + (misses_m / np.maximum(2.0 * np.median(misses_m), sigma_m)) ** 2) ** 2 / sigma_m**2
        arms_m, shift_m = path_m - np.average(path_m, weights=weights), np.average(fixes_m, weights=weights)
        heading_rad = np.angle(np.sum(weights * (fixes_m - shift_m) * arms_m.conj())) if turns else 0.0
        places_m = shift_m + np.exp(1j * heading_rad) * arms_m
    return np.full(len(path_m), 1j * heading_rad), places_m
