"""Kernels on SE(3), written as SO(3) over the dual numbers.

A twist is the pair (angular, linear). The pair (A, B) stands for the 6x6 matrix [[A, 0], [B, A]], the shape
of every adjoint and Jacobian on SE(3), so a product costs three 3x3 products instead of eight.
"""

from typing import TypeAlias

from ct_sfm_ros.geometry import so3
from ct_sfm_ros.geometry.algebra import (
    Mat,
    Vec,
    add,
    apply,
    dot,
    hat,
    mat_add,
    mat_mul,
    mat_scale,
    mat_sub,
    scale,
    transpose,
)
from ct_sfm_ros.jit import inner

Twist: TypeAlias = tuple[Vec, Vec]
Dual: TypeAlias = tuple[Mat, Mat]


@inner
def twist_add(a: Twist, s: float, b: Twist) -> Twist:
    """Return a + s b."""
    return add(a[0], scale(s, b[0])), add(a[1], scale(s, b[1]))


@inner
def dual_add(A: Dual, B: Dual) -> Dual:
    return mat_add(A[0], B[0]), mat_add(A[1], B[1])


@inner
def dual_sub(A: Dual, B: Dual) -> Dual:
    return mat_sub(A[0], B[0]), mat_sub(A[1], B[1])


@inner
def dual_scale(s: float, A: Dual) -> Dual:
    return mat_scale(s, A[0]), mat_scale(s, A[1])


@inner
def dual_mul(A: Dual, B: Dual) -> Dual:
    return mat_mul(A[0], B[0]), mat_add(mat_mul(A[0], B[1]), mat_mul(A[1], B[0]))


@inner
def dual_apply(A: Dual, x: Twist) -> Twist:
    return apply(A[0], x[0]), add(apply(A[0], x[1]), apply(A[1], x[0]))


@inner
def bracket(x: Twist) -> Dual:
    """Return the matrix that takes the Lie bracket with `x`."""
    return hat(x[0]), hat(x[1])


@inner
def adjoint(R: Mat, p: Vec) -> Dual:
    return R, mat_mul(hat(p), R)


@inner
def jacobian_dual_part(x: Twist) -> Mat:
    """Return the lower block of the left Jacobian: that of SO(3), differentiated along the linear part."""
    w, v = x
    _, b, c = so3.coefficients(dot(w, w))
    b_slope, c_slope = so3.coefficient_slopes(dot(w, w))
    mixed = mat_mul(hat(w), hat(v))
    direct = mat_add(hat(scale(b, v)), mat_scale(c, mat_add(mixed, transpose(mixed))))
    return mat_add(direct, so3.quadratic(w, 0.0, b_slope * dot(w, v), c_slope * dot(w, v)))
