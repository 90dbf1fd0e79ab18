"""The camera's rotation between two frames, from tracks alone.

A fit of pure rotation takes sideways travel past a near wall for a turn. So it only starts a search over the
direction of travel, after which rotation and direction are fitted to the epipolar constraint together.
"""

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.estimation.calibration import epipolar
from ct_sfm_ros.estimation.calibration.epipolar import median_size, normal_equations, robust_weights, unit
from ct_sfm_ros.geometry import rotations

# One of each opposite pair of a cube's 26 faces, edges and corners.
_DIRECTIONS = unit(np.array(list(np.ndindex(3, 3, 3)))[14:] - 1.0)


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
    prior = np.column_stack([stiffness] * 3 + [np.ones(len(a))] * 3)[:, None, :] * np.eye(6)
    for _ in range(5):
        R_a_turned = rotations.exp(turn) @ R_a_b
        planes = epipolar.linearise(a, b @ R_a_turned.swapaxes(1, 2), direction)
        error_rad = median_size(planes.error_rad, valid)
        slopes = np.concatenate([planes.by_turn_b, planes.by_direction], axis=2)
        H, g = normal_equations(slopes, planes.error_rad, robust_weights(planes.error_rad, valid, error_rad))
        g[:, :3] += stiffness[:, None] * turn
        step = -np.linalg.solve(H + prior, g[..., None])[..., 0]
        turn, direction = turn + step[:, :3], unit(direction + step[:, 3:])
    return R_a_turned, error_rad, parallax_rad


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
    best_error, best_turn, best_direction = np.full(len(a), np.inf), np.zeros((len(a), 3)), np.zeros((len(a), 3))
    for direction in _DIRECTIONS:
        across = unit(np.cross(direction, a))
        start, slopes = epipolar.dot(across, b), np.cross(b, across)
        errors, error_rad = start, parallax_rad
        for _ in range(2):
            H, g = normal_equations(slopes, start, robust_weights(errors, valid, error_rad))
            turn = -np.linalg.solve(H + stiffness[:, None, None] * np.eye(3), g[..., None])
            errors = start + (slopes @ turn)[..., 0]
            error_rad = median_size(errors, valid)
        better = error_rad < best_error
        best_error[better], best_turn[better], best_direction[better] = error_rad[better], turn[better, :, 0], direction
    return best_turn, best_direction
