"""Finding a keyframe's patches in a later image, along the short stretch of epipolar curve where they can be."""

import math

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.jit import inner, kernel

SIDE = 8
_AREA = SIDE * SIDE
_HALF = 0.5 * (SIDE - 1)
_SEARCH_STEP_PX = 1.4
_MAX_STEPS = 48
_MIN_CORRELATION = 0.85
_ACROSS_SIGMA_PX = 0.5  # of the epipolar curve's position; this is what pins a patch that shows a mere edge


@inner
def _warp(image: Array, u: float, v: float, back: Array, out: Array) -> bool:
    """Sample a patch, with a rim for gradients, as the other image would show it. False if it is outside."""
    reach = _HALF + 1.0
    reach_u, reach_v = reach * (abs(back[0, 0]) + abs(back[0, 1])), reach * (abs(back[1, 0]) + abs(back[1, 1]))
    if not (reach_u <= u < image.shape[1] - 1.01 - reach_u and reach_v <= v < image.shape[0] - 1.01 - reach_v):
        return False
    for i in range(SIDE + 2):
        for j in range(SIDE + 2):
            x = u + back[0, 0] * (j - reach) + back[0, 1] * (i - reach)
            y = v + back[1, 0] * (j - reach) + back[1, 1] * (i - reach)
            column, row = np.uint32(x), np.uint32(y)
            top = image[row, column] + (x - column) * (image[row, column + 1] - image[row, column])
            bottom = image[row + 1, column] + (x - column) * (image[row + 1, column + 1] - image[row + 1, column])
            out[i, j] = top + (y - row) * (bottom - top)
    return True


@inner
def _describe(rimmed: Array, template: Array) -> tuple[float, float, float]:
    """Fill `template` with the patch at unit length and its two gradients, and return their products xx, xy, yy.

    All three have zero mean and the gradients are orthogonal to the patch, so gain and offset drop out.
    """
    for i in range(SIDE):
        for j in range(SIDE):
            template[0, i * SIDE + j] = rimmed[i + 1, j + 1]
            template[1, i * SIDE + j] = 0.5 * (rimmed[i + 1, j + 2] - rimmed[i + 1, j])
            template[2, i * SIDE + j] = 0.5 * (rimmed[i + 2, j + 1] - rimmed[i, j + 1])
    for k in range(3):
        mean = np.float32(0.0)
        for i in range(_AREA):
            mean += template[k, i]
        for i in range(_AREA):
            template[k, i] -= mean / np.float32(_AREA)
    gain = 1.0 / math.sqrt(_dot(template, 0, 0) + 1e-6)
    along_x, along_y = gain * gain * _dot(template, 0, 1), gain * gain * _dot(template, 0, 2)
    for i in range(_AREA):
        template[1, i] = gain * (template[1, i] - along_x * template[0, i])
        template[2, i] = gain * (template[2, i] - along_y * template[0, i])
        template[0, i] *= gain
    return _dot(template, 1, 1), _dot(template, 1, 2), _dot(template, 2, 2)


@inner
def _dot(template: Array, a: int, b: int) -> float:
    total = np.float32(0.0)
    for i in range(_AREA):
        total += template[a, i] * template[b, i]
    return float(total)


