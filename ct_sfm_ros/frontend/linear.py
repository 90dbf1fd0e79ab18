"""The inverse of a small matrix inside a kernel, where calling LAPACK would cost more than the arithmetic."""

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.jit import inner


@inner
def invert(matrix: Array) -> None:
    """Invert a positive definite matrix in place, by Gauss-Jordan elimination."""
    size = len(matrix)
    for pivot in range(size):
        scale = 1.0 / matrix[pivot, pivot]
        matrix[pivot, pivot] = 1.0
        for k in range(size):
            matrix[pivot, k] *= scale
        for row in range(size):
            if row != pivot:
                factor = matrix[row, pivot]
                matrix[row, pivot] = 0.0
                for k in range(size):
                    matrix[row, k] -= factor * matrix[pivot, k]
