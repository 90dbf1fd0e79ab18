"""The live cloud: landmarks that have held, and extra tracks triangulated on the solved spline."""

from collections import deque

import numpy as np

from ct_sfm_ros.bundle import depth
from ct_sfm_ros.bundle.segment import stacked
from ct_sfm_ros.bundle.structure import Structure
from ct_sfm_ros.results import Cloud
from ct_sfm_ros.sensors import Calibration, Tracks
from ct_sfm_ros.solver import rig
from ct_sfm_ros.spline.spline import Spline

MAX_POINTS = 30_000  # 480 kB a message, which Fast DDS's default shared memory holds
_SETTLED_NS = 400_000_000  # the window's newest stretch still moves
_SIGMA, _WORST = 1.0e-3, 1.5e-3  # of an extra track's position and its largest miss, as shares of the image's width


class Scenery:
    def __init__(self) -> None:
        self.extra: deque[Tracks] = deque(maxlen=40)  # views that wait for the spline; another thread may append
        self._settled = Cloud()

    def keep(self, retired: Cloud) -> None:
        """Keep points for good. Past the budget the older ones are thinned, so the whole route stays in the picture."""
        cloud = stacked([self._settled[~np.isin(self._settled.ids, retired.ids)], retired])
        while len(cloud) > MAX_POINTS:
            cloud = cloud[np.r_[: len(cloud) // 2 : 2, len(cloud) // 2 : len(cloud)]]
        self._settled = cloud

    def triangulate(self, spline: Spline, calibration: Calibration) -> None:
        """Settle each batch of extra tracks that the window's spline has passed."""
        views = list(self.extra.copy())
        while count := next((k for k in range(1, len(views)) if not _continues(views[k - 1], views[k])), 0):
            batch, views = views[:count], views[count:]
            if rig.frame_span_ns(calibration, batch[-1].stamp_ns)[1] > spline.end_ns - _SETTLED_NS:
                return
            if len(batch) >= 3 and rig.frame_span_ns(calibration, batch[0].stamp_ns)[0] >= spline.origin_ns:
                self.keep(_points(batch, spline, calibration))
            while self.extra and self.extra[0].stamp_ns <= batch[-1].stamp_ns:
                self.extra.popleft()

    def cloud(self, window: Cloud) -> Cloud:
        """Add the window's landmarks, which are not kept: the next solve may reject them."""
        cloud = stacked([self._settled[~np.isin(self._settled.ids, window.ids)], window])
        return cloud[np.arange(len(cloud))[-MAX_POINTS:]]


def _continues(before: Tracks, after: Tracks) -> bool:
    return bool(len(before) and len(after) and after.ids[0] <= before.ids[-1] and after.ids[-1] >= before.ids[0])


def _points(views: list[Tracks], spline: Spline, calibration: Calibration) -> Cloud:
    """Return the tracks that lie on one point, with a depth that their baseline shows."""
    structure, camera = Structure.of(views), calibration.camera
    structure = structure.select(structure.observations.counts >= 3)
    if not len(structure):
        return Cloud()
    every, seen = np.ones(len(structure), bool), structure.observations
    structure = depth.triangulate(
        structure, spline, calibration, _SIGMA * camera.width, depth.USUAL_INVERSE_DEPTH, every
    )
    centres, directions = rig.rays(spline, calibration, seen.stamp_ns, seen.uv_px)
    owner, anchor = seen.landmark_of_row, seen.anchors[seen.landmark_of_row]
    towards = directions[anchor] + structure.values[owner, :1] * (centres[anchor] - centres)
    miss_rad = np.linalg.norm(np.cross(directions, towards), axis=1) / np.linalg.norm(towards, axis=1)
    misses = np.bincount(owner, ~(miss_rad * camera.fx < _WORST * camera.width))
    return depth.cloud_of(structure.select(misses == 0), spline, calibration)
