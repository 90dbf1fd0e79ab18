"""The dense cloud: the sharpest points of the depth maps."""

from collections.abc import Iterable

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.dense.depths import GREY, DepthMap
from ct_sfm_ros.results import Cloud
from ct_sfm_ros.settings.dense import DenseSettings

_POINT = np.dtype([("xyz_m", "f4", 3), ("rgb", "u1", 3), ("sigma_m", "f4")])
_KEPT_SHARE = 0.75  # thinning leaves room, so that it is rare


def sample(maps: Iterable[DepthMap], settings: DenseSettings) -> Cloud:
    store, rng = PointStore(settings.max_points), np.random.default_rng(0)
    for depths in maps:
        is_tried = rng.random(depths.range_m.shape) < settings.features / depths.range_m.size
        is_kept = is_tried & (depths.sigma_m < settings.max_depth_sigma * depths.range_m)
        rgba = depths.rgba[is_kept]
        store.add(depths.points_m[is_kept], np.where(rgba[:, 3:] == 255, rgba[:, :3], GREY), depths.sigma_m[is_kept])
    return store.cloud()


class PointStore:
    """A cloud that grows up to a fixed size, and then gets coarser instead."""

    def __init__(self, max_points: int) -> None:
        self._max_points = max_points
        self._parts = [np.empty(0, _POINT)]
        self._count = 0
        self._voxel_m = 0.0

    def add(self, xyz_m: Array, rgb: Array, sigma_m: Array) -> None:
        part = np.empty(len(xyz_m), _POINT)
        part["xyz_m"], part["rgb"], part["sigma_m"] = xyz_m, rgb, sigma_m
        self._parts.append(part)
        self._count += len(part)
        if self._count > self._max_points:
            self._thin()

    def cloud(self) -> Cloud:
        points = np.concatenate(self._parts)
        return Cloud(points["xyz_m"].astype(float), points["rgb"].copy(), np.arange(len(points), dtype=np.uint32))

    def _thin(self) -> None:
        """Keep the most certain point of each voxel, with voxels as small as the limit allows."""
        points = np.concatenate(self._parts)
        points = points[np.argsort(points["sigma_m"], kind="stable")]
        self._voxel_m = self._voxel_m or max(float(points["sigma_m"][len(points) // 2]), 1e-4)
        while True:
            x, y, z = (np.floor(points["xyz_m"][:, axis] / self._voxel_m).astype(np.int64) for axis in range(3))
            points = points[np.unique((x << 42) + (y << 21) + z, return_index=True)[1]]
            if len(points) <= _KEPT_SHARE * self._max_points:
                break
            points = points[np.argsort(points["sigma_m"], kind="stable")]
            self._voxel_m *= 1.2
        self._parts, self._count = [points], len(points)
