"""The pixels of a keyframe that are worth following: the best of each cell of a grid."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.dense.matching import SIDE

_MIN_GRADIENT = 1.0  # grey levels a pixel, RMS over the patch
_NEIGHBOUR_TOLERANCE = 0.03


@dataclass(frozen=True)
class Seeds:
    uv_px: Array  # (n, 2)
    rgb: Array  # (n, 3)
    cells: tuple[Array, Array]  # row and column of each in the grid
    grid_shape: tuple[int, int]

    @staticmethod
    def pick(image: Array, rgb: Array, mask: Array | None, count: int) -> "Seeds":
        """Choose about `count` pixels. All three images have one size."""
        cell = max(1, min(round(math.sqrt(image.size / count)), *image.shape))
        dx, dy = (cv2.Sobel(image, cv2.CV_32F, *order, ksize=1, scale=0.5) for order in ((1, 0), (0, 1)))
        # Texture at the patch's very centre: texture at its rim may belong to a surface at another depth.
        strength = cv2.blur(dx * dx + dy * dy, (3, 3))
        if mask is not None:
            strength[cv2.erode(mask, np.ones((SIDE + 1, SIDE + 1), np.uint8)) == 0] = 0.0
        rows, columns = image.shape[0] // cell, image.shape[1] // cell
        tiles = strength[: rows * cell, : columns * cell].reshape(rows, cell, columns, cell)
        blocks = tiles.swapaxes(1, 2).reshape(rows, columns, cell * cell)
        row, column = np.nonzero(blocks.max(axis=2) > _MIN_GRADIENT**2)
        down, right = np.divmod(blocks.argmax(axis=2)[row, column], cell)
        u, v = column * cell + right, row * cell + down
        return Seeds(np.column_stack([u, v]).astype(float), rgb[v, u], (row, column), (rows, columns))

    def gradient(self, values: Array) -> Array:
        """Return how values, NaN where unknown, change with u and with v (n, 2), by a plane through each 5x5 cells."""
        known = np.isfinite(values)
        u, v, z = (self._on_grid(np.where(known, part, 0.0), 0.0) for part in (*self.uv_px.T, values))
        count = np.maximum(self._local_sum(self._on_grid(known, 0.0)), 1.0)
        mean_u, mean_v, mean_z = (self._local_sum(grid) / count for grid in (u, v, z))

        def scatter(a: Array, b: Array, mean_a: Array, mean_b: Array) -> Array:
            return self._local_sum(a * b) - count * mean_a * mean_b

        ridge = float(SIDE * SIDE)  # a few close neighbours say little about a slope
        uu, vv = scatter(u, u, mean_u, mean_u) + ridge, scatter(v, v, mean_v, mean_v) + ridge
        uv, uz, vz = scatter(u, v, mean_u, mean_v), scatter(u, z, mean_u, mean_z), scatter(v, z, mean_v, mean_z)
        return np.column_stack([vv * uz - uv * vz, uu * vz - uv * uz]) / (uu * vv - uv * uv)[:, None]

    def agrees_with_neighbours(self, values: Array) -> Array:
        """Tell which values have three like them within two cells. A false match seldom has."""
        padded = np.pad(self._on_grid(values, np.nan), 2, constant_values=np.nan)
        row, column = self.cells
        alike = sum(
            np.abs(padded[row + i, column + j] - values) < _NEIGHBOUR_TOLERANCE * values
            for i in range(5)
            for j in range(5)
        )
        return np.asarray(alike) > 3

    def _on_grid(self, values: Array, empty: float) -> Array:
        grid = np.full(self.grid_shape, empty)
        grid[self.cells] = values
        return grid

    def _local_sum(self, grid: Array) -> Array:
        return cv2.boxFilter(grid, -1, (5, 5), normalize=False, borderType=cv2.BORDER_CONSTANT)[self.cells]
