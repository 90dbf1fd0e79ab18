"""The grid, drawn from scans at their present poses. Only tiles with a new scan, or one that moved, are drawn again."""

import math
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field
from itertools import islice, product

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.jit import kernel
from ct_sfm_ros.occupancy.scan import LAYERS, Scan
from ct_sfm_ros.results import FREE, OCCUPIED, UNKNOWN, Grid
from ct_sfm_ros.settings.dense import MAX_GRID_CELLS

SIDE = 128  # of a tile, in cells
_WARM_TILES = 48  # that keep their votes; the others keep only the outcome
_HIT, _CERTAIN = 3, 24  # votes for an end, against one for a pass; and the most, so that what has gone is forgotten
_CLEAR = 2  # views that must have crossed a cell's ground
_IDENTITY = np.eye(4)


@dataclass(frozen=True)
class _Placed:
    scan: Scan
    to_map: Array  # (2, 3), from the indices of its cells to those of the map's
    floor_m: float

    @property
    def corners(self) -> Array:
        rows, columns = self.scan.shape
        return np.array([[-1, -1, 1], [columns, -1, 1], [-1, rows, 1], [columns, rows, 1]]) @ self.to_map.T

    @property
    def tiles(self) -> list[tuple[int, ...]]:
        at = (self.corners // SIDE).astype(int)
        return list(product(*map(range, at.min(axis=0).tolist(), (at.max(axis=0) + 1).tolist())))


@dataclass
class _Tile:
    keys: dict[Hashable, None] = field(default_factory=dict)  # of its scans, in order
    cells: Array | None = None  # None if it must be drawn


class Raster:
    """A cell is occupied if rays keep ending in one of its layers. It is free only if its ground was seen clear."""

    def __init__(self, cell_m: float) -> None:
        self._cell_m = cell_m
        self._placed: dict[Hashable, _Placed] = {}
        self._tiles: dict[tuple[int, ...], _Tile] = defaultdict(_Tile)
        self._warm: dict[tuple[int, ...], tuple[Array, int]] = {}  # votes, and how many scans have cast theirs

    def place(self, key: Hashable, scan: Scan, T_map_scan: Array = _IDENTITY) -> None:
        """Add a scan, or tell where one is now. Of the rotation, only the heading counts."""
        yaw = math.atan2(T_map_scan[1, 0] - T_map_scan[0, 1], T_map_scan[0, 0] + T_map_scan[1, 1])
        turn = np.array([[math.cos(yaw), -math.sin(yaw)], [math.sin(yaw), math.cos(yaw)]])
        half = 0.5 * (np.array(scan.shape[::-1]) - 1)
        middle_m = T_map_scan @ (*(self._cell_m * (half + 0.5 + scan.corner)), scan.floor_m, 1.0)
        to_map = np.column_stack([turn, middle_m[:2] / self._cell_m - 0.5 - turn @ half])
        placed, before = _Placed(scan, to_map, float(middle_m[2])), self._placed.get(key)
        if before and before.scan is scan and np.abs(placed.corners - before.corners).max() < 0.5:
            return
        self.remove(key)
        self._placed[key] = placed
        for index in placed.tiles:
            self._tiles[index].keys[key] = self._tiles[index].cells = None

    def remove(self, key: Hashable) -> None:
        for index in self._placed.pop(key).tiles if key in self._placed else ():
            del self._tiles[index].keys[key]
            self._tiles[index].cells = None
            self._warm.pop(index, None)

    def grid(self) -> Grid | None:
        """Return None if nothing is known."""
        drawn = {index: self._cells(index) for index in self._tiles}
        if not (known := {index: cells for index, cells in drawn.items() if (cells != UNKNOWN).any()}):
            return None
        low, high = np.min([*known], axis=0), np.max([*known], axis=0)
        if np.prod(SIDE * (high - low + 1.0)) > MAX_GRID_CELLS:
            width_m, height_m = self._cell_m * SIDE * (high - low + 1)
            raise InputError(
                f"A grid of {width_m:.0f} by {height_m:.0f} m has over {MAX_GRID_CELLS:,} cells of {self._cell_m:g} m. "
                "Raise grid.cell_m."
            )
        whole = np.full(SIDE * (high - low + 1)[::-1], UNKNOWN, np.int8)
        for index, cells in known.items():
            x, y = SIDE * (index - low)
            whole[y : y + SIDE, x : x + SIDE] = cells
        rows, columns = (np.flatnonzero(whole.max(axis=axis) != UNKNOWN) for axis in (1, 0))
        x_m, y_m = (self._cell_m * (SIDE * low + (columns[0], rows[0]))).tolist()
        floor_m = float(np.median([placed.floor_m for placed in self._placed.values()]))
        return Grid(whole[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1], (x_m, y_m), self._cell_m, floor_m)

    def _cells(self, index: tuple[int, ...]) -> Array:
        tile = self._tiles[index]
        if tile.cells is None:
            votes, cast = self._warm.pop(index, (np.zeros((SIDE, SIDE, LAYERS), np.int8), 0))
            for placed in (self._placed[key] for key in islice(tile.keys, cast, None)):
                to_tile = placed.to_map - np.outer(index, (0, 0, SIDE))
                _vote(cv2.warpAffine(placed.scan.marks(), to_tile, (SIDE, SIDE), flags=cv2.INTER_NEAREST), votes)
            self._warm[index] = votes, len(tile.keys)
            if len(self._warm) > _WARM_TILES:
                del self._warm[next(iter(self._warm))]
            most = votes[..., 1:].max(axis=2)
            is_free = (votes[..., 0] <= -_CLEAR) & (most <= 0)
            tile.cells = np.where(most >= _HIT, OCCUPIED, np.where(is_free, FREE, UNKNOWN)).astype(np.int8)
        return tile.cells


@kernel
def _vote(marks: Array, votes: Array) -> None:
    for row in range(SIDE):
        for column in range(SIDE):
            mark = marks[row, column]
            for layer in range(LAYERS if mark else 0):
                vote = _HIT if (mark >> (LAYERS + layer)) & 1 else -((mark >> layer) & 1)
                votes[row, column, layer] = min(max(votes[row, column, layer] + vote, -_CERTAIN), _CERTAIN)
