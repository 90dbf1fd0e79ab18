"""The image pyramid on which features are tracked, and how to read between its pixels."""

from typing import TypeAlias

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.jit import inner

LEVELS = 5
_HALF_BLUR_PX = 0.45  # what the smoothing of level 0 comes to at half the size; more would move the corners

Pyramid: TypeAlias = tuple[Array, ...]  # coordinate u of level 0 is (u - 0.5) / 2**k in level k > 0
Warp: TypeAlias = tuple[float, float, float, float, float, float]  # (x, y) -> (a x + b y + u, c x + d y + v)

_f32, _u32, _u64 = np.float32, np.uint32, np.uint64  # unsigned indices spare Numba's test for negative ones


def shrink_factor(shape: tuple[int, ...], max_size_px: int) -> int:
    """Return the power of two by which an image must shrink for its longer side to fit.

    A strip, as from a car's camera, counts as the 16:9 image of its area: it costs no more, and has no rows to spare.
    """
    factor, side_px = 1, min(max(shape), (16 / 9 * shape[0] * shape[1]) ** 0.5)
    while side_px > factor * max_size_px:
        factor *= 2
    return factor


def shrink(image: Array, factor: int) -> Array:
    """Average blocks of pixels. Pixel u of the result is at (u + 0.5) * factor - 0.5 in the input."""
    while factor > 1:
        height, width = image.shape[0] // 2, image.shape[1] // 2
        image = cv2.resize(image[: 2 * height, : 2 * width], (width, height), interpolation=cv2.INTER_AREA)
        factor //= 2
    return image


def build_pyramid(gray: Array) -> Pyramid:
    """Level 0 is the image itself, until it is `smoothed`."""
    levels = [gray, cv2.GaussianBlur(shrink(gray, 2), (3, 3), _HALF_BLUR_PX)]
    while len(levels) < LEVELS:
        levels.append(cv2.pyrDown(levels[-1]))
    return tuple(levels)


def smoothed(pyramid: Pyramid) -> Pyramid:
    """Make interpolation on level 0 accurate."""
    return cv2.GaussianBlur(pyramid[0], (3, 3), 0), *pyramid[1:]


def square(side: int) -> Array:
    """Return points (2, n) for `sample`, a pixel apart and by rows."""
    return np.ascontiguousarray(np.mgrid[:side, :side][::-1].reshape(2, -1) - 0.5 * (side - 1), np.float32)


def scratch(points: int) -> tuple[Array, Array]:
    """Return `work` and `cells` for `sample`."""
    return np.empty((3, points), np.float32), np.empty((2, points), np.uint32)


@inner
def sample(image: Array, xy: Array, warp: Warp, work: Array, cells: Array) -> int:
    """Interpolate the image at the warped points `xy` (2, n) into work[0], with mid-grey at zero.

    Points outside take the edge's value; their number is returned.
    Only the middle loop, which fetches the pixels, does not vectorise.
    """
    a, b, c, d = _f32(warp[0]), _f32(warp[1]), _f32(warp[2]), _f32(warp[3])
    centre_u, centre_v = _f32(warp[4]), _f32(warp[5])
    zero, right, bottom = _f32(0.0), _f32(image.shape[1] - 1.01), _f32(image.shape[0] - 1.01)
    outside = zero
    for k in range(xy.shape[1]):
        wanted_u, wanted_v = a * xy[0, k] + b * xy[1, k] + centre_u, c * xy[0, k] + d * xy[1, k] + centre_v
        u, v = wanted_u if wanted_u > zero else zero, wanted_v if wanted_v > zero else zero  # NaN becomes zero
        u, v = u if u < right else right, v if v < bottom else bottom
        outside += _f32((u != wanted_u) | (v != wanted_v))
        column, row = np.int32(u), np.int32(v)
        cells[0, k], cells[1, k] = column, row
        work[1, k], work[2, k] = u - _f32(column), v - _f32(row)
    one = _u64(1)
    for k in range(xy.shape[1]):
        x, y = _u64(cells[0, k]), _u64(cells[1, k])
        cells[0, k] = _u64(image[y, x]) | _u64(image[y, x + one]) << _u64(8)
        cells[1, k] = _u64(image[y + one, x]) | _u64(image[y + one, x + one]) << _u64(8)
    for k in range(xy.shape[1]):
        top, under = _f32(np.uint8(cells[0, k])), _f32(np.uint8(cells[1, k]))
        top += work[1, k] * (_f32(np.uint8(cells[0, k] >> _u32(8))) - top)
        under += work[1, k] * (_f32(np.uint8(cells[1, k] >> _u32(8))) - under)
        work[0, k] = top + work[2, k] * (under - top) - _f32(128.0)
    return int(outside)
