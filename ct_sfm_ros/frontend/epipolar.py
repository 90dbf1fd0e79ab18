"""Fits one rigid motion to bearings whose rotation is nearly known: two-point RANSAC, then robust refinement.

What is left of the rotation is small, and may change down the image, as it does with a rolling shutter.
"""

import math
from dataclasses import dataclass

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.frontend.linear import invert
from ct_sfm_ros.geometry.algebra import Vec, add, cross, dot, norm, scale, sub, vec_at
from ct_sfm_ros.jit import inner, kernel

_PAIRS = np.random.default_rng(0).random((32, 2))  # fixed, so that a run repeats exactly
_REFINED = 4  # hypotheses
_STEPS = 6  # in which the robust scale falls from 32 times the noise to twice the noise


@dataclass(frozen=True)
class Motion:
    """A fit, and how far each feature is from it."""

    turn_rad: Array  # (3,) rotation vector that the earlier bearings still needed
    error_rad: Array  # (n,) distance from the half of the epipolar line that has positive depth
    parallax_rad: Array  # (n,)


def fit_motion(
    before: Array, after: Array, row: Array, votes: Array, noise_rad: float, turn_rad: float, twist_rad: float
) -> Motion:
    """Fit the direction of travel and a small turn to unit bearings (n, 3), weighted by their `votes`.

    `row` runs from -0.5 to 0.5. `turn_rad` is the expected size of the turn and `twist_rad` that of its
    change from the top row to the bottom one.
    """
    tally = np.cumsum(votes)
    pairs = tally.searchsorted(_PAIRS * tally[-1])
    stiffness = np.repeat([4 * noise_rad**2, (noise_rad / turn_rad) ** 2, (noise_rad / twist_rad) ** 2], 3)
    models = _hypotheses(before, after, pairs)
    cost, _ = _score(models, before, after, row, votes, stiffness, noise_rad)
    models = models[np.argsort(cost)[:_REFINED]]
    _refine(models, before, after, row, votes, stiffness, noise_rad)
    cost, distances = _score(models, before, after, row, votes, stiffness, noise_rad)
    best = cost.argsort()[0]  # NaN sorts last
    return Motion(models[best, 1], *distances[best])


@kernel
def _hypotheses(before: Array, after: Array, pairs: Array) -> Array:
    """Return models (direction of travel, turn, twist): two epipolar planes meet in the line of travel."""
    models = np.empty((len(pairs), 3, 3))
    for h in range(len(pairs)):
        i, j = pairs[h, 0], pairs[h, 1]
        line = cross(cross(vec_at(before, i), vec_at(after, i)), cross(vec_at(before, j), vec_at(after, j)))
        line = add(line, (0.0, 0.0, 1e-15))  # at rest there are no planes
        for k in range(3):
            models[h, 0, k], models[h, 1, k], models[h, 2, k] = line[k] / norm(line), 0.0, 0.0
    return models


@inner
def _parallax(model: Array, before: Vec, after: Vec, row: float) -> Vec:
    turn = add(vec_at(model, 1), scale(row, vec_at(model, 2)))
    return sub(after, add(before, cross(turn, before)))


@kernel
def _score(
    models: Array, before: Array, after: Array, row: Array, votes: Array, stiffness: Array, noise_rad: float
) -> tuple[Array, Array]:
    """Return each model's cost, and its errors and parallaxes, for the sign of travel that most points agree on."""
    cost, distances = np.empty(len(models)), np.empty((len(models), 2, len(row)))
    along = np.empty(len(row))
    for h in range(len(models)):
        model = models[h]
        travel, sign = vec_at(model, 0), 0.0
        for i in range(len(row)):
            bearing = vec_at(after, i)
            parallax, cosine = _parallax(model, vec_at(before, i), bearing, row[i]), dot(travel, bearing)
            sine = math.sqrt(1.0001 - cosine * cosine)
            along[i] = (dot(parallax, travel) - cosine * dot(parallax, bearing)) / sine
            distances[h, 0, i], distances[h, 1, i] = dot(parallax, cross(travel, bearing)) / sine, norm(parallax)
            sign += votes[i] * along[i] / (abs(along[i]) + 2.0 * noise_rad)
        cost[h] = 0.0
        for k in range(3, 9):
            cost[h] += stiffness[k] * (model[k // 3, k % 3] / noise_rad) ** 2
        for i in range(len(row)):
            square = distances[h, 0, i] ** 2 + (along[i] ** 2 if sign * along[i] < 0.0 else 0.0)
            distances[h, 0, i] = math.sqrt(square)
            cost[h] += votes[i] * 4.0 * square / (square + 4.0 * noise_rad**2)  # Geman-McClure
    return cost, distances


@kernel
def _refine(
    models: Array, before: Array, after: Array, row: Array, votes: Array, stiffness: Array, noise_rad: float
) -> None:
    """Take reweighted Gauss-Newton steps on each model, in place."""
    rows, normal = np.empty((10, len(row))), np.empty((9, 9))  # the weighted Jacobian, then the residual
    gradient = np.empty(9)
    for h in range(len(models)):
        model = models[h]
        for step in range(_STEPS):
            travel, reach = vec_at(model, 0), noise_rad * (2.0 + 30.0 * 0.35**step)
            for i in range(len(row)):
                start, bearing = vec_at(before, i), vec_at(after, i)
                parallax, cosine = _parallax(model, start, bearing, row[i]), dot(travel, bearing)
                sine_sq = 1.01 - cosine * cosine
                across = dot(parallax, cross(travel, bearing))
                weight = math.sqrt(votes[i] / sine_sq) / (1.0 + across * across / (sine_sq * reach * reach))
                by_travel = add(cross(bearing, parallax), scale(across / sine_sq, sub(scale(cosine, bearing), travel)))
                by_turn = cross(cross(travel, bearing), start)
                for k in range(3):
                    rows[k, i], rows[3 + k, i] = weight * by_travel[k], weight * by_turn[k]
                    rows[6 + k, i] = weight * row[i] * by_turn[k]
                rows[9, i] = weight * across
            for j in range(len(rows)):
                for k in range(min(j + 1, 9)):
                    total = 0.0
                    for i in range(len(row)):
                        total += rows[j, i] * rows[k, i]
                    if j < 9:
                        normal[j, k] = normal[k, j] = total + (stiffness[j] if j == k else 0.0)
                    else:
                        gradient[k] = total + (stiffness[k] * model[k // 3, k % 3] if k >= 3 else 0.0)
            invert(normal)
            for j in range(9):
                for k in range(9):
                    model[j // 3, j % 3] -= normal[j, k] * gradient[k]
            length = norm(vec_at(model, 0))
            for k in range(3):
                model[0, k] /= length
