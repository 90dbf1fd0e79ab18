"""Aligns each feature with its first view, so that errors do not add up from frame to frame.

Inverse compositional alignment (Baker and Matthews, IJCV 2004) of an affine warp. The appearance may change
by gain, offset and a little blur in any direction, which covers exposure, motion and a change of scale.
"""

import math

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.frontend.linear import invert
from ct_sfm_ros.frontend.pyramid import sample, scratch, square
from ct_sfm_ros.jit import inner, kernel

RADIUS_PX = 11
_SIDE = 2 * RADIUS_PX + 3  # with a rim for the gradients
_GAIN = 6  # terms 0-1 shift the patch, 2-5 shape it; then come gain, offset and three of blur
_TERMS = 11
_ITERATIONS = 8
_POINTS = 192  # a whole number of vector registers
_SETTLED_PX = 0.06
# Springs, in squared grey levels, that hold the shape where a plain corner leaves it open.
_STIFFNESS = np.array([1.0, 1.0, *[4e3] * 4, 1e-3, 1e-3, 1.0, 1.0, 1.0])
_f32 = np.float32


def _pattern() -> Array:
    """Return a disc of every second pixel: neighbours share their noise, so width is worth more than density."""
    y, x = np.mgrid[-RADIUS_PX : RADIUS_PX + 1, -RADIUS_PX : RADIUS_PX + 1].reshape(2, -1)
    chosen = np.sort(np.lexsort((x * x + y * y, (x + y + 1) % 2))[:_POINTS])
    return np.array([x[chosen], y[chosen]], np.float32)


class Patches:
    """A store of first views, addressed by slot."""

    def __init__(self, capacity: int) -> None:
        self._xy, self._square_xy = _pattern(), square(_SIDE)
        self._basis = np.zeros((capacity, _TERMS, _POINTS), np.float32)
        self._inverse = np.zeros((capacity, _TERMS, _TERMS))  # of each basis's normal matrix
        self._work, self._cells = scratch(_POINTS)

    def capture(self, image: Array, slots: Array, uv_px: Array) -> None:
        """Store the views round these points."""
        _capture(image, self._xy, self._square_xy, self._basis, self._inverse, slots, uv_px)

    def align(self, image: Array, slots: Array, uv_px: Array, shapes: Array) -> Array:
        """Improve the points and their shapes (n, 2, 2), from first view to image, in place; return the misfits.

        A misfit is the RMS difference that remains, over the patch's contrast. It is infinite if there is no match.
        """
        misfit, vectors = np.full(len(slots), math.inf), np.zeros((3, _TERMS))
        _align(
            image, self._xy, self._basis, self._inverse, slots, uv_px, shapes, misfit, self._work, self._cells, *vectors
        )
        return misfit


