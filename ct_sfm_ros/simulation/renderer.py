"""A ray caster that gives every image row its own pose. Mipmaps and extra rays along edges keep it from aliasing."""

import math
from typing import Any

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry.algebra import Vec
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.jit import inner, kernel
from ct_sfm_ros.simulation.atlas import LEVELS, bake
from ct_sfm_ros.simulation.materials import TEXELS_PER_M
from ct_sfm_ros.simulation.motions import Motion
from ct_sfm_ros.simulation.scene import Scene

_EDGE_OFFSETS_PX = np.array([[-0.125, -0.375], [0.375, -0.125], [0.125, 0.375], [-0.375, 0.125]], np.float32)
_SKY = -1


class Renderer:
    """Images of a scene, taken from within it."""

    def __init__(self, scene: Scene, camera: Camera) -> None:
        self._boxes_m, self._atlas, self._camera = scene.boxes_m, bake(scene), camera
        v, u = np.mgrid[: camera.height, : camera.width]
        bearings = camera.unproject(np.column_stack([u.ravel(), v.ravel()])).reshape(*u.shape, 3).astype(np.float32)
        if not np.isfinite(bearings).all():
            raise ValueError("the lens model does not cover the whole image")
        by_v, by_u = np.gradient(bearings, axis=(0, 1))
        pixel_rad = np.sqrt(np.linalg.norm(np.cross(by_u, by_v), axis=2, keepdims=True))
        self._rays = np.concatenate([bearings, pixel_rad], axis=2).reshape(-1, 4)
        self._ray_by_pixel = np.pad(np.stack([by_u, by_v], axis=2).reshape(-1, 2, 3), ((0, 0), (0, 0), (0, 1)))
        self._row_starts = np.arange(camera.height + 1) * camera.width

    def render(self, motion: Motion, first_row_s: float, readout_s: float) -> tuple[Array, Array]:
        """Return the image (height, width, 3) uint8 and the distance along each pixel's ray, infinite in the sky."""
        height, width = self._camera.height, self._camera.width
        T_world_rows = motion.T_world_cam(first_row_s + readout_s * np.arange(height) / height)
        rgb, faces, range_m = self._cast(T_world_rows, self._rays, self._row_starts)

        edges = np.flatnonzero(_touches_another(faces.reshape(height, width)))
        rays = self._rays.take(edges, axis=0)[:, None] + _EDGE_OFFSETS_PX @ self._ray_by_pixel.take(edges, axis=0)
        samples, _, _ = self._cast(T_world_rows, rays.reshape(-1, 4), 4 * edges.searchsorted(self._row_starts))
        rgb[edges] = sum((samples[k::4] for k in range(4)), np.full((len(edges), 3), 2, np.uint16)) // 4
        return rgb.reshape(height, width, 3), range_m.reshape(height, width)

    def _cast(self, T_world_rows: Array, rays: Array, row_starts: Array) -> tuple[Array, Array, Array]:
        count, atlas = len(rays), self._atlas
        rgb, faces, range_m = np.empty((count, 3), np.uint8), np.empty(count, np.int32), np.empty(count, np.float32)
        scratch = np.empty((6, np.diff(row_starts).max()), np.float32)
        _cast_rows(
            self._boxes_m, atlas.texels, atlas.layout, T_world_rows, rays, row_starts, scratch, rgb, faces, range_m
        )
        return rgb, faces, range_m


def _touches_another(faces: Array) -> Array:
    across, down = faces[:, 1:] != faces[:, :-1], faces[1:] != faces[:-1]
    touches = np.zeros(faces.shape, bool)
    touches[:, 1:] |= across
    touches[:, :-1] |= across
    touches[1:] |= down
    touches[:-1] |= down
    return touches


@inner
def _ordered(a: Any, b: Any) -> tuple[Any, Any]:
    """Return min and max in one instruction each; the built-ins spend several on NaN."""
    return a if a < b else b, a if a > b else b


@inner
def _trace(boxes: Array, origin: Vec, inverse: Array, hit_box: Array, range_m: Array) -> None:
    """Find the nearest box along rays of one origin. Branch-free single precision lets the slab test vectorise."""
    for box in range(len(boxes)):
        x0, x1 = np.float32(boxes[box, 0, 0] - origin[0]), np.float32(boxes[box, 1, 0] - origin[0])
        y0, y1 = np.float32(boxes[box, 0, 1] - origin[1]), np.float32(boxes[box, 1, 1] - origin[1])
        z0, z1 = np.float32(boxes[box, 0, 2] - origin[2]), np.float32(boxes[box, 1, 2] - origin[2])
        for i in range(len(range_m)):
            x_in, x_out = _ordered(x0 * inverse[0, i], x1 * inverse[0, i])
            y_in, y_out = _ordered(y0 * inverse[1, i], y1 * inverse[1, i])
            z_in, z_out = _ordered(z0 * inverse[2, i], z1 * inverse[2, i])
            enter = _ordered(_ordered(x_in, y_in)[1], z_in)[1]
            leave = _ordered(_ordered(x_out, y_out)[0], z_out)[0]
            is_hit = (enter > np.float32(0)) & (enter <= leave) & (enter < range_m[i])
            range_m[i] = enter if is_hit else range_m[i]
            hit_box[i] = np.int32(box) if is_hit else hit_box[i]


