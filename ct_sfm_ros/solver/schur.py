"""Taking landmarks out of the normal equations, each over the few columns that it touches."""

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.jit import inner, kernel
from ct_sfm_ros.solver.equations import System
from ct_sfm_ros.solver.reprojection import Coupling

_RANK = 6  # rows taken at once: so many keep the processor as busy as BLAS would, and few of their zeros are multiplied


@inner
def _subtract_row(values: Array, at: int, tile: Array, row: int, first: int, stop: int) -> None:
    """Take columns `first` to `stop` of one row of tile' tile from `values[at:]`."""
    a, b, c, d, e, f = tile[0, row], tile[1, row], tile[2, row], tile[3, row], tile[4, row], tile[5, row]
    for k in range(stop - first):
        j = np.uint64(first + k)
        total = a * tile[0, j] + b * tile[1, j] + c * tile[2, j] + d * tile[3, j] + e * tile[4, j] + f * tile[5, j]
        values[np.uint64(at + k)] -= total


@inner
def _subtract_tile(system: System, chunk: Coupling, tile: Array, pull: Array, first: int, stop: int, run: int) -> None:
    """The tile is zero but for columns `first` to `stop` of the band's `run`, and those of the rig after it."""
    for k in range(stop - first + tile.shape[1] - run):
        row = first + k if first + k < stop else run + first + k - stop
        column = chunk.first_column + row if row < run else system.border + row - run
        start = int(np.int64(system.row_start[column]))
        _subtract_row(system.values, start + chunk.first_column + first, tile, row, first, min(row + 1, stop))
        _subtract_row(system.values, start + system.border, tile, row, run, row + 1)
        for r in range(_RANK):
            system.gradient[column] -= pull[r] * tile[r, row]


@kernel
def eliminate(system: System, chunk: Coupling, roots: Array, spans: Array, order: Array, rig_columns: int) -> None:
    """Subtract the Schur complement of a chunk's landmarks.

    `roots` are the inverse Cholesky factors of their blocks, and `spans` (L, 2) the columns that each can touch.
    They are taken in `order`, which should keep those of like span together.
    """
    count, size, width = chunk.cross.shape
    tile, pull, run = np.zeros((_RANK, width)), np.zeros(_RANK), width - rig_columns
    for group in range(0, count, _RANK // size):
        first, stop, used = run, 0, 0
        for k in order[group : group + _RANK // size]:
            left, right = spans[k, 0] - chunk.first_column, spans[k, 1] - chunk.first_column
            first, stop = min(first, left), max(stop, right)
            for d in range(size):
                for e in range(d + 1):
                    root = roots[k, d, e]
                    pull[used] += root * chunk.gradient[k, e]
                    for c in range(width):
                        tile[used, c] += root * chunk.cross[k, e, c]
                used += 1
        _subtract_tile(system, chunk, tile, pull, first, stop, run)
        tile.fill(0.0)
        pull.fill(0.0)
