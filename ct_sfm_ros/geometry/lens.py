"""Lens kernels: from a point to its pixel and back, for any model."""

import math
from typing import TypeAlias

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import lens_models as models
from ct_sfm_ros.geometry.algebra import Vec, add, cross, dot, norm, put_vec, scale, vec_at
from ct_sfm_ros.geometry.lens_models import ATAN, EQUIDISTANT, RADTAN, RATIONAL, STRETCHED, UNIFIED
from ct_sfm_ros.jit import inner, kernel

Lens: TypeAlias = models.Lens
_MIN_COSINE = 0.02  # 89 degrees off the axis, where a perspective division stops being usable


@inner
def in_view(model: int, point: Vec) -> bool:
    """Tell whether the model can project a point at all; a fisheye sees a little behind itself."""
    return point[2] > (-0.3 if model == EQUIDISTANT or model >= UNIFIED else _MIN_COSINE) * norm(point)


@inner
def project(model: int, lens: Lens, point: Vec) -> models.Projected:
    """Return the pixel of a camera-frame point and the pixel's gradients."""
    if model == EQUIDISTANT:
        mx, my, dx, dy = models.equidistant(lens[4], lens[5], lens[6], lens[7], point)
    elif model == STRETCHED:
        mx, my, dx, dy = models.stretched(lens, point)
    elif model > ATAN:
        mx, my, dx, dy = models.general(model, lens, point)
    else:
        w = 1.0 / point[2]
        x, y = point[0] * w, point[1] * w
        mx, my, xx, xy, yy = models.radtan(lens, x, y) if model == RADTAN else models.atan(lens, x, y)
        dx = (w * xx, w * xy, -w * (xx * x + xy * y))
        dy = (w * xy, w * yy, -w * (xy * x + yy * y))
    return lens[0] * mx + lens[2], lens[1] * my + lens[3], scale(lens[0], dx), scale(lens[1], dy)


@inner
def bearing_by_pixel(bearing: Vec, du: Vec, dv: Vec) -> tuple[Vec, Vec]:
    """Invert a projection's gradients: return how a unit bearing moves with u and with v."""
    volume = dot(bearing, cross(du, dv))
    return scale(1.0 / volume, cross(dv, bearing)), scale(1.0 / volume, cross(bearing, du))


@inner
def unproject(model: int, lens: Lens, u: float, v: float) -> Vec:
    """Return the unit bearing of a pixel by Newton's method, or NaN where the lens has none."""
    bearing = ((u - lens[2]) / lens[0], (v - lens[3]) / lens[1], 1.0)
    if model == EQUIDISTANT:  # this start saves half the steps
        angle = math.hypot(bearing[0], bearing[1]) + 1e-12
        bearing = bearing[0], bearing[1], angle / math.tan(min(angle, 1.4))
    for _ in range(30):
        bearing = scale(1.0 / norm(bearing), bearing)
        at_u, at_v, du, dv = project(model, lens, bearing)
        if abs(u - at_u) + abs(v - at_v) < 1e-9:
            return bearing
        by_u, by_v = bearing_by_pixel(bearing, du, dv)
        step = add(scale(u - at_u, by_u), scale(v - at_v, by_v))
        bearing = add(bearing, scale(min(1.0, 0.2 / norm(step)), step))
    return math.nan, math.nan, math.nan


