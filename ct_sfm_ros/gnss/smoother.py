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

# The numbers of a fit: how late the fixes are in s, the antenna in the IMU's frame in m, and the scale's logarithm.
NUMBERS = {"lag": slice(0, 1), "antenna": slice(1, 4), "scale": slice(4, 5)}
HELD = np.full(5, 1e-6)

_WANDER_S = 30.0  # how long a receiver's error lasts
_WHITE_SHARE, _LEAST_WHITE_M = 0.25, 0.05  # the part that does not last
_JUMP_SIGMAS = 4.0
_MEDIAN_MISS = 1.18  # of a normal error in two dimensions, in sigmas
# Drift for each root of a metre travelled: of the position in m, of the scale, and of the heading in rad.
_DRIFT = (0.003, 2e-4, 1e-4)
# What a run does not know of its scale beyond the accelerometer's gain, it does not keep steady over this distance.
_GAIN_SIGMA, _MOST_UNSTEADY, _STEADY_M = 0.005, 0.05, 100.0
# What a loss of tracking adds to each: so much times a power of its seconds, up to a limit.
_LOSSES = ((0.1, 2, 1000.0), (0.01, 1, 0.01), (0.003, 1, 1.0))
_ROUNDS, _SETTLED = 12, 0.02


@dataclass(frozen=True)
class Pairs:
    """Fixes, each with the path's place when it was taken. Places are complex."""

    t_s: Array
    path_m: Array
    fixes_m: Array
    sigma_m: Array
    lost_s: Array  # (n - 1,) how long only the IMU measured each step
    by_lag_m_s: Array  # how the path's place moves with more lag
    by_antenna: Array  # (n, 3)
    lag_s: float  # that the path was read with
    scale_sigma: float
    spread: float = 1.0  # how many times worse the fixes are taken to be than they say


@dataclass(frozen=True)
class Fit:
    places_m: Array  # at each fix, complex
    log_factors: Array  # likewise: the logarithm of the scale, and the heading
    is_jump: Array
    numbers: Array
    covariance: Array  # of the numbers, then of the mean scale's logarithm and the mean heading
    miss_m: float  # from fix to path, the median
    misfit: float  # the fixes' errors over those that were expected
    cost: float  # of one fix: twice the negative logarithm of its probability


