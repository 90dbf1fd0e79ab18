"""A scene's painted and lit faces, with their mipmaps, packed for the renderer.

Face `6 box + 2 axis + side` is normal to `axis`, on the box's low (0) or high (1) side.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.simulation.materials import TEXELS_PER_M
from ct_sfm_ros.simulation.scene import Scene

LEVELS = 7
_TEXELS_PER_LIGHT_SAMPLE = 6


@dataclass(frozen=True)
class Atlas:
    texels: Array  # (n,) uint32: red, green and blue bytes, lowest first
    layout: Array  # (faces, LEVELS, 3) int64: the first texel, the columns and the rows of each image


def bake(scene: Scene) -> Atlas:
    rng = np.random.default_rng(scene.seed)
    faces = [(box, axis, side) for box in range(len(scene.boxes_m)) for axis in range(3) for side in range(2)]
    shapes = [_shape(scene, *face) for face in faces]
    grids = [_grid(scene, *face, shape) for face, shape in zip(faces, shapes, strict=True)]
    samples = np.concatenate([grid.reshape(-1, 6) for grid in grids])
    ends = np.cumsum([grid.size // 6 for grid in grids])
    lights = np.split(scene.light(samples[:, :3], samples[:, 3:]).astype(np.float32), ends[:-1])

    images: list[Array] = []
    for (box, _, _), shape, grid, light in zip(faces, shapes, grids, lights, strict=True):
        soft_light = cv2.resize(cv2.GaussianBlur(light.reshape(*grid.shape[:2], 3), (3, 3), 0), shape[::-1])
        image = np.clip(scene.painters[box](rng, shape) * soft_light, 0, 255).astype(np.uint8)
        images += _mipmaps(cv2.cvtColor(image, cv2.COLOR_RGB2RGBA))
    sizes = np.array([image.shape[1::-1] for image in images], np.int64)
    areas = sizes.prod(axis=1)
    layout = np.column_stack([np.cumsum(areas) - areas, sizes]).reshape(-1, LEVELS, 3)
    return Atlas(np.concatenate([image.ravel() for image in images]).view("<u4"), layout)


def _face_axes(axis: int) -> tuple[int, int]:
    """Return the world axes along a face's columns and rows."""
    return int(axis == 0), 1 if axis == 2 else 2


def _shape(scene: Scene, box: int, axis: int, side: int) -> tuple[int, int]:
    low, high = scene.boxes_m[box]
    plane_m = (low, high)[side][axis]
    if plane_m == (np.min, np.max)[side](scene.boxes_m[:, side, axis]):
        return 2, 2  # the scene's outside is never seen from within
    across, up = _face_axes(axis)
    return max(round((high - low)[up] * TEXELS_PER_M), 2), max(round((high - low)[across] * TEXELS_PER_M), 2)


def _grid(scene: Scene, box: int, axis: int, side: int, shape: tuple[int, int]) -> Array:
    """Return the position and normal (rows, columns, 6) of the points where a face's light is sampled."""
    low, high = scene.boxes_m[box]
    across, up = _face_axes(axis)
    rows, columns = (max(size // _TEXELS_PER_LIGHT_SAMPLE + 1, 2) for size in shape)  # OpenCV 4.5 needs two
    grid = np.zeros((rows, columns, 6))
    grid[..., axis], grid[..., 3 + axis] = (low, high)[side][axis], 2 * side - 1
    grid[..., across] = low[across] + (high - low)[across] * (np.arange(columns) + 0.5) / columns
    grid[..., up] = low[up] + (high - low)[up] * (np.arange(rows)[:, None] + 0.5) / rows
    return grid


def _mipmaps(image: Array) -> list[Array]:
    levels = [image]
    while len(levels) < LEVELS:
        rows, columns = (max((size + 1) // 2, 2) for size in levels[-1].shape[:2])
        levels.append(cv2.resize(levels[-1], (columns, rows), interpolation=cv2.INTER_AREA))
    return levels
