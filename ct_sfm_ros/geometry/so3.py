"""Kernels on SO(3). Each map is I + a [w]x + b [w]x^2 for some pair of coefficients."""

import math

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry.algebra import Mat, Vec, add, dot, mat_at, norm, put_mat, put_vec, scale, vec_at
from ct_sfm_ros.jit import inner, kernel

_SERIES_BELOW = 0.04  # squared angle; the closed forms lose digits there, and the series needs no sine


@inner
def coefficients(angle_sq: float) -> Vec:
    """Return sin(a)/a, (1 - cos a)/a^2 and (a - sin a)/a^3."""
    x = angle_sq
    if x < _SERIES_BELOW:
        b = 1 / 2 - x * (1 / 24 - x * (1 / 720 - x * (1 / 40320 - x / 3628800)))
        c = 1 / 6 - x * (1 / 120 - x * (1 / 5040 - x * (1 / 362880 - x / 39916800)))
        return 1.0 - x * c, b, c
    angle = math.sqrt(x)
    a = math.sin(angle) / angle
    return a, (1.0 - math.cos(angle)) / x, (1.0 - a) / x


@inner
def coefficient_slopes(angle_sq: float) -> tuple[float, float]:
    """Return the derivatives of the last two `coefficients` by the angle, divided by the angle."""
    x = angle_sq
    if x < _SERIES_BELOW:
        return (
            -1 / 12 + x * (1 / 180 - x * (1 / 6720 - x / 453600)),
            -1 / 60 + x * (1 / 1260 - x * (1 / 60480 - x / 4989600)),
        )
    a, b, c = coefficients(x)
    return (a - 2.0 * b) / x, (b - 3.0 * c) / x


@inner
def quadratic(w: Vec, one: float, a: float, b: float) -> Mat:
    """Return one * I + a [w]x + b [w]x^2."""
    x, y, z = w
    d = one - b * dot(w, w)
    return (
        (d + b * x * x, b * x * y - a * z, b * x * z + a * y),
        (b * x * y + a * z, d + b * y * y, b * y * z - a * x),
        (b * x * z - a * y, b * y * z + a * x, d + b * z * z),
    )


@inner
def exp_and_jacobian(w: Vec) -> tuple[Mat, Mat]:
    """Return Exp(w) and the left Jacobian J, for which Exp(w + d) = Exp(J d) Exp(w)."""
    a, b, c = coefficients(dot(w, w))
    return quadratic(w, 1.0, a, b), quadratic(w, 1.0, b, c)


@inner
def inverse_jacobian(w: Vec) -> Mat:
    angle_sq = dot(w, w)
    return quadratic(w, 1.0, -0.5, -0.5 * coefficient_slopes(angle_sq)[0] / coefficients(angle_sq)[1])


@inner
def log(R: Mat) -> Vec:
    sine_axis = (0.5 * (R[2][1] - R[1][2]), 0.5 * (R[0][2] - R[2][0]), 0.5 * (R[1][0] - R[0][1]))
    sine, cosine = norm(sine_axis), 0.5 * (R[0][0] + R[1][1] + R[2][2] - 1.0)
    angle = math.atan2(sine, cosine)
    if cosine > -0.5:
        return scale(angle / sine, sine_axis) if sine > 1e-12 else sine_axis
    # Near half a turn the sine vanishes, but each row of R + R' - 2 cos I still lies along the axis.
    if R[0][0] >= R[1][1] and R[0][0] >= R[2][2]:
        axis = add(R[0], (R[0][0] - 2.0 * cosine, R[1][0], R[2][0]))
    elif R[1][1] >= R[2][2]:
        axis = add(R[1], (R[0][1], R[1][1] - 2.0 * cosine, R[2][1]))
    else:
        axis = add(R[2], (R[0][2], R[1][2], R[2][2] - 2.0 * cosine))
    return scale(math.copysign(angle, dot(axis, sine_axis)) / norm(axis), axis)


@kernel
def exp_all(rotvecs: Array) -> Array:
    out = np.empty((len(rotvecs), 3, 3))
    for i in range(len(rotvecs)):
        put_mat(out, i, exp_and_jacobian(vec_at(rotvecs, i))[0])
    return out


@kernel
def log_all(rotations: Array) -> Array:
    out = np.empty((len(rotations), 3))
    for i in range(len(rotations)):
        put_vec(out, i, log(mat_at(rotations, i)))
    return out