def fit_path(pairs: Pairs, prior: Array = HELD, turns: bool = True) -> Fit:
    """`prior` holds the standard deviation of each number about zero."""
    count, steps_m, fixes_m = len(pairs.t_s), np.diff(pairs.path_m), pairs.fixes_m
    sigma_m = pairs.spread * pairs.sigma_m
    white_m = np.maximum(_WHITE_SHARE * sigma_m, pairs.spread * _LEAST_WHITE_M)
    log_factors, places_m = _first_guess(pairs.path_m, fixes_m, sigma_m, prior[-1], turns)
    step, (position_walk, *walks) = _links(np.ones(count - 1)), _walks(pairs, np.diff(places_m))
    moved, middle = sparse.diags(position_walk) @ step, sparse.eye(1, count, count // 2)
    wander = _wander(pairs.t_s) @ sparse.diags(1.0 / sigma_m)
    misses = np.abs(fixes_m - places_m) / np.maximum(sigma_m, np.median(np.abs(fixes_m - places_m)))
    hold = 1.0 / np.pi if turns else 1e6
    # Unknowns, in blocks of n: east, north, the receiver's error east and north, the scale's logarithm, the heading.
    # Lag and antenna follow.
    priors = sparse.block_diag(
        [
            sparse.csr_matrix((0, 2 * count)),
            wander,
            wander,
            sparse.vstack([middle / prior[-1], sparse.diags(walks[0]) @ step]),
            sparse.vstack([sparse.diags(walks[1]) @ step, hold * middle]),
            sparse.diags(1.0 / prior[:-1]),
        ]
    )
    for _ in range(_ROUNDS):
        weights, factors = 1.0 / (white_m * (1.0 + (misses / _JUMP_SIGMAS) ** 4)), np.exp(log_factors)
        by = np.column_stack([factors * pairs.by_lag_m_s, (factors / np.abs(factors))[:, None] * pairs.by_antenna])
        seen, went = sparse.diags(weights), position_walk * factors[:-1] * steps_m
        by_re, by_im = (sparse.diags(part, shape=step.shape) for part in (went.real, went.imag))
        measured = sparse.bmat(
            [
                [seen, None, seen, None, None, None, seen @ by.real],
                [None, seen, None, seen, None, None, seen @ by.imag],
                [moved, None, None, None, -by_re, by_im, None],
                [None, moved, None, None, -by_im, -by_re, None],
            ]
        )
        at, wanted = weights * (fixes_m + by[:, 0] * pairs.lag_s), went * (1.0 - log_factors[:-1])
        right = np.r_[at.real, at.imag, wanted.real, wanted.imag, np.zeros(priors.shape[0])]
        right[-5] = hold * log_factors[count // 2].imag
        rows = sparse.vstack([measured, priors], "csc")
        normal = splu((rows.T @ rows).tocsc())
        found = normal.solve(rows.T @ right)
        places_m, errors_m, new = np.einsum("kcn,c->kn", found[:-4].reshape(3, 2, count), (1, 1j))
        off_m, before = fixes_m - places_m - by @ (found[-4:] - (pairs.lag_s, 0, 0, 0)), misses
        misses, change = np.abs(off_m - errors_m) / white_m, np.abs(new - log_factors).max()
        log_factors = log_factors + (new - log_factors) / max(2.0 * change, 1.0)
        if max(np.abs(misses - before).max(), 10.0 * change) < _SETTLED:
            break
    picked = np.zeros((7, len(found)))
    picked[:4, -4:], picked[4, 4 * count + count // 2] = np.eye(4), 1.0
    picked[5, 4 * count : 5 * count] = picked[6, 5 * count : 6 * count] = 1.0 / count
    cost = np.sum((rows @ found - right)[2 * count :] ** 2) + np.sum(np.minimum(misses, _JUMP_SIGMAS) ** 2)
    return Fit(
        places_m,
        log_factors,
        misses > 1.5 * _JUMP_SIGMAS,
        picked[:5] @ found,
        picked @ normal.solve(picked.T),
        float(np.median(np.abs(off_m))),
        float(max(np.median(misses), np.median(np.abs(off_m) / np.hypot(sigma_m, white_m))) / _MEDIAN_MISS),
        float(cost / count + 4.0 * np.log(pairs.spread)),
    )


def _walks(pairs: Pairs, steps_m: Array) -> list[Array]:
    """Return the weight of each step's change of position, scale and heading."""
    root_m = np.sqrt(np.abs(steps_m) + 0.01)
    losses = (np.minimum(rate * pairs.lost_s**power, most) for rate, power, most in _LOSSES)
    position, scale, heading = (drift * root_m + loss for drift, loss in zip(_DRIFT, losses, strict=True))
    unsteady = np.clip(pairs.scale_sigma - _GAIN_SIGMA, 0.0, _MOST_UNSTEADY)
    return [1.0 / position, 1.0 / (scale + unsteady * (root_m / _STEADY_M**0.5 + (pairs.lost_s > 0))), 1.0 / heading]


def _wander(t_s: Array) -> sparse.spmatrix:
    """Return the matrix that whitens an error of unit size."""
    kept = np.exp(-np.diff(t_s) / _WANDER_S)
    return sparse.diags(np.r_[1.0, (1.0 - kept**2) ** -0.5]) @ sparse.vstack([sparse.eye(1, len(t_s)), _links(kept)])


def _links(kept: Array) -> sparse.spmatrix:
    """Return the matrix that takes from each value `kept` times the one before."""
    return sparse.diags([-kept, np.ones(len(kept))], [0, 1], (len(kept), len(kept) + 1))


def _first_guess(path_m: Array, fixes_m: Array, sigma_m: Array, scale_sigma: float, turns: bool) -> tuple[Array, Array]:
    """Place the path unbent, with less and less regard for the fixes that lie far from it."""
    shift_m = np.median(fixes_m.real) + 1j * np.median(fixes_m.imag)
    places_m = np.full(len(path_m), shift_m)
    for _ in range(_ROUNDS):
        misses_m = np.abs(fixes_m - places_m)
        weights = 1.0 / (1.0 + (misses_m / np.maximum(2.0 * np.median(misses_m), sigma_m)) ** 2) ** 2 / sigma_m**2
        arms_m, shift_m = path_m - np.average(path_m, weights=weights), np.average(fixes_m, weights=weights)
        product = np.mean(weights * (fixes_m - shift_m) * arms_m.conj())
        scale = (abs(product) + scale_sigma**-2) / (np.mean(weights * np.abs(arms_m) ** 2) + scale_sigma**-2)
        log_factor = np.log(scale) + 1j * np.angle(product) * turns
        places_m = shift_m + np.exp(log_factor) * arms_m
    return np.full(len(path_m), log_factor), places_m