@inner
def _compare(image: Array, u: float, v: float, template: Array) -> tuple[float, float, float]:
    """Return the correlation of the image around a pixel with the patch and its gradients; -1 if outside."""
    x, y = u - _HALF, v - _HALF
    if not (0.0 <= x < image.shape[1] - SIDE and 0.0 <= y < image.shape[0] - SIDE):
        return -1.0, 0.0, 0.0
    column, row = np.uint32(x), np.uint32(y)
    right, down = np.float32(x - column), np.float32(y - row)
    level = image[row + SIDE // 2, column + SIDE // 2]  # taken off, so that the sum of squares keeps its digits
    total = squares = patch = by_x = by_y = np.float32(0.0)
    for i in range(SIDE):
        for j in range(SIDE):
            r, c = np.uint32(row + i), np.uint32(column + j)
            top = image[r, c] + right * (image[r, c + 1] - image[r, c])
            bottom = image[r + 1, c] + right * (image[r + 1, c + 1] - image[r + 1, c])
            value = top + down * (bottom - top) - level
            total += value
            squares += value * value
            patch += value * template[0, i * SIDE + j]
            by_x += value * template[1, i * SIDE + j]
            by_y += value * template[2, i * SIDE + j]
    gain = 1.0 / math.sqrt(abs(squares - total * total / _AREA) + 1e-6)
    return gain * float(patch), gain * float(by_x), gain * float(by_y)


@inner
def _search(image: Array, template: Array, stretch: Array) -> tuple[float, float, float]:
    """Return the best correlation between two pixels and where it is; -1 if another place is about as good."""
    du, dv = stretch[1, 0] - stretch[0, 0], stretch[1, 1] - stretch[0, 1]
    steps = min(int(math.hypot(du, dv) / _SEARCH_STEP_PX) + 1, _MAX_STEPS)
    best, rival, where = -1.0, -1.0, 0.5 / steps
    earlier = latest = -1.0
    for step in range(steps + 1):
        share = (step + 0.5) / steps
        value = -1.0
        if step < steps:
            value = _compare(image, stretch[0, 0] + share * du, stretch[0, 1] + share * dv, template)[0]
        if latest >= earlier and latest > value:  # a peak
            rival = max(rival, min(best, latest))
            if latest > best:
                best, where = latest, share - 1.0 / steps
        earlier, latest = latest, value
    return best if 1.0 - rival > 1.5 * (1.0 - best) else -1.0, stretch[0, 0] + where * du, stretch[0, 1] + where * dv


@kernel
def match_patches(
    keyframe: Array, image: Array, uv_px: Array, back: Array, stretches: Array, along: Array, out: Array
) -> None:
    """Write u, v and the standard deviation along the curve into `out` (n, 3), for the patches that are found.

    `back` (n, 2, 2) maps offsets in the image to offsets in the keyframe. `stretches` (n, 2, 2) holds the two ends
    of each search, and `along` (n, 2) its unit direction. Both images are float32.
    """
    rimmed = np.empty((SIDE + 2, SIDE + 2), np.float32)
    template = np.empty((3, _AREA), np.float32)
    for n in range(len(uv_px)):
        if not _warp(keyframe, uv_px[n, 0], uv_px[n, 1], back[n], rimmed):
            continue
        xx, xy, yy = _describe(rimmed, template)
        correlation, u0, v0 = _search(image, template, stretches[n])
        if correlation < 0.6:
            continue
        ax, ay = along[n, 0], along[n, 1]
        u, v = u0, v0
        for _ in range(6):  # Gauss-Newton in both directions, with a weak pull towards the curve
            correlation, by_x, by_y = _compare(image, u, v, template)
            variance = 2.0 * max(1.0 - correlation, 1e-3) / (0.25 * _AREA)  # neighbouring pixels err together
            pull = variance / _ACROSS_SIGMA_PX**2
            across = (v - v0) * ax - (u - u0) * ay
            a, b, c = xx + pull * ay * ay, xy - pull * ax * ay, yy + pull * ax * ax
            by_x, by_y = by_x - pull * across * ay, by_y + pull * across * ax
            determinant = a * c - b * b
            du, dv = (b * by_y - c * by_x) / determinant, (b * by_x - a * by_y) / determinant
            u, v = u + du, v + dv
            if not (correlation > 0.5 and du * du + dv * dv < 4.0):
                break
            if du * du + dv * dv < 0.01:
                if correlation > _MIN_CORRELATION:
                    out[n, 0], out[n, 1] = u, v
                    out[n, 2] = math.sqrt(variance * (c * ax * ax - 2.0 * b * ax * ay + a * ay * ay) / determinant)
                break
