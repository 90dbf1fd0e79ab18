"""A mesh as a camera sees it."""

import math

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.jit import kernel
from ct_sfm_ros.results import Mesh


def draw(mesh: Mesh, uv_px: Array, range_m: Array, size: tuple[int, int]) -> tuple[Array, Array]:
    """Given each vertex's pixel and range, return each pixel's range and colour; NaN and black where there is none.

    A triangle is seen only from its front, so a room can be looked into from outside.
    """
    nearest = np.zeros((size[1], size[0], 4), np.float32)
    corners = np.column_stack([uv_px, 1.0 / range_m, mesh.rgb]).astype(float)
    _fill(corners, np.ascontiguousarray(mesh.triangles, np.int32), nearest)
    return 1.0 / np.where(nearest[..., 0] > 0.0, nearest[..., 0], np.nan), np.rint(nearest[..., 1:]).astype(np.uint8)


@kernel
def _fill(corners: Array, triangles: Array, nearest: Array) -> None:
    height, width, _ = nearest.shape
    for n in range(len(triangles)):
        a, b, c = corners[triangles[n, 0]], corners[triangles[n, 1]], corners[triangles[n, 2]]
        left, right = min(a[0], b[0], c[0]), max(a[0], b[0], c[0])
        top, bottom = min(a[1], b[1], c[1]), max(a[1], b[1], c[1])
        area = (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
        if not (area < 0.0 and right - left < width and bottom - top < height and abs(left) + abs(top) < 1e6):
            continue
        for v in range(max(math.ceil(top), 0), min(math.floor(bottom) + 1, height)):
            for u in range(max(math.ceil(left), 0), min(math.floor(right) + 1, width)):
                of_b = ((u - a[0]) * (c[1] - a[1]) - (v - a[1]) * (c[0] - a[0])) / area
                of_c = ((b[0] - a[0]) * (v - a[1]) - (b[1] - a[1]) * (u - a[0])) / area
                of_a = 1.0 - of_b - of_c
                if min(of_a, of_b, of_c) > -1e-9 and of_a * a[2] + of_b * b[2] + of_c * c[2] > nearest[v, u, 0]:
                    for k in range(4):
                        nearest[v, u, k] = of_a * a[2 + k] + of_b * b[2 + k] + of_c * c[2 + k]
