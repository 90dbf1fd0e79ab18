"""Depth images in, an occupancy grid out. What an image saw is kept with a place of the map, and moves with it."""

import zlib
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import product

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.dense.depths import DepthMap
from ct_sfm_ros.dense.exposure import Exposure
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.mapping.mapper import Mapper
from ct_sfm_ros.occupancy.floor import Floor
from ct_sfm_ros.occupancy.raster import Raster
from ct_sfm_ros.occupancy.scan import LAYERS, Scan, scan
from ct_sfm_ros.results import FREE, OCCUPIED, Grid
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.settings.dense import GridSettings
from ct_sfm_ros.spline.spline import Spline
from ct_sfm_ros.spline.trajectory import Trajectory

_WAITING, _CLOSEST_NS = 40, 90_000_000  # images that wait for their spline, and the least time between two
_MOVED_M, _TURNED_RAD, _RESTED_NS = 0.1, 0.1, 500_000_000  # any of these calls for another scan
_VIEWPOINT = np.array([0.3, 0.3, 0.3, 0.2, 0.2, 0.2])  # its size, in position and in the optical axis
_SCANS_A_VIEWPOINT, _SPARE_SCANS = 3, 200
_PATIENCE = 50  # images
_SAVED_VIEWS = 3  # as which a saved grid counts, since one view frees no cell
_PIECE = 256  # cells on the side of a saved grid's scans


@dataclass(frozen=True)
class _Anchored:
    t_ns: int
    scan: Scan
    place: int | None  # None before the map has one; the map's frame is then the odometry's
    T_place_odom: Array
    viewpoint: tuple[int, ...]


