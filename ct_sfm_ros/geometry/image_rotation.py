"""The camera's rotation between two frames, from tracks alone.

A fit of pure rotation takes sideways travel past a near wall for a turn. So it only starts a search over the
direction of travel, after which rotation and direction are fitted to the epipolar constraint together. A floor
or a wall has two such solutions, so both are tried.
"""

from typing import NamedTuple

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import epipolar, rotations
from ct_sfm_ros.geometry.epipolar import dot, median_size, normal_equations, robust_weights, unit

# One of each opposite pair of a cube's 26 faces, edges and corners.
_DIRECTIONS = unit(np.array(list(np.ndindex(3, 3, 3)))[14:] - 1.0)
_ITERATIONS = 3
_TRACK_NOISE_RAD = 2e-4
_CLEARLY_BETTER = 0.05


def nearest_rotation(products: Array) -> Array:
    """Return the rotation R that maximises trace(R' M), for one or many M = sum of (to)(from)'."""
    U, _, Vt = np.linalg.svd(products)
    U[..., 2] *= np.sign(np.linalg.det(U @ Vt))[..., None]
    return U @ Vt


def image_rotation(a: Array, b: Array, valid: Array) -> tuple[Array, Array, Array]:
    """Return R_a_b (p, 3, 3), median epipolar error and median parallax, from bearings (p, k, 3) in frames a and b."""
    R_a_b, parallax_rad = _pure_rotation(a, b, valid)
    # Where the tracks cannot tell turning from travelling, stay near the pure rotation.
    stiffness = 1.0 / (3.0 * parallax_rad + epipolar.FINEST_NOISE_RAD) ** 2
    turn, direction = _search_directions(a, b @ R_a_b.swapaxes(1, 2), valid, parallax_rad, stiffness)
    first = _descend(a, b, valid, rotations.exp(turn) @ R_a_b, direction, stiffness)
    twin = _descend(a, b, valid, *_planar_twin(a, b, valid, first), stiffness)
    better = twin.cost < first.cost - _CLEARLY_BETTER
    R_a_b = np.where(better[:, None, None], twin.R_a_b, first.R_a_b)
    return R_a_b, np.where(better, twin.error_rad, first.error_rad), parallax_rad


class _Motion(NamedTuple):
    R_a_b: Array
    direction: Array
    error_rad: Array  # median
    cost: Array  # counts every feature, and a point behind the camera as an error


def _descend(a: Array, b: Array, valid: Array, R_start: Array, direction: Array, stiffness: Array) -> _Motion:
    prior = np.column_stack([stiffness] * 3 + [np.ones(len(a))] * 3)[:, None, :] * np.eye(6)
    turn = np.zeros((len(a), 3))
    for remaining in range(_ITERATIONS, -1, -1):
        R_a_b = rotations.exp(turn) @ R_start
        turned = b @ R_a_b.swapaxes(1, 2)
        planes = epipolar.linearise(a, turned, direction)
        error_rad = median_size(planes.error_rad, valid)
        if remaining:
            slopes = np.concatenate([planes.by_turn_b, planes.by_direction], axis=2)
            H, g = normal_equations(slopes, planes.error_rad, robust_weights(planes.error_rad, valid, error_rad))
            g[:, :3] += stiffness[:, None] * turn
            step = -np.linalg.solve(H + prior, g[..., None])[..., 0]
            turn, direction = turn + step[:, :3], unit(direction + step[:, 3:])
    flow = dot(turned - a, direction[:, None]) * valid
    backwards = np.minimum(flow * np.sign(np.sign(flow).sum(axis=1, keepdims=True) + 0.5), 0.0)
    costs = np.log(planes.error_rad**2 + backwards**2 + _TRACK_NOISE_RAD**2)
    return _Motion(R_a_b, direction, error_rad, (costs * valid).sum(axis=1) / valid.sum(axis=1))


def _planar_twin(a: Array, b: Array, valid: Array, motion: _Motion) -> tuple[Array, Array]:
    """Return the other rotation and direction that give a plane the same flow: travel and normal change places."""
    t = motion.direction
    flow = dot(a - b @ motion.R_a_b.swapaxes(1, 2), t[:, None])
    slopes = a * (1.0 - dot(a, t[:, None]) ** 2)[..., None]
    weights = valid.astype(float)
    for _ in range(3):
        H, g = normal_equations(slopes, flow, weights)
        normal = np.linalg.solve(H + 1e-9 * np.eye(3), g[..., None])[..., 0] + 1e-12  # times travel over distance
        errors = flow - dot(slopes, normal[:, None])
        weights = valid / (1.0 + (errors / (median_size(errors, valid)[:, None] + _TRACK_NOISE_RAD)) ** 2)
    return rotations.exp(rotations.cross(normal, t)) @ motion.R_a_b, unit(normal)


def _pure_rotation(a: Array, b: Array, valid: Array) -> tuple[Array, Array]:
    """Return the rotation that best explains the flow, and the median flow that it leaves."""
    weights = valid.astype(float)
    for _ in range(5):
        R_a_b = nearest_rotation((a * weights[..., None]).swapaxes(1, 2) @ b)
        flow_rad = np.linalg.norm(a - b @ R_a_b.swapaxes(1, 2), axis=2)
        parallax_rad = median_size(flow_rad, valid)
        weights = robust_weights(flow_rad, valid, 0.3 * parallax_rad)
    return R_a_b, parallax_rad


def _search_directions(a: Array, b: Array, valid: Array, parallax_rad: Array, stiffness: Array) -> tuple[Array, Array]:
    """Fit a small turn for each of a few directions of travel, and return the best turn and direction."""
    count = len(_DIRECTIONS)  # all at once, since a stream brings few pairs, and each call then costs more than they do
    across = unit(rotations.cross(_DIRECTIONS[:, None, None], a))
    start, slopes = dot(across, b).reshape(-1, a.shape[1]), rotations.cross(b, across).reshape(-1, *a.shape[1:])
    valid, springs = np.tile(valid, (count, 1)), np.tile(stiffness, count)[:, None, None] * np.eye(3)
    errors, error_rad = start, np.tile(parallax_rad, count)
    for _ in range(2):
        H, g = normal_equations(slopes, start, robust_weights(errors, valid, error_rad))
        turn = -np.linalg.solve(H + springs, g[..., None])
        errors = start + (slopes @ turn)[..., 0]
        error_rad = median_size(errors, valid)
    best = np.nan_to_num(error_rad, nan=np.inf).reshape(count, -1).argmin(axis=0)
    return turn.reshape(count, -1, 3)[best, np.arange(len(a))], _DIRECTIONS[best]