@kernel
def _capture(
    image: Array, xy: Array, square_xy: Array, basis: Array, inverse: Array, slots: Array, uv_px: Array
) -> None:
    """Fill the slots' bases and inverses."""
    count, half = xy.shape[1], _f32(0.5)
    work, cells = np.empty((3, _SIDE**2), np.float32), np.empty((2, _SIDE**2), np.uint32)
    near = np.empty((9, count), np.float32)  # each point's 3x3 neighbourhood, by rows
    for i in range(len(slots)):
        slot = slots[i]
        sample(image, square_xy, (1.0, 0.0, 0.0, 1.0, uv_px[i, 0], uv_px[i, 1]), work, cells)
        for k in range(count):
            corner = int((xy[1, k] + RADIUS_PX) * _SIDE + xy[0, k] + RADIUS_PX)
            for j in range(9):
                near[j, k] = work[0, np.uint64(corner + j // 3 * _SIDE + j % 3)]
        terms, mean = basis[slot], _f32(0.0)
        for k in range(count):
            du, dv, x, y = half * (near[5, k] - near[3, k]), half * (near[7, k] - near[1, k]), xy[0, k], xy[1, k]
            terms[0, k], terms[1, k] = du, dv
            terms[2, k], terms[3, k], terms[4, k], terms[5, k] = du * x, du * y, dv * x, dv * y
            terms[6, k], terms[7, k], mean = near[4, k], 1.0, mean + near[4, k]
            terms[8, k] = near[3, k] + near[5, k] - near[4, k] - near[4, k]
            terms[9, k] = near[1, k] + near[7, k] - near[4, k] - near[4, k]
            terms[10, k] = near[0, k] + near[8, k] - near[2, k] - near[6, k]
        for k in range(count):
            terms[_GAIN, k] -= mean / _f32(count)
        for j in range(len(terms)):
            for m in range(j + 1):
                inverse[slot, j, m] = inverse[slot, m, j] = _dot(terms, j, terms, m)
            inverse[slot, j, j] += _STIFFNESS[j]
        invert(inverse[slot])


@kernel
def _align(
    image: Array,
    xy: Array,
    basis: Array,
    inverse: Array,
    slots: Array,
    uv_px: Array,
    shapes: Array,
    misfit: Array,
    work: Array,
    cells: Array,
    pull: Array,
    fit: Array,
    moved: Array,
) -> None:
    for i in range(len(slots)):
        slot, terms = slots[i], basis[slots[i]]
        a, b, c, d, u, v = shapes[i, 0, 0], shapes[i, 0, 1], shapes[i, 1, 0], shapes[i, 1, 1], uv_px[i, 0], uv_px[i, 1]
        moved[2] = moved[3] = moved[4] = moved[5] = 0.0
        last_x = last_y = 0.0
        for _ in range(_ITERATIONS):
            outside = sample(image, xy, (a, b, c, d, u, v), work, cells)
            for j in range(len(fit)):
                pull[j] = _dot(terms, j, work, 0) - _STIFFNESS[j] * moved[j]  # a spring to the expected shape
            for j in range(len(fit)):
                total = 0.0
                for k in range(len(fit)):
                    total += inverse[slot, j, k] * pull[k]
                fit[j] = total
            if not fit[_GAIN] > 0.1:
                break
            # A view sharper than the first makes the steps overshoot, so a step back is shortened.
            stride = 0.6 if fit[0] * last_x + fit[1] * last_y < 0.0 else 1.0
            last_x, last_y, rate = fit[0], fit[1], stride / fit[_GAIN]
            x, y = rate * fit[0], rate * fit[1]
            da, db, dc, dd = rate * fit[2], rate * fit[3], rate * fit[4], rate * fit[5]
            u, v = u - a * x - b * y, v - c * x - d * y
            a, b, c, d = a - a * da - b * dc, b - a * db - b * dd, c - c * da - d * dc, d - c * db - d * dd
            for j in range(2, _GAIN):
                moved[j] += stride * fit[j]
            if x * x + y * y + 8.0 * (da * da + db * db + dc * dc + dd * dd) < _SETTLED_PX**2:
                if outside == 0:
                    misfit[i] = _misfit(terms, fit, work)
                break
        shapes[i, 0, 0], shapes[i, 0, 1], shapes[i, 1, 0], shapes[i, 1, 1], uv_px[i, 0], uv_px[i, 1] = a, b, c, d, u, v


@inner
def _dot(first: Array, row: int, second: Array, other_row: int) -> float:
    total = _f32(0.0)
    for k in range(first.shape[1]):
        total += first[row, k] * second[other_row, k]
    return float(total)


@inner
def _misfit(terms: Array, fit: Array, work: Array) -> float:
    for j in range(len(fit)):
        weight = _f32(fit[j])
        for k in range(work.shape[1]):
            work[0, k] -= weight * terms[j, k]
    return math.sqrt(_dot(work, 0, work, 0) / _dot(terms, _GAIN, terms, _GAIN)) / fit[_GAIN]
