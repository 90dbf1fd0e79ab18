"""Linear least squares in which each residual touches only a few unknowns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ct_sfm_ros.arrays import Array

_MOST_DENSE = 700  # unknowns; up to here, a dense solve takes far less time than importing a sparse one


class Rows(NamedTuple):
    blocks: Array  # (n, rows, k), of the Jacobian
    columns: Array  # (n, k), in which they stand
    errors: Array  # (n, rows, problems)


def least_squares(parts: Sequence[Rows], damping: Array) -> Array:
    """Return the x (unknowns, problems) that minimises |J x - errors|² + damping · x²."""
    size = len(damping)
    gradient = np.zeros((size, parts[0].errors.shape[2]))
    for blocks, columns, errors in parts:
        for total, terms in zip(gradient.T, np.einsum("nrk,nrp->pnk", blocks, errors), strict=True):
            total += np.bincount(columns.ravel(), terms.ravel(), size)
    return (_dense if size <= _MOST_DENSE else _sparse)(parts, damping, gradient)


def _dense(parts: Sequence[Rows], damping: Array, gradient: Array) -> Array:
    hessian, size = np.diag(damping), len(damping)
    for blocks, columns, _ in parts:
        cells = size * columns[:, :, None] + columns[:, None]
        hessian += np.bincount(cells.ravel(), (blocks.swapaxes(1, 2) @ blocks).ravel(), size**2).reshape(size, size)
    return np.linalg.solve(hessian, gradient)


def _sparse(parts: Sequence[Rows], damping: Array, gradient: Array) -> Array:
    from scipy import sparse
    from scipy.sparse.linalg import splu

    hessian = sparse.diags(damping)
    for blocks, columns, _ in parts:
        indices = np.broadcast_to(columns[:, None], blocks.shape).ravel()
        starts = np.arange(0, blocks.size + 1, blocks.shape[2])
        J = sparse.csr_matrix((blocks.ravel(), indices, starts), (len(starts) - 1, len(damping)))
        hessian = hessian + J.T @ J
    return splu(hessian.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve(gradient)
