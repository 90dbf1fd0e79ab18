"""What one depth image saw of the space that a robot needs.

Each cell has a layer for the ground, from the floor up to the band of obstacles, and some for the band. So a ray
beneath a shelf does not clear the shelf, and one over a box does not clear the box.
"""

import math
import zlib
from dataclasses import dataclass

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.jit import kernel
from ct_sfm_ros.occupancy.floor import Floor
from ct_sfm_ros.settings.dense import GridSettings

LAYERS = 8  # a mark has a bit for each that a ray passed, and above those one for each in which a ray ended
REACH_M = 10.0  # a tilt of half a degree lifts the floor there into the band
_MARGIN_SIGMAS = 2.0  # a ray clears nothing this near to its end
_MAX_SIGMA_M = 0.1  # of an end that counts as an obstacle
_MAX_REACH_CELLS = 1000


@dataclass(frozen=True)
class Scan:
    """It lies along the axes of the frame that its points were given in."""

    corner: tuple[int, int]  # x and y of its first cell, in cells
    shape: tuple[int, int]
    floor_m: float
    packed: bytes  # a few kilobytes

    def marks(self) -> Array:
        return np.frombuffer(zlib.decompress(self.packed), np.uint16).reshape(self.shape)


def scan(origin_m: Array, points_m: Array, sigma_m: Array, floor: Floor, settings: GridSettings) -> Scan | None:
    """Trace the rays to an image's points (h, w, 3), NaN where it has none, in a frame whose z is up.

    `sigma_m` (h, w) is along each ray. Returns None if nothing was seen, or no floor has been so far.
    """
    settings.check()
    if (plane := floor.under(origin_m, points_m)) is None:
        return None
    is_seen = np.isfinite(sigma_m + points_m[..., 0])
    rays = (points_m[is_seen] - origin_m).astype(float)
    rays[:, 2] -= rays[:, :2] @ plane[:2]
    cell_m, band_m = settings.cell_m, (settings.min_height_m, settings.max_height_m)
    reach = min(math.ceil(REACH_M / cell_m), _MAX_REACH_CELLS)
    corner = np.floor(origin_m[:2] / cell_m).astype(int) - reach - 1
    start = np.array([*(origin_m[:2] / cell_m - corner), origin_m[2] - plane[2]])
    marks = np.zeros((2 * reach + 3, 2 * reach + 3), np.uint16)
    _trace(start, rays, sigma_m[is_seen].astype(float), cell_m, band_m, reach, marks)
    rows, columns = (np.flatnonzero(marks.any(axis=axis)) for axis in (1, 0))
    if not len(rows):
        return None
    marks = marks[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    x, y = (corner + np.array([columns[0], rows[0]])).tolist()
    return Scan((x, y), (marks.shape[0], marks.shape[1]), float(plane[2]), zlib.compress(marks.tobytes(), 1))


@kernel
def _trace(
    start: Array, rays: Array, sigma_m: Array, cell_m: float, band_m: tuple[float, float], reach: int, marks: Array
) -> None:
    """`start` is in cells, with its height above the floor in metres."""
    low_m, high_m = band_m
    layers_per_m = (LAYERS - 1) / (high_m - low_m)
    for n in range(len(rays)):
        x, y, rise_m = rays[n, 0] / cell_m, rays[n, 1] / cell_m, rays[n, 2]
        cells, end_m = max(math.hypot(x, y), 1e-6), start[2] + rise_m
        if end_m < -max(low_m, 0.05):  # it went down a drop, or into a reflection
            continue
        if end_m < high_m and cells < reach and sigma_m[n] < max(_MAX_SIGMA_M, cell_m):
            bit = 0 if end_m < low_m else LAYERS + 1 + int((end_m - low_m) * layers_per_m)
            if bit or end_m < 0.25 * low_m:  # the floor itself is free, and the foot of a wall is not
                marks[int(start[1] + y), int(start[0] + x)] |= 1 << bit
        clear = 1.0 - _MARGIN_SIGMAS * sigma_m[n] / math.hypot(cells * cell_m, rise_m)
        for step in range(int(min(clear * cells - 0.5, reach))):
            share = (step + 0.5) / cells
            height_m = start[2] + share * rise_m
            if height_m < high_m:
                bit = 0 if height_m < low_m else 1 + int((height_m - low_m) * layers_per_m)
                marks[int(start[1] + share * y), int(start[0] + share * x)] |= 1 << bit
            elif rise_m > 0.0:
                break
