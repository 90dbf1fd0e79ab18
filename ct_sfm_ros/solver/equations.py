"""Normal equations H x = -g, stored dense or as a band with a border, behind one way of adding to them."""

from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ct_sfm_ros import lapack
from ct_sfm_ros.arrays import Array
from ct_sfm_ros.jit import inner, kernel
from ct_sfm_ros.solver.parameters import Layout

# Kernels add whole 3x3 blocks on the diagonal. In a band, the part above the diagonal lands in the first
# cells of the next row, so those are kept free.
_SPILL = 2
_MANY_COLUMNS, _PANEL = 40, 192


class System(NamedTuple):
    """H[i, j] is `values[row_start[i] + j]` for j <= i. Unsigned indices spare kernels a check for wrap-around."""

    values: Array
    row_start: Array
    gradient: Array
    rotation_column: Array
    position_column: Array
    border: int


@inner
def add_symmetric(system: System, columns: Array, block: Array) -> None:
    """Add a symmetric matrix at the given columns, which may come in any order."""
    for a in range(len(columns)):
        i = np.uint64(columns[a])
        start = system.row_start[i]
        for b in range(a + 1):
            j = np.uint64(columns[b])
            if j <= i:
                system.values[start + j] += block[a, b]
            else:
                system.values[system.row_start[j] + i] += block[a, b]


@kernel
def add_matrix(system: System, columns: Array, block: Array) -> None:
    add_symmetric(system, columns, block)


@dataclass(frozen=True)
class Factor:
    """The Cholesky factor U of H = U'U: `head` for the band or all of a dense H, then the border's blocks."""

    head: Array
    coupling: Array | None = None
    corner: Array | None = None

    def whiten(self, columns: Array) -> Array:
        """Return inv(U') times the columns (n, k). Its Gram matrix is their covariance."""
        if self.coupling is None:
            return lapack.dtrtrs(self.head, columns, trans=1)[0]
        border = len(self.coupling)
        if columns.shape[1] < _MANY_COLUMNS:
            top = lapack.dtbtrs(self.head, columns[:border], trans="T")[0]
        else:
            top = _solved_in_panels(self.head, columns[:border])
        return np.vstack([top, lapack.dtrtrs(self.corner, columns[border:] - self.coupling.T @ top, trans=1)[0]])

    def solve(self, right_side: Array) -> Array:
        half = self.whiten(right_side[:, None])
        if self.coupling is None:
            return lapack.dtrtrs(self.head, half)[0][:, 0]
        border = len(self.coupling)
        bottom = lapack.dtrtrs(self.corner, half[border:])[0]
        return np.vstack([lapack.dtbtrs(self.head, half[:border] - self.coupling @ bottom)[0], bottom])[:, 0]

    def covariance(self, jacobian: Array) -> Array:
        """Return the covariance of quantities with the given Jacobian (k, n)."""
        half = self.whiten(jacobian.T)
        return half.T @ half


def _solved_in_panels(band: Array, columns: Array) -> Array:
    """Do as `dtbtrs` does, which reads the whole band again for each column and so takes ten times as long."""
    reach, size, solved = len(band) - 1, band.shape[1], np.array(columns)
    U = as_strided(band.ravel("F")[reach:], (size, size), (band.itemsize, band.itemsize * reach), writeable=False)
    begins = (columns != 0.0).argmax(axis=0)
    for start in range(0, size, _PANEL):
        first, stop = max(start - reach, 0), min(start + _PANEL, size)
        panel, begun = np.tril(U[first:stop, start:stop], reach + first - start), np.flatnonzero(begins < stop)
        if len(begun):
            rest = solved[start:stop, begun] - panel[: start - first].T @ solved[first:start, begun]
            solved[start:stop, begun] = lapack.dtrtrs(panel[start - first :], rest, trans=1)[0]
    return solved


class Equations:
    """H and g. With a `bandwidth`, memory and time grow only linearly with the recording."""

    def __init__(self, layout: Layout, bandwidth: int | None = None) -> None:
        self.layout = layout
        size, border = layout.size, layout.border
        self._band = None if bandwidth is None or 2 * bandwidth > border else bandwidth + _SPILL
        row_start = np.arange(size) * size
        if self._band is not None:  # LAPACK's band storage, followed by the border's full rows
            row_start[:border] = (np.arange(border) + 1) * self._band
            row_start[border:] += border * (self._band + 1 - size)
        self._row_start = row_start
        self._diagonal = row_start + np.arange(size)
        self.values, self.gradient = np.zeros(row_start[-1] + size), np.zeros(size)
        rotation, position = layout.rotation[:, 0].astype(np.uint64), layout.position[:, 0].astype(np.uint64)
        self.system = System(self.values, row_start.astype(np.uint64), self.gradient, rotation, position, border)

    def copy(self) -> "Equations":
        twin = copy(self)
        twin.values, twin.gradient = self.values.copy(), self.gradient.copy()
        twin.system = self.system._replace(values=twin.values, gradient=twin.gradient)
        return twin

    def diagonal(self) -> Array:
        return self.values[self._diagonal]

    def add_diagonal(self, amounts: Array) -> None:
        self.values[self._diagonal] += amounts

    def add(self, columns: Array, block: Array, gradient: Array) -> None:
        add_matrix(self.system, columns, np.ascontiguousarray(block))
        self.gradient[columns] += gradient

    def add_rows(self, errors: Array, weights: Array, *blocks: tuple[Array, Array]) -> None:
        """Add residuals (n, r). Each block has columns (n, k) and Jacobians (n, r, k), which `weights` whiten."""
        columns = np.hstack([columns for columns, _ in blocks])
        jacobians = weights[..., None] * np.concatenate([jacobians for _, jacobians in blocks], axis=2)
        order = np.lexsort(columns.T)
        for rows in np.split(order, np.flatnonzero(np.diff(columns[order], axis=0).any(axis=1)) + 1):
            J = jacobians[rows].reshape(-1, columns.shape[1])
            self.add(columns[rows[0]], J.T @ J, errors[rows].ravel() @ J)

    def add_links(self, columns: Array, information: Array, differences: Array) -> None:
        """Add residuals that tie each row of `columns` to the next one."""
        earlier, later = columns[: len(information)], columns[1 : len(information) + 1]
        self.values[self._diagonal[earlier]] += information
        self.values[self._diagonal[later]] += information
        self.values[self._row_start[later] + earlier] -= information
        self.gradient[earlier] -= information * differences
        self.gradient[later] += information * differences

    def matrix(self) -> Array:
        """Return all of a dense H."""
        square = self.values.reshape(self.layout.size, self.layout.size)
        return np.where(np.tri(len(square), dtype=bool), square, square.T)

    def factorise(self) -> Factor | None:
        """Factorise H in place. Return None if it is not positive definite."""
        size, border = self.layout.size, self.layout.border
        if self._band is None:
            head, failed = lapack.dpotrf(self.values.reshape(size, size).T, overwrite_a=True, clean=False)
            return None if failed else Factor(head)
        band = self.values[: border * (self._band + 1)].reshape(border, -1)
        rows = self.values[band.size :].reshape(-1, size)
        band[:, :_SPILL] = 0.0
        head, failed = lapack.dpbtrf(band.T, overwrite_ab=True)
        if failed:
            return None
        coupling = np.zeros((border, len(rows)))
        used = rows[:, :border].any(axis=1)
        if used.any():
            coupling[:, used] = lapack.dtbtrs(head, rows[used, :border].T, trans="T")[0]
        corner, failed = lapack.dpotrf(rows[:, border:].T - coupling.T @ coupling)
        return None if failed else Factor(head, coupling, corner)
