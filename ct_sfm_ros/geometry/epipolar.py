"""The epipolar constraint between two sets of bearings that are already turned into one frame.

Arrays hold a batch: bearings are (pairs, features, 3), and each pair has one direction of travel.
"""

import math
from dataclasses import dataclass

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import algebra, rotations
from ct_sfm_ros.geometry.algebra import add, cross, put_vec, scale, sub, vec_at
from ct_sfm_ros.jit import kernel

FINEST_NOISE_RAD = 2e-5  # keeps weights finite on exact or frozen tracks
_EPIPOLE_SOFTENING = 0.1**2  # a bearing at the epipole has no epipolar plane
_TRIAL_DIRECTIONS = 10


@dataclass(frozen=True)
class Epipolar:
    """Distances from the epipolar planes, with their slopes."""

    error_rad: Array  # (p, k)
    by_turn_a: Array  # (p, k, 3), for a small rotation of the first bearing
    by_turn_b: Array
    by_direction: Array  # (p, k, 3), at right angles to the direction


def dot(a: Array, b: Array) -> Array:
    return np.einsum("...i,...i->...", a, b)


def unit(vectors: Array) -> Array:
    return vectors / (np.sqrt(dot(vectors, vectors))[..., None] + 1e-30)


def linearise(a: Array, b: Array, direction: Array) -> Epipolar:
    error_rad, slopes = _planes(*(np.array(each, float, order="C").reshape(-1, 3) for each in (a, b, direction)))
    return Epipolar(error_rad.reshape(a.shape[:2]), *slopes.reshape(3, *a.shape))


@kernel
def _planes(first: Array, second: Array, directions: Array) -> tuple[Array, Array]:
    """Take the bearings of all pairs in one list each. The three slopes of `Epipolar` follow one another."""
    count = len(first)
    error_rad, slopes = np.empty(count), np.empty((3 * count, 3))
    for i in range(count):
        a, b, t = vec_at(first, i), vec_at(second, i), vec_at(directions, i * len(directions) // count)
        normal, ta, tb, ab = cross(a, b), algebra.dot(t, a), algebra.dot(t, b), algebra.dot(a, b)
        gain = 1.0 / math.sqrt(1.0 + _EPIPOLE_SOFTENING - 0.5 * (ta * ta + tb * tb))
        error_rad[i] = gain * algebra.dot(t, normal)
        # The slope of `gain` is tiny, but without it the errors' own noise would pull on a weakly shown mount.
        shrink = 0.5 * gain * error_rad[i]
        by_a = add(sub(scale(ta, b), scale(ab, t)), scale(shrink * ta, cross(a, t)))
        by_b = add(sub(scale(ab, t), scale(tb, a)), scale(shrink * tb, cross(b, t)))
        by_t = add(normal, scale(shrink, add(scale(ta, a), scale(tb, b))))
        put_vec(slopes, i, scale(gain, by_a))
        put_vec(slopes, count + i, scale(gain, by_b))
        put_vec(slopes, 2 * count + i, scale(gain, sub(by_t, scale(algebra.dot(by_t, t), t))))
    return error_rad, slopes


def best_direction(a: Array, b: Array, valid: Array, previous: Array | None = None) -> Array:
    """Return the direction of travel with the least median error, of those that two features propose."""
    normal = rotations.cross(a, b)
    count = valid.sum(axis=1, keepdims=True)
    trial = np.arange(_TRIAL_DIRECTIONS)
    rows = np.arange(len(a))[:, None]
    one, other = trial * count // _TRIAL_DIRECTIONS, (count // 2 + 3 * trial + 1) % count
    trials = unit(rotations.cross(normal[rows, one], normal[rows, other]) + 1e-25)
    if previous is not None:
        trials = np.concatenate([previous[:, None], trials], axis=1)
    spread = np.sqrt(1.0 + _EPIPOLE_SOFTENING - np.minimum((trials @ a.swapaxes(1, 2)) ** 2, 1.0))
    errors = median_size(trials @ normal.swapaxes(1, 2) / spread, valid[:, None, :])
    return trials[rows[:, 0], errors.argmin(axis=1)]


def median_size(errors: Array, valid: Array) -> Array:
    """Return the median magnitude of the valid errors along the last axis."""
    ordered = np.sort(np.where(valid, np.abs(errors), np.inf), axis=-1)
    middle = np.broadcast_to(valid.sum(axis=-1, keepdims=True) // 2, (*ordered.shape[:-1], 1))
    return np.take_along_axis(ordered, middle, axis=-1)[..., 0]


def robust_weights(errors: Array, valid: Array, median_error: Array) -> Array:
    """Return inverse variances that fall off for outliers (Cauchy), given each pair's median error."""
    sigma = 1.5 * np.maximum(median_error, FINEST_NOISE_RAD)[:, None]
    return valid / (sigma**2 + (errors / 2.0) ** 2)


def normal_equations(slopes: Array, errors: Array, weights: Array) -> tuple[Array, Array]:
    """Return J'WJ and J'Wr of each pair."""
    weighted = (slopes * weights[..., None]).swapaxes(-1, -2)
    return weighted @ slopes, (weighted @ errors[..., None])[..., 0]