@inner
def _general_by_lens(model: int, lens: Lens, point: Vec, out: Array) -> None:
    depth, _, by_first, by_second = models.divisor(model, lens, point)
    x, y = point[0] / depth, point[1] / depth
    if model > UNIFIED:
        out[0, 4], out[1, 4] = -x * by_first / depth, -y * by_first / depth
        out[0, 5], out[1, 5] = -x * by_second / depth, -y * by_second / depth
        return
    gain, by_r2, by_radial, by_skew, below = models.brown_terms(model, lens, x, y)
    r2 = x * x + y * y
    for axis, m, tangential in ((0, x, lens[7]), (1, y, lens[6])):
        by_k1 = m * by_radial * r2 / below
        out[axis, 4], out[axis, 5], out[axis, 8] = by_k1, by_k1 * r2, by_k1 * r2 * r2
        out[axis, 6], out[axis, 7] = m * by_skew * y, m * by_skew * x
        out[axis, 7 - axis] += r2
        if model == RATIONAL:
            by_k4 = -by_k1 * (gain - by_skew * (lens[6] * y + lens[7] * x))
            out[axis, 9], out[axis, 10], out[axis, 11] = by_k4, by_k4 * r2, by_k4 * r2 * r2
        if model == UNIFIED:  # xi only shrinks (x, y)
            by_size = m * (gain + 2.0 * r2 * by_r2 + by_skew * (lens[6] * y + lens[7] * x)) + 2.0 * r2 * tangential
            out[axis, 8] = -by_size * by_first / depth


@inner
def _stretched_by_lens(lens: Lens, point: Vec, out: Array) -> None:
    x, y, _, _ = models.equidistant(0.0, 0.0, 0.0, 0.0, point)
    angle_sq = x * x + y * y
    gain = 1.0 + lens[4] * angle_sq
    mx, my = gain * x + lens[5], gain * y
    _, _, xx, yx, yy = models.stretch(lens, mx, my)
    out[0, 4], out[1, 4] = angle_sq * xx * x, angle_sq * (yx * x + yy * y)
    out[0, 5], out[1, 5] = xx, yx
    out[0, 6], out[0, 7], out[0, 8] = mx * abs(mx), mx**3, mx**5
    out[1, 9], out[1, 10], out[1, 11] = my * mx * mx, my**3, my**3 * mx * mx


@inner
def pixel_by_lens(model: int, lens: Lens, point: Vec, out: Array) -> None:
    """Write the derivative of a point's pixel by the lens's numbers into `out` (2, 12)."""
    u, v, _, _ = project(model, lens, point)
    for k in range(12):
        out[0, k] = out[1, k] = 0.0
    out[0, 0], out[1, 1] = (u - lens[2]) / lens[0], (v - lens[3]) / lens[1]
    out[0, 2] = out[1, 3] = 1.0
    if model == EQUIDISTANT:
        r = max(math.hypot(point[0], point[1]), 1e-12)
        angle = math.atan2(r, point[2])
        power = angle / r
        for k in range(4, 8):
            power *= angle * angle
            out[0, k], out[1, k] = power * point[0], power * point[1]
    elif model == STRETCHED:
        _stretched_by_lens(lens, point, out)
    elif model != ATAN:
        _general_by_lens(model, lens, point, out)
    else:
        x, y = point[0] / point[2], point[1] / point[2]
        mx, my, xx, xy, yy = models.atan(lens, x, y)
        dx, dy, strength = x - lens[4], y - lens[5], lens[6]
        shrink = 1.0 / (1.0 + strength * strength * (dx * dx + dy * dy))
        out[0, 4], out[0, 5], out[1, 4], out[1, 5] = 1.0 - xx, -xy, -xy, 1.0 - yy
        if strength != 0.0:
            out[0, 6] = (shrink * dx - mx + lens[4]) / strength
            out[1, 6] = (shrink * dy - my + lens[5]) / strength
    for k in range(4, 12):
        out[0, k] *= lens[0]
        out[1, k] *= lens[1]


@kernel
def project_all(model: int, lens: Lens, points: Array) -> Array:
    pixels = np.empty((len(points), 2))
    for i in range(len(points)):
        point = vec_at(points, i)
        pixels[i, 0] = pixels[i, 1] = math.nan
        if in_view(model, point):
            pixels[i, 0], pixels[i, 1], _, _ = project(model, lens, point)
    return pixels


@kernel
def unproject_all(model: int, lens: Lens, pixels: Array) -> Array:
    bearings = np.empty((len(pixels), 3))
    for i in range(len(pixels)):
        put_vec(bearings, i, unproject(model, lens, pixels[i, 0], pixels[i, 1]))
    return bearings
