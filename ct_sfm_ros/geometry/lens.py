"""Lens kernels. A lens is nine numbers: fx, fy, cx, cy and five distortion coefficients."""

import math
from typing import TypeAlias

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry.algebra import Vec, add, cross, dot, norm, put_vec, scale, vec_at
from ct_sfm_ros.jit import inner, kernel

Lens: TypeAlias = tuple[float, float, float, float, float, float, float, float, float]
Projected: TypeAlias = tuple[float, float, Vec, Vec]  # u, v and their gradients by the point

RADTAN, EQUIDISTANT, ATAN = 0, 1, 2
_MIN_COSINE = 0.02  # 89 degrees off the axis, where a perspective division stops being usable


@inner
def _radtan(lens: Lens, x: float, y: float) -> tuple[float, float, float, float, float]:
    """Distort a point of the plane z = 1; return it and its symmetric Jacobian (xx, xy, yy)."""
    k1, k2, p1, p2, k3 = lens[4:]
    r2 = x * x + y * y
    gain = 1.0 + r2 * (k1 + r2 * (k2 + r2 * k3))
    slope = 2.0 * (k1 + r2 * (2.0 * k2 + 3.0 * r2 * k3))
    return (
        x * gain + 2.0 * p1 * x * y + p2 * (r2 + 2.0 * x * x),
        y * gain + 2.0 * p2 * x * y + p1 * (r2 + 2.0 * y * y),
        gain + slope * x * x + 2.0 * p1 * y + 6.0 * p2 * x,
        slope * x * y + 2.0 * p1 * x + 2.0 * p2 * y,
        gain + slope * y * y + 2.0 * p2 * x + 6.0 * p1 * y,
    )


@inner
def _atan(lens: Lens, x: float, y: float) -> tuple[float, float, float, float, float]:
    """As `_radtan`, for the atan model with a centre of distortion."""
    dx, dy, strength = x - lens[4], y - lens[5], lens[6]
    r2 = dx * dx + dy * dy
    s = strength * math.sqrt(r2)
    if abs(s) < 1e-6:  # atan(s) / s is 0/0 at the centre
        return x, y, 1.0, 0.0, 1.0
    gain = math.atan(s) / s
    slope = (1.0 / (1.0 + s * s) - gain) / r2
    return lens[4] + gain * dx, lens[5] + gain * dy, gain + slope * dx * dx, slope * dx * dy, gain + slope * dy * dy


@inner
def _equidistant(lens: Lens, point: Vec) -> Projected:
    x, y, z = point
    k1, k2, k3, k4 = lens[4:8]
    r2 = x * x + y * y
    if r2 < 1e-14 * z * z:  # on the axis the lens is a pinhole
        return x / z, y / z, (1.0 / z, 0.0, 0.0), (0.0, 1.0 / z, 0.0)
    r = math.sqrt(r2)
    angle = math.atan2(r, z)
    a2 = angle * angle
    gain = angle * (1.0 + a2 * (k1 + a2 * (k2 + a2 * (k3 + a2 * k4)))) / r
    rate = (1.0 + a2 * (3.0 * k1 + a2 * (5.0 * k2 + a2 * (7.0 * k3 + a2 * 9.0 * k4)))) / (r2 + z * z)
    slope = (rate * z - gain) / r2
    return (
        gain * x,
        gain * y,
        (gain + slope * x * x, slope * x * y, -rate * x),
        (slope * x * y, gain + slope * y * y, -rate * y),
    )


@inner
def in_view(model: int, point: Vec) -> bool:
    """Tell whether the model can project a point at all; a fisheye sees a little behind itself."""
    return point[2] > (-0.3 if model == EQUIDISTANT else _MIN_COSINE) * norm(point)


@inner
def project(model: int, lens: Lens, point: Vec) -> Projected:
    """Return the pixel of a camera-frame point and the pixel's gradients."""
    if model == EQUIDISTANT:
        mx, my, dx, dy = _equidistant(lens, point)
    else:
        w = 1.0 / point[2]
        x, y = point[0] * w, point[1] * w
        mx, my, xx, xy, yy = _radtan(lens, x, y) if model == RADTAN else _atan(lens, x, y)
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
def pixel_by_lens(model: int, lens: Lens, point: Vec, out: Array) -> None:
    """Write the derivative of a point's pixel by the nine lens numbers into `out` (2, 9)."""
    u, v, _, _ = project(model, lens, point)
    for k in range(9):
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
    elif model == RADTAN:
        x, y = point[0] / point[2], point[1] / point[2]
        r2 = x * x + y * y
        out[0, 4], out[0, 5], out[0, 8] = x * r2, x * r2 * r2, x * r2 * r2 * r2
        out[1, 4], out[1, 5], out[1, 8] = y * r2, y * r2 * r2, y * r2 * r2 * r2
        out[0, 6], out[0, 7] = 2.0 * x * y, r2 + 2.0 * x * x
        out[1, 6], out[1, 7] = r2 + 2.0 * y * y, 2.0 * x * y
    else:
        x, y = point[0] / point[2], point[1] / point[2]
        mx, my, xx, xy, yy = _atan(lens, x, y)
        dx, dy, strength = x - lens[4], y - lens[5], lens[6]
        shrink = 1.0 / (1.0 + strength * strength * (dx * dx + dy * dy))
        out[0, 4], out[0, 5], out[1, 4], out[1, 5] = 1.0 - xx, -xy, -xy, 1.0 - yy
        if strength != 0.0:
            out[0, 6] = (shrink * dx - mx + lens[4]) / strength
            out[1, 6] = (shrink * dy - my + lens[5]) / strength
    for k in range(4, 9):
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
