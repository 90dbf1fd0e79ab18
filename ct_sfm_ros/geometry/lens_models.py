"""The formula of each lens model, with its derivatives, before the focal length and the centre are applied."""

import math
from typing import TypeAlias

from ct_sfm_ros.geometry.algebra import Vec, add, norm, scale
from ct_sfm_ros.jit import inner

# fx, fy, cx, cy, and eight coefficients
Lens: TypeAlias = tuple[float, float, float, float, float, float, float, float, float, float, float, float]
Projected: TypeAlias = tuple[float, float, Vec, Vec]  # u, v and their gradients by the point

RADTAN, EQUIDISTANT, ATAN, RATIONAL, MODIFIED_RADTAN, UNIFIED, EXTENDED_UNIFIED, DOUBLE_SPHERE, STRETCHED = range(9)


@inner
def radtan(lens: Lens, x: float, y: float) -> tuple[float, float, float, float, float]:
    """Distort a point of the plane z = 1; return it and its symmetric Jacobian (xx, xy, yy)."""
    k1, k2, p1, p2, k3 = lens[4:9]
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
def atan(lens: Lens, x: float, y: float) -> tuple[float, float, float, float, float]:
    """As `radtan`, for the atan model with a centre of distortion."""
    dx, dy, strength = x - lens[4], y - lens[5], lens[6]
    r2 = dx * dx + dy * dy
    s = strength * math.sqrt(r2)
    if abs(s) < 1e-6:  # atan(s) / s is 0/0 at the centre
        return x, y, 1.0, 0.0, 1.0
    gain = math.atan(s) / s
    slope = (1.0 / (1.0 + s * s) - gain) / r2
    return lens[4] + gain * dx, lens[5] + gain * dy, gain + slope * dx * dx, slope * dx * dy, gain + slope * dy * dy


@inner
def equidistant(k1: float, k2: float, k3: float, k4: float, point: Vec) -> Projected:
    x, y, z = point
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
def stretch(lens: Lens, x: float, y: float) -> tuple[float, float, float, float, float]:
    """Widen a picture, the more towards its sides. Return the point and the Jacobian (xx, yx, yy).

    `x` counts from the middle of the warp. GoPro's SuperView also bends the rows a little.
    """
    _, _, a1, a2, a4, b1, b2, b3 = lens[4:]
    r, x2, y2 = abs(x), x * x, y * y
    return (
        x * (1.0 + a1 * r + x2 * (a2 + a4 * x2)),
        y * (1.0 + b1 * x2 + y2 * (b2 + b3 * x2)),
        1.0 + 2.0 * a1 * r + x2 * (3.0 * a2 + 5.0 * a4 * x2),
        2.0 * x * y * (b1 + b3 * y2),
        1.0 + b1 * x2 + 3.0 * y2 * (b2 + b3 * x2),
    )


@inner
def stretched(lens: Lens, point: Vec) -> Projected:
    """A fisheye with one coefficient, whose axis lies beside the middle of a `stretch`."""
    x, y, dx, dy = equidistant(lens[4], 0.0, 0.0, 0.0, point)
    x, y, xx, yx, yy = stretch(lens, x + lens[5], y)
    return x, y, scale(xx, dx), add(scale(yx, dx), scale(yy, dy))


@inner
def brown_terms(model: int, lens: Lens, x: float, y: float) -> tuple[float, float, float, float, float]:
    """Write the relatives of radtan as (x, y) gain + (p2, p1) r², and return the gain.

    Then its derivatives by r², by the radial polynomial and by p1 y + p2 x, and the polynomial's denominator.
    """
    k1, k2, p1, p2, k3, k4, k5, k6 = lens[4:]
    k3 = 0.0 if model == UNIFIED else k3  # which keeps xi there
    r2, skew = x * x + y * y, p1 * y + p2 * x
    below = 1.0 + r2 * (k4 + r2 * (k5 + r2 * k6))
    radial = (1.0 + r2 * (k1 + r2 * (k2 + r2 * k3))) / below
    slope = (k1 + r2 * (2.0 * k2 + 3.0 * r2 * k3) - radial * (k4 + r2 * (2.0 * k5 + 3.0 * r2 * k6))) / below
    by_skew, by_radial = 2.0, 1.0
    if model == MODIFIED_RADTAN:  # librealsense applies the tangential terms after the radial ones
        by_skew, by_radial = 2.0 * radial * radial, 1.0 + 4.0 * radial * skew
    return radial + by_skew * skew, by_radial * slope, by_radial, by_skew, below


@inner
def divisor(model: int, lens: Lens, point: Vec) -> tuple[float, Vec, float, float]:
    """Return what stands for z in the perspective division, and its derivatives by the point and two coefficients.

    The spherical models are those of Usenko et al., "The Double Sphere Camera Model".
    """
    x, y, z = point
    if model < UNIFIED:
        return z, (0.0, 0.0, 1.0), 0.0, 0.0
    r2 = x * x + y * y
    if model == EXTENDED_UNIFIED:
        alpha, beta = lens[4:6]
        d = math.sqrt(beta * r2 + z * z)
        by_point = (alpha * beta * x / d, alpha * beta * y / d, alpha * z / d + 1.0 - alpha)
        return alpha * d + (1.0 - alpha) * z, by_point, d - z, 0.5 * alpha * r2 / d
    xi, alpha = (lens[8], 0.0) if model == UNIFIED else lens[4:6]
    d1 = norm(point)
    shifted = z + xi * d1
    d2 = math.sqrt(r2 + shifted * shifted)
    by_shifted = alpha * shifted / d2 + 1.0 - alpha
    by_point = add((alpha * x / d2, alpha * y / d2, by_shifted), scale(by_shifted * xi / d1, point))
    return alpha * d2 + (1.0 - alpha) * shifted, by_point, by_shifted * d1, d2 - shifted


@inner
def general(model: int, lens: Lens, point: Vec) -> Projected:
    """Project by any model from RATIONAL on; NaN behind the model's horizon."""
    depth, by_point, _, _ = divisor(model, lens, point)
    w = 1.0 / depth if depth > 0.0 else math.nan
    x, y = point[0] * w, point[1] * w
    dx, dy = add((w, 0.0, 0.0), scale(-w * x, by_point)), add((0.0, w, 0.0), scale(-w * y, by_point))
    if model > UNIFIED:
        return x, y, dx, dy
    p1, p2 = lens[6:8]
    gain, by_r2, _, by_skew, _ = brown_terms(model, lens, x, y)
    r2, d_r2 = x * x + y * y, add(scale(2.0 * x, dx), scale(2.0 * y, dy))
    d_gain = add(scale(by_r2, d_r2), add(scale(by_skew * p2, dx), scale(by_skew * p1, dy)))
    return (
        x * gain + p2 * r2,
        y * gain + p1 * r2,
        add(add(scale(gain, dx), scale(x, d_gain)), scale(p2, d_r2)),
        add(add(scale(gain, dy), scale(y, d_gain)), scale(p1, d_r2)),
    )
