"""The epipolar constraint between two sets of bearings that are already turned into one frame.

Arrays hold a batch: bearings are (pairs, features, 3), and each pair has one direction of travel.
"""

from dataclasses import dataclass

import numpy as np

from ct_sfm_ros.arrays import Array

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
    t = direction[:, None, :]
    normal = np.cross(a, b)
    ta, tb, ab = dot(t, a)[..., None], dot(t, b)[..., None], dot(a, b)[..., None]
    spread = np.sqrt(1.0 + _EPIPOLE_SOFTENING - 0.5 * (ta**2 + tb**2))
    error = dot(t, normal)[..., None] / spread
    shrink = error / (2.0 * spread)
    by_direction = (normal + shrink * (ta * a + tb * b)) / spread
    by_direction -= dot(by_direction, t)[..., None] * t
    # The slope of `spread` is tiny, but without it the errors' own noise would pull on a weakly shown mount.
    by_turn_a = (b * ta - t * ab + shrink * ta * np.cross(a, t)) / spread
    by_turn_b = (t * ab - a * tb + shrink * tb * np.cross(b, t)) / spread
    return Epipolar(error[..., 0], by_turn_a, by_turn_b, by_direction)


def best_direction(a: Array, b: Array, valid: Array, previous: Array | None = None) -> Array:
    """Return the direction of travel with the least median error, of those that two features propose."""
    normal = np.cross(a, b)
    count = valid.sum(axis=1, keepdims=True)
    trial = np.arange(_TRIAL_DIRECTIONS)
    rows = np.arange(len(a))[:, None]
    one, other = trial * count // _TRIAL_DIRECTIONS, (count // 2 + 3 * trial + 1) % count
    trials = unit(np.cross(normal[rows, one], normal[rows, other]) + 1e-25)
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