class Gridding:
    """The grid is drawn on a thread, since a loop that moves every scan must not hold up the map's transform."""

    def __init__(self, mapper: Mapper, settings: GridSettings, saved: Grid | None) -> None:
        self.images = self.scanned = 0  # that had a pose; and that showed something above a floor
        self._mapper, self._settings, self._floor = mapper, settings, Floor()
        self._waiting: deque[tuple[int, Callable[[], Array]]] = deque(maxlen=_WAITING)
        self._last: tuple[int, Exposure] | None = None
        self._scans: dict[int, _Anchored] = {}
        self._thinned = self._retreats = 0
        self._thread, self._raster = ThreadPoolExecutor(1), Raster(settings.cell_m)  # only that thread touches it
        self._drawn: dict[int, _Anchored] = {}
        self._T_drawn_place = np.empty((0, 4, 4))
        if saved is not None:
            T_map_saved = rotations.rigid(np.eye(3), np.array([*saved.origin_m, 0.0]))
            for piece, view in product(_as_scans(saved), range(_SAVED_VIEWS)):
                self._raster.place((piece.corner, view), piece, T_map_saved)

    def add(self, stamp_ns: int, read_z_m: Callable[[], Array]) -> None:
        if self._waiting and stamp_ns < self._waiting[-1][0]:
            self._waiting.clear()
        if not self._waiting or stamp_ns >= self._waiting[-1][0] + _CLOSEST_NS:
            self._waiting.append((stamp_ns, read_z_m))

    def follow(self, spline: Spline, calibration: Calibration) -> None:
        """Scan the images that a spline covers, once the mapper has had it. `calibration` is the depth camera's."""
        for since_ns in self._mapper.judge.retreats_ns[self._retreats :]:  # these were placed by a false loop
            count, scans = len(self._mapper.atlas.places), self._scans.items()
            self._scans = {key: each for key, each in scans if each.t_ns < since_ns and (each.place or 0) < count}
            self._retreats += 1
        is_located = self._mapper.is_in_map and self._mapper.T_map_odom is not None
        while self._waiting and (t_ns := calibration.first_row_ns(self._waiting[0][0])) <= spline.end_ns:
            stamp_ns, read_z_m = self._waiting.popleft()
            if is_located and (exposure := Exposure.of(Trajectory([spline]), calibration, stamp_ns)):
                self.images += 1
                if self._is_due(t_ns, exposure):
                    self._last = t_ns, exposure
                    self._scan(t_ns, DepthMap.measured(read_z_m(), exposure))

    @property
    def lacks_floor(self) -> bool:
        return self.images > _PATIENCE and not self.scanned

    def draw(self) -> Future[Grid | None]:
        """Start on the grid, with the places as they are now."""
        if len(self._scans) > 2 * self._thinned + _SPARE_SCANS:
            self._thin()
        return self._thread.submit(self._draw, dict(self._scans), self._mapper.atlas.graph.T_map_place.copy())

    def _is_due(self, t_ns: int, exposure: Exposure) -> bool:
        if self._last is None or not 0 <= t_ns - self._last[0] < _RESTED_NS:
            return True
        (R, p), (R_last, p_last) = exposure.middle, self._last[1].middle
        return bool(np.linalg.norm(p - p_last) > _MOVED_M or np.linalg.norm(rotations.log(R.T @ R_last)) > _TURNED_RAD)

    def _scan(self, t_ns: int, depths: DepthMap) -> None:
        if (seen := scan(depths.origin_m, depths.points_m, depths.sigma_m, self._floor, self._settings)) is not None:
            place, T_place_odom = self._mapper.anchored(np.eye(4)) or (None, np.eye(4))
            T_map_cam = self._mapper.T_map_odom @ rotations.rigid(*depths.exposure.middle)
            viewpoint = tuple((np.r_[T_map_cam[:3, 3], T_map_cam[:3, 2]] // _VIEWPOINT).astype(int).tolist())
            self.scanned += 1
            self._scans[self.scanned] = _Anchored(t_ns, seen, place, T_place_odom, viewpoint)

    def _thin(self) -> None:
        """Keep the newest from each viewpoint, so that the scans grow with the area and not with time."""
        by_viewpoint: dict[tuple[int, ...], deque[int]] = {}
        for key, each in self._scans.items():
            by_viewpoint.setdefault(each.viewpoint, deque(maxlen=_SCANS_A_VIEWPOINT)).append(key)
        self._scans = {key: self._scans[key] for key in sorted(key for keys in by_viewpoint.values() for key in keys)}
        self._thinned = len(self._scans)

    def _draw(self, scans: dict[int, _Anchored], T_map_place: Array) -> Grid | None:
        for key in self._drawn.keys() - scans.keys():
            self._raster.remove(key)
        count = min(len(T_map_place), len(self._T_drawn_place))
        moved = set(np.flatnonzero((T_map_place[:count] != self._T_drawn_place[:count]).any(axis=(1, 2))).tolist())
        for key, each in scans.items():
            if key not in self._drawn or each.place in moved:
                T_map_odom = each.T_place_odom if each.place is None else T_map_place[each.place] @ each.T_place_odom
                self._raster.place(key, each.scan, T_map_odom)
        self._drawn, self._T_drawn_place = scans, T_map_place
        return self._raster.grid()


def compile_kernels() -> None:
    """Scan a bare floor, for as long as it takes to be believed."""
    floor, raster, points_m = Floor(), Raster(0.05), np.dstack([*0.1 * np.indices((9, 9)), -np.ones((9, 9))])
    for key in range(4):
        if (seen := scan(np.zeros(3), points_m, np.zeros((9, 9)), floor, GridSettings())) is not None:
            raster.place(key, seen)
    raster.grid()


def _as_scans(grid: Grid) -> Iterator[Scan]:
    """A saved obstacle fills every layer, so that it goes only where all of them are seen clear."""
    marks: Array = np.zeros(grid.cells.shape, np.uint16)
    marks[grid.cells == FREE], marks[grid.cells == OCCUPIED] = 1, (2**LAYERS - 2) << LAYERS
    for y, x in product(range(0, marks.shape[0], _PIECE), range(0, marks.shape[1], _PIECE)):
        if (piece := marks[y : y + _PIECE, x : x + _PIECE]).any():
            yield Scan((x, y), (piece.shape[0], piece.shape[1]), grid.floor_m, zlib.compress(piece.tobytes(), 1))
