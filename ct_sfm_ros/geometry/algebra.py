"""3-vectors and 3x3 matrices as tuples, which kernels keep in registers and never allocate."""

import math
from typing import TypeAlias

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.jit import inner

Vec: TypeAlias = tuple[float, float, float]
Mat: TypeAlias = tuple[Vec, Vec, Vec]  # rows

ZERO: Vec = (0.0, 0.0, 0.0)
ZEROS: Mat = (ZERO, ZERO, ZERO)
EYE: Mat = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


@inner
def add(a: Vec, b: Vec) -> Vec:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inner
def sub(a: Vec, b: Vec) -> Vec:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inner
def scale(s: float, a: Vec) -> Vec:
    return s * a[0], s * a[1], s * a[2]


@inner
def dot(a: Vec, b: Vec) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inner
def norm(a: Vec) -> float:
    return math.sqrt(dot(a, a))


@inner
def cross(a: Vec, b: Vec) -> Vec:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inner
def hat(a: Vec) -> Mat:
    """Return the matrix that takes the cross product with `a`."""
    return (0.0, -a[2], a[1]), (a[2], 0.0, -a[0]), (-a[1], a[0], 0.0)


@inner
def apply(A: Mat, x: Vec) -> Vec:
    """Return A x."""
    return dot(A[0], x), dot(A[1], x), dot(A[2], x)


@inner
def apply_t(A: Mat, x: Vec) -> Vec:
    """Return A' x, which is also the row x' A."""
    a, b, c = A
    return (
        x[0] * a[0] + x[1] * b[0] + x[2] * c[0],
        x[0] * a[1] + x[1] * b[1] + x[2] * c[1],
        x[0] * a[2] + x[1] * b[2] + x[2] * c[2],
    )


@inner
def transpose(A: Mat) -> Mat:
    a, b, c = A
    return (a[0], b[0], c[0]), (a[1], b[1], c[1]), (a[2], b[2], c[2])


@inner
def mat_mul(A: Mat, B: Mat) -> Mat:
    return apply_t(B, A[0]), apply_t(B, A[1]), apply_t(B, A[2])


@inner
def mat_add(A: Mat, B: Mat) -> Mat:
    return add(A[0], B[0]), add(A[1], B[1]), add(A[2], B[2])


@inner
def mat_sub(A: Mat, B: Mat) -> Mat:
    return sub(A[0], B[0]), sub(A[1], B[1]), sub(A[2], B[2])


@inner
def mat_scale(s: float, A: Mat) -> Mat:
    return scale(s, A[0]), scale(s, A[1]), scale(s, A[2])


@inner
def vec_at(rows: Array, i: int) -> Vec:
    return rows[i, 0], rows[i, 1], rows[i, 2]


@inner
def mat_at(stack: Array, i: int) -> Mat:
    return (
        (stack[i, 0, 0], stack[i, 0, 1], stack[i, 0, 2]),
        (stack[i, 1, 0], stack[i, 1, 1], stack[i, 1, 2]),
        (stack[i, 2, 0], stack[i, 2, 1], stack[i, 2, 2]),
    )


@inner
def put_vec(rows: Array, i: int, a: Vec) -> None:
    rows[i, 0], rows[i, 1], rows[i, 2] = a


@inner
def put_mat(stack: Array, i: int, A: Mat) -> None:
    stack[i, 0, 0], stack[i, 0, 1], stack[i, 0, 2] = A[0]
    stack[i, 1, 0], stack[i, 1, 1], stack[i, 1, 2] = A[1]
    stack[i, 2, 0], stack[i, 2, 1], stack[i, 2, 2] = A[2]
