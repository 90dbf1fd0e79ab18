"""Pyramidal Lucas-Kanade flow. Unlike OpenCV's, it allows for a known change of shape and any change of exposure."""

import math

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.frontend.pyramid import Pyramid, sample, square
from ct_sfm_ros.jit import inner, kernel

_SIDE = 8  # of the window, in pixels of each level
_AREA = _SIDE * _SIDE
_WIDE = _SIDE + 2  # with a rim for the gradients
_ITERATIONS = 8
_SETTLED_PX = 0.2  # the error that remains is a fraction of the last step
_ALIKE = 0.8  # correlation
_DAMPING = 20.0  # keeps a flat or one-sided window from sliding
_f32 = np.float32
_WINDOW_XY, _WIDE_XY = square(_SIDE), square(_WIDE)


def flow(before: Pyramid, after: Pyramid, from_px: Array, guess_px: Array, shapes: Array, coarsest: int) -> Array:
    """Return where points of one image are in another, searching from their guesses down to level 1.

    `shapes` (n, 2, 2) map small offsets in `before` to offsets in `after`.
    """
    return _search(before[1:], after[1:], from_px, guess_px.copy(), shapes, coarsest, coarsest)[0]


def nearby(before: Pyramid, after: Pyramid, from_px: Array, guess_px: Array, shapes: Array) -> tuple[Array, Array]:
    """A `flow` for good guesses, which takes level 2 only where level 1 fails. Also return which points look alike."""
    return _search(before[1:], after[1:], from_px, guess_px.copy(), shapes, 1, 2)


@kernel
def _search(
    before: Pyramid, after: Pyramid, from_px: Array, to_px: Array, shapes: Array, first: int, coarsest: int
) -> tuple[Array, Array]:
    """Improve `to_px`, from level `first` and if need be from the `coarsest`. The pyramids lack level 0."""
    is_alike, window = np.empty(len(from_px), np.bool_), np.empty((3, _AREA), np.float32)
    work, cells = np.empty((3, _WIDE * _WIDE), np.float32), np.empty((2, _WIDE * _WIDE), np.uint32)
    xy, wide_xy = _WINDOW_XY.copy(), _WIDE_XY.copy()  # over a constant, the compiler unrolls and does not vectorise
    for i in range(len(from_px)):
        a, b, c, d = shapes[i, 0, 0], shapes[i, 0, 1], shapes[i, 1, 0], shapes[i, 1, 1]
        area, likeness = max(a * d - b * c, 1e-6), 0.0
        u_px, v_px = to_px[i, 0], to_px[i, 1]
        for start in range(first, coarsest + 1):
            u_px, v_px = to_px[i, 0] - 0.5, to_px[i, 1] - 0.5
            for level in range(start, 0, -1):
                size = float(1 << level)
                from_u, from_v = (from_px[i, 0] - 0.5) / size, (from_px[i, 1] - 0.5) / size
                sample(
                    before[level - 1], wide_xy, (d / area, -b / area, -c / area, a / area, from_u, from_v), work, cells
                )
                u, v, likeness = _descend(after[level - 1], u_px / size, v_px / size, xy, window, work, cells)
                u_px, v_px = size * u, size * v
            if likeness > _ALIKE:
                break
        to_px[i, 0], to_px[i, 1], is_alike[i] = u_px + 0.5, v_px + 0.5, likeness > _ALIKE
    return to_px, is_alike


@inner
def _descend(
    image: Array, u: float, v: float, xy: Array, window: Array, work: Array, cells: Array
) -> tuple[float, float, float]:
    """Return where the wide window in `work` fits the image near (u, v), and its correlation there."""
    energy, uu, uv, vv = _describe(work, window)
    determinant, likeness = uu * vv - uv * uv, 0.0
    for _ in range(_ITERATIONS):
        sample(image, xy, (1.0, 0.0, 0.0, 1.0, u, v), work, cells)
        pull_u, pull_v, likeness = _mismatch(window, energy, work)
        step_u, step_v = (vv * pull_u - uv * pull_v) / determinant, (uu * pull_v - uv * pull_u) / determinant
        u, v = u - step_u, v - step_v
        if step_u * step_u + step_v * step_v < _SETTLED_PX**2:
            break
    return u, v, likeness


@inner
def _describe(wide: Array, window: Array) -> tuple[float, float, float, float]:
    """Fill `window` with values and both gradients, less their means; return energy and structure tensor."""
    for y in range(_SIDE):
        for x in range(_SIDE):
            k, at = y * _SIDE + x, (y + 1) * _WIDE + x + 1
            window[0, k] = wide[0, at]
            window[1, k] = _f32(0.5) * (wide[0, at + 1] - wide[0, at - 1])
            window[2, k] = _f32(0.5) * (wide[0, at + _WIDE] - wide[0, at - _WIDE])
    mean = mean_u = mean_v = energy = uu = uv = vv = _f32(0.0)
    for k in range(_AREA):
        mean, mean_u, mean_v = mean + window[0, k], mean_u + window[1, k], mean_v + window[2, k]
    share = _f32(1.0 / _AREA)
    for k in range(_AREA):
        value, du, dv = window[0, k] - share * mean, window[1, k] - share * mean_u, window[2, k] - share * mean_v
        window[0, k], window[1, k], window[2, k] = value, du, dv
        energy, uu, uv, vv = energy + value * value, uu + du * du, uv + du * dv, vv + dv * dv
    return float(energy), float(uu) + _DAMPING, float(uv), float(vv) + _DAMPING


@inner
def _mismatch(window: Array, energy: float, seen: Array) -> tuple[float, float, float]:
    """Return the gradients times the difference, after giving `seen` the window's contrast; and the correlation."""
    total = square = shared = seen_u = seen_v = own_u = own_v = _f32(0.0)
    for k in range(_AREA):
        value = seen[0, k]
        total, square, shared = total + value, square + value * value, shared + value * window[0, k]
        seen_u, seen_v = seen_u + value * window[1, k], seen_v + value * window[2, k]
        own_u, own_v = own_u + window[0, k] * window[1, k], own_v + window[0, k] * window[2, k]
    gain = math.sqrt((energy + _AREA) / (abs(square - total * total / _AREA) + _AREA))
    return float(gain * seen_u - own_u), float(gain * seen_v - own_v), float(gain * (shared + _AREA) / (energy + _AREA))
