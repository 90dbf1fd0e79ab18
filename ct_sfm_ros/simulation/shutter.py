"""Exact rolling-shutter projection, by a bracketed search for the row that sees a point."""

import math

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import lens, rotations
from ct_sfm_ros.geometry.algebra import Vec, vec_at
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.jit import inner, kernel
from ct_sfm_ros.simulation.motions import Motion

# Through six Chebyshev nodes, a polynomial follows a readout's worth of motion to far below a micropixel.
_NODES = 0.5 + 0.5 * np.cos(np.pi * (np.arange(6) + 0.5) / 6)
_COEFFICIENTS_FROM_VALUES = np.linalg.inv(np.vander(_NODES))
_TOLERANCE_PX = 1e-7


def sweeps(motion: Motion, first_row_s: Array, readout_s: float) -> Array:
    """Return each frame's T_cam_world (n, 6, 3, 4) as a polynomial in row / height, highest power first."""
    t_s = first_row_s[:, None] + readout_s * _NODES
    T_cam_world = rotations.invert(motion.T_world_cam(t_s.ravel()))[:, :3].reshape(len(t_s), len(_NODES), 12)
    return (_COEFFICIENTS_FROM_VALUES @ T_cam_world).reshape(len(t_s), len(_NODES), 3, 4)


def observe(camera: Camera, sweep: Array, points_world: Array) -> Array:
    """Return the pixels (n, 2) at which one frame sees the points; NaN for those outside the image."""
    return _observe_all(camera.model_code, camera.lens, camera.width, camera.height, sweep, points_world)


def place(camera: Camera, sweep: Array, uv_px: Array, range_m: Array) -> Array:
    """Return the world points (n, 3) that one frame sees at these pixels and distances."""
    T_cam_world = np.einsum("nk,kij->nij", np.vander(uv_px[:, 1] / camera.height, len(_NODES)), sweep)
    offsets = camera.unproject(uv_px) * range_m[:, None] - T_cam_world[:, :, 3]
    return np.einsum("nji,nj->ni", T_cam_world[:, :, :3], offsets)


@inner
def _coordinate(sweep: Array, axis: int, share: float, point: Vec) -> float:
    value = 0.0
    for k in range(len(sweep)):
        term = sweep[k, axis, 0] * point[0] + sweep[k, axis, 1] * point[1] + sweep[k, axis, 2] * point[2]
        value = value * share + term + sweep[k, axis, 3]
    return value


@inner
def _pixel(model: int, numbers: lens.Lens, sweep: Array, share: float, point: Vec) -> tuple[float, float]:
    seen = _coordinate(sweep, 0, share, point), _coordinate(sweep, 1, share, point), _coordinate(sweep, 2, share, point)
    if not lens.in_view(model, seen):
        return math.nan, math.nan
    u, v, _, _ = lens.project(model, numbers, seen)
    return u, v


@kernel
def _observe_all(model: int, numbers: lens.Lens, width: int, height: int, sweep: Array, points: Array) -> Array:
    """Find the root of the paper's time deviation between the first and last rows, by false position."""
    pixels = np.empty((len(points), 2))
    for i in range(len(points)):
        pixels[i, 0] = pixels[i, 1] = math.nan
        point = vec_at(points, i)
        top, bottom = 0.0, height - 1.0
        miss_top = top - _pixel(model, numbers, sweep, top / height, point)[1]
        miss_bottom = bottom - _pixel(model, numbers, sweep, bottom / height, point)[1]
        if not miss_top <= 0.0 < miss_bottom:
            continue
        for _ in range(60):
            row = top - miss_top * (bottom - top) / (miss_bottom - miss_top)
            u, v = _pixel(model, numbers, sweep, row / height, point)
            if abs(row - v) < _TOLERANCE_PX:
                if 0.0 <= u <= width - 1.0:
                    pixels[i, 0], pixels[i, 1] = u, v
                break
            if row < v:
                top, miss_top = row, row - v
            else:
                bottom, miss_bottom = row, row - v
    return pixels
