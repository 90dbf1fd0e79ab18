"""The floor: the lowest level surface that keeps turning up at about the same drop below the camera."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from ct_sfm_ros.arrays import Array

_DROPS_M = 0.03 * 1.04 ** np.arange(180)  # bins in proportion, as the errors of depths are
_MAX_SLOPE = 0.25  # between the pixels of a level surface
_MIN_SHARE = 0.003  # of an image's pixels, for a level
_MIN_VIEWS = 3
_USUAL_SHARE = 0.25  # of the views of the commonest level; a glimpse down the stairs has fewer
_STEP_M = 0.04  # that the floor may rise from one view to the next
_BOBBING = 0.2  # of a camera's height, when it is carried


class Floor:
    def __init__(self) -> None:
        self._views = np.zeros(len(_DROPS_M))  # that saw a level at each drop
        self._z_m = np.nan

    def observe(self, origin_m: Array, points_m: Array) -> tuple[Array, Array]:
        """Learn from a view's points (h, w, 3). Return those that lie level, and the drops of the levels they form."""
        level = points_m[_lies_level(points_m)] - origin_m
        counts = np.convolve(np.histogram(-level[:, 2], np.r_[_DROPS_M, np.inf])[0], np.ones(3), "same")
        is_peak = (counts == maximum_filter1d(counts, 7)) & (counts > _MIN_SHARE * points_m[..., 0].size)
        self._views += maximum_filter1d(is_peak, 5)
        return level, 1.02 * _DROPS_M[is_peak]

    def under(self, origin_m: Array, points_m: Array) -> Array | None:
        """Return the floor's slopes along x and y, and its z below the camera. None until it has been seen."""
        level, drops_m = self.observe(origin_m, points_m)
        if self._views.max() < _MIN_VIEWS:
            return None
        lowest = np.flatnonzero(self._views >= max(_USUAL_SHARE * self._views.max(), _MIN_VIEWS))[-1]
        near = slice(max(lowest - 8, 0), lowest + 1)
        usual_m = np.average(1.02 * _DROPS_M[near], weights=self._views[near])
        goes_on = np.abs(origin_m[2] - drops_m - self._z_m) < _STEP_M + 0.04 * drops_m
        drops_m = drops_m[goes_on | (np.abs(drops_m - usual_m) < _BOBBING * usual_m)]
        plane = np.array([0.0, 0.0, origin_m[2] - usual_m if np.isnan(self._z_m) else self._z_m])
        if len(drops_m):
            plane = _fit(level, drops_m.max()) + np.array([0.0, 0.0, origin_m[2]])
        self._z_m = plane[2]
        return plane


def _lies_level(points_m: Array) -> Array:
    is_level = np.zeros(points_m.shape[:2], bool)
    across, down = points_m[2:-2, 4:] - points_m[2:-2, :-4], points_m[4:, 2:-2] - points_m[:-4, 2:-2]
    x, y, z = np.moveaxis(np.cross(across, down), 2, 0)
    is_level[2:-2, 2:-2] = x * x + y * y < (_MAX_SLOPE * z) ** 2
    return is_level


def _fit(level: Array, drop_m: float) -> Array:
    """A slope takes up a ramp, and the error of the vertical. It is held back where the points hardly show it."""
    terms, plane = np.column_stack([level[:, :2], np.ones(len(level))]), np.array([0.0, 0.0, -drop_m])
    for _ in range(4):
        is_on = np.abs(terms @ plane - level[:, 2]) < 0.01 + 0.06 * drop_m
        if is_on.any():
            on = terms[is_on]
            plane = np.linalg.solve(on.T @ on + len(on) * np.diag([0.1, 0.1, 0.0]), on.T @ level[is_on, 2])
    return plane