@inner
def _sample(texels: Array, layout: Array, face: int, level: int, across: float, up: float) -> tuple[int, int]:
    """Blend four texels, given shares of the face. Return green, and red and blue 32 bits apart, scaled by 2^16."""
    columns, rows = layout[face, level, 1], layout[face, level, 2]
    x = min(max(int(256 * (across * columns - 0.5)), 0), 256 * (columns - 1) - 1)
    y = min(max(int(256 * (up * rows - 0.5)), 0), 256 * (rows - 1) - 1)
    first = layout[face, level, 0] + (y >> 8) * columns + (x >> 8)
    green = red_blue = np.int64(0)
    for corner in range(4):
        right, above = corner & 1, corner >> 1
        weight = (x & 255 if right else 256 - (x & 255)) * (y & 255 if above else 256 - (y & 255))
        texel = np.int64(texels[np.uint64(first + right + above * columns)])
        green += weight * (texel >> 8 & 255)
        red_blue += weight * (texel & 255 | (texel & 0xFF0000) << 16)
    return int(green), int(red_blue)


@kernel
def _cast_rows(
    boxes: Array,
    texels: Array,
    layout: Array,
    T_world_rows: Array,
    rays: Array,
    row_starts: Array,
    scratch: Array,
    rgb: Array,
    faces: Array,
    range_m: Array,
) -> None:
    """Colour rays (bearing, then a pixel's angle), sorted by row. `scratch` holds a row's 1 / direction, direction."""
    for row in range(len(T_world_rows)):
        first, last, T = row_starts[row], row_starts[row + 1], T_world_rows[row]
        for i in range(first, last):
            faces[i], range_m[i] = _SKY, math.inf
            for axis in range(3):
                along = T[axis, 0] * rays[i, 0] + T[axis, 1] * rays[i, 1] + T[axis, 2] * rays[i, 2]
                scratch[axis, i - first], scratch[3 + axis, i - first] = 1.0 / along, along
        _trace(boxes, (T[0, 3], T[1, 3], T[2, 3]), scratch, faces[first:last], range_m[first:last])

        for i in range(first, last):
            box, k = faces[i], i - first
            if box == _SKY:
                haze = (1.0 - max(scratch[5, k], 0.0)) ** 3
                rgb[i, 0], rgb[i, 1], rgb[i, 2] = 72 + 140 * haze, 132 + 96 * haze, 214 + 30 * haze
                continue
            axis, side, latest = 0, 0, -math.inf
            for candidate in range(3):
                entered = int(scratch[candidate, k] < 0)
                enter = (boxes[box, entered, candidate] - T[candidate, 3]) * scratch[candidate, k]
                if enter > latest:
                    axis, side, latest = candidate, entered, enter
            face = faces[i] = 6 * box + 2 * axis + side
            a, b = int(axis == 0), 1 if axis == 2 else 2
            across = (T[a, 3] + latest * scratch[3 + a, k] - boxes[box, 0, a]) / (boxes[box, 1, a] - boxes[box, 0, a])
            up = (T[b, 3] + latest * scratch[3 + b, k] - boxes[box, 0, b]) / (boxes[box, 1, b] - boxes[box, 0, b])

            # A slanted pixel covers a long ellipse; the circle of its area stands in for it.
            footprint = latest * rays[i, 3] * TEXELS_PER_M * math.sqrt(abs(scratch[axis, k]))
            level = 0
            while footprint >= 2.0 and level < LEVELS - 2:
                footprint, level = 0.5 * footprint, level + 1
            blend = min(max(int(64 * (footprint - 1.0)), 0), 64)
            fine = _sample(texels, layout, face, level, across, up)
            coarse = _sample(texels, layout, face, level + 1, across, up) if blend else fine
            red_blue = (64 - blend) * fine[1] + blend * coarse[1]
            rgb[i, 0], rgb[i, 2] = red_blue >> 22 & 255, red_blue >> 54
            rgb[i, 1] = ((64 - blend) * fine[0] + blend * coarse[0]) >> 22
