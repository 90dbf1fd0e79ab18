"""The points of one keyframe, whose depths sharpen as they are followed through views ever further away."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.dense.exposure import Exposure
from ct_sfm_ros.dense.matching import SIDE, match_patches
from ct_sfm_ros.dense.seeds import Seeds

_FIRST_PARALLAX_PX = 4.0  # small, so that the search over all depths is short and seldom ambiguous
_MAX_BASELINE = 0.6  # over the scene's median range
_MIN_VIEWS = 2  # besides the keyframe, so that one checks the other
_MIN_PARALLAX_RAD = math.radians(1.5)


@dataclass(frozen=True)
class Tolerances:
    floor_px: float  # the standard deviation that the trajectory and the lens add to any match
    error_px: float  # largest RMS reprojection error of a point
    depth_sigma: float  # largest standard deviation of a point, over its depth

    @staticmethod
    def given(landmark_rms_px: float, depth_sigma: float) -> "Tolerances":
        """No point can fit the trajectory better than the landmarks that it was fitted to."""
        return Tolerances(max(0.1, 0.5 * landmark_rms_px), min(max(0.5, 3.0 * landmark_rms_px), 1.5), depth_sigma)


class Keyframe:
    """Each point lies on the ray of its pixel. Its inverse range is the weighted mean of what each view says."""

    def __init__(self, image: Array, exposure: Exposure, seeds: Seeds, ranges_m: Array, limits: Tolerances) -> None:
        """`ranges_m` are those of the landmarks in view."""
        self._image, self._seeds, self._limits = image, seeds, limits
        self.rotation, self.position = exposure.middle
        self.range_m = float(np.median(ranges_m))
        self._next_baseline = _FIRST_PARALLAX_PX / exposure.camera.fx
        self._origins, self._directions = exposure.rays(seeds.uv_px)
        self._direction_steps = [exposure.rays(seeds.uv_px + step)[1] - self._directions for step in ((1, 0), (0, 0.4))]
        self._direction_steps[1] /= 0.4  # under half a row, so that both rays have one pose

        count = len(seeds.uv_px)
        nearest = 2.5 / max(np.percentile(ranges_m, 10), 0.25 * self.range_m)
        self._inverse_range = np.full(count, 0.5 * nearest)
        self._search_radius = np.full(count, 0.5 * nearest)
        self._information = np.zeros(count)
        self._squared_error_px = np.zeros(count)
        self._parallax_rad = np.zeros(count)
        self._views = np.zeros(count, int)
        self._followed = np.flatnonzero(np.isfinite(sum(self._direction_steps)).all(axis=1))

    @property
    def is_finished(self) -> bool:
        return self._next_baseline > _MAX_BASELINE or len(self._followed) < 10

    def baseline(self, position: Array) -> float:
        """Return the distance to a position, over the scene's median range."""
        return float(np.linalg.norm(position - self.position)) / self.range_m

    def wants(self, position: Array) -> bool:
        return self.baseline(position) >= self._next_baseline

    def observe(self, image: Array, exposure: Exposure) -> None:
        """Find the points in another view and update their depths. A point that is not found is followed no more."""
        baseline = self.baseline(exposure.middle[1])
        self._next_baseline = min(2.2 * baseline, 1.4 * baseline + 0.03)
        rows, predicted_px, slope_px, back = self._predict(exposure)
        length_px = np.linalg.norm(slope_px, axis=1)
        along = slope_px / length_px[:, None]
        reach_px = self._search_radius[rows, None] * slope_px
        stretches = np.stack([predicted_px - reach_px, predicted_px + reach_px], axis=1)
        matches = np.full((len(rows), 3), np.nan)
        match_patches(self._image, image, self._seeds.uv_px[rows], back, stretches, along, matches)

        found = np.isfinite(matches[:, 2])
        rows, matches, length_px = rows[found], matches[found], length_px[found]
        sigma_px = np.hypot(matches[:, 2], self._limits.floor_px)
        self._triangulate(rows, exposure, matches[:, :2], sigma_px, length_px)
        is_sharp = (self._relative_sigma()[rows] < 0.5 * self._limits.depth_sigma) & (self._views[rows] > _MIN_VIEWS)
        self._followed = rows[~is_sharp & (self._error_px()[rows] < 2.0 * self._limits.error_px)]

    def points(self) -> tuple[Array, Array, Array]:
        """Return the positions, colours and standard deviations in metres of the points that pass every filter."""
        sigma = self._relative_sigma()
        sound = (self._views >= _MIN_VIEWS) & (self._error_px() < self._limits.error_px)
        supported = self._seeds.agrees_with_neighbours(np.where(sound, self._inverse_range, np.nan))
        kept = supported & (self._parallax_rad > _MIN_PARALLAX_RAD) & (sigma < self._limits.depth_sigma)
        range_m = 1.0 / self._inverse_range[kept]
        xyz_m = self._origins[kept] + self._directions[kept] * range_m[:, None]
        return xyz_m, self._seeds.rgb[kept], sigma[kept] * range_m

    def _predict(self, exposure: Exposure) -> tuple[Array, Array, Array, Array]:
        """Return the points in view, their pixels, how those move with inverse range, and their patches' warps."""
        rows, camera = self._followed, exposure.camera
        origins, directions, inverse_range = self._origins[rows], self._directions[rows], self._inverse_range[rows]
        R, p = exposure.row_poses(exposure.project(origins, directions, inverse_range, rounds=1))
        shift, direction, by_u, by_v = (
            np.einsum("nji,nj->ni", R, vectors)
            for vectors in (origins - p, directions, *(steps[rows] for steps in self._direction_steps))
        )
        point = direction + inverse_range[:, None] * shift
        uv_px = camera.project(point)
        step = 0.01 / self.range_m
        slope_px = (camera.project(point + step * shift) - uv_px) / step
        # A patch lies on the surface that its neighbours span: a floor shears as the camera moves.
        tilt = self._seeds.gradient(np.where(self._views > 0, self._inverse_range, np.nan))[rows]
        a, c = (camera.project(point + by_u) - uv_px + slope_px * tilt[:, :1]).T
        b, d = (camera.project(point + by_v) - uv_px + slope_px * tilt[:, 1:]).T
        area = a * d - b * c
        inside = (uv_px > 0.5 * SIDE) & (uv_px < (camera.width - 0.5 * SIDE, camera.height - 0.5 * SIDE))
        seen = inside.all(axis=1) & (area > 0.3) & (area < 4.0) & (np.abs(slope_px).sum(axis=1) > 1e-9)
        back = np.column_stack([d, -b, -c, a])[seen] / area[seen, None]
        return rows[seen], uv_px[seen], slope_px[seen], back.reshape(-1, 2, 2)

    def _triangulate(self, rows: Array, exposure: Exposure, uv_px: Array, sigma_px: Array, length_px: Array) -> None:
        """Cross each point's ray with that of its match, and merge the result into the point's estimate."""
        origins, seen = exposure.rays(uv_px)
        turn, shift = np.cross(seen, self._directions[rows]), np.cross(seen, self._origins[rows] - origins)
        measured = -np.sum(turn * shift, axis=1) / np.maximum(np.sum(shift * shift, axis=1), 1e-18)
        across_px = exposure.camera.fx * np.linalg.norm(turn + measured[:, None] * shift, axis=1)

        weight, before = (length_px / sigma_px) ** 2, self._information[rows]
        surprise, share = measured - self._inverse_range[rows], weight / (weight + before)
        self._inverse_range[rows] += share * surprise
        self._information[rows] += weight
        self._search_radius[rows] = 3.0 / np.sqrt(self._information[rows])
        # The growth of the weighted squared residuals along the curve, in this view's pixels.
        self._squared_error_px[rows] += across_px**2 + (1.0 - share) * (surprise * length_px) ** 2
        self._parallax_rad[rows] = np.maximum(self._parallax_rad[rows], np.linalg.norm(turn, axis=1))
        self._views[rows] += 1

    def _relative_sigma(self) -> Array:
        return 1.0 / np.maximum(self._inverse_range * np.sqrt(self._information), 1e-9)

    def _error_px(self) -> Array:
        return np.sqrt(self._squared_error_px / np.maximum(self._views, 1))


def prepare(gray: Array, size: tuple[int, int]) -> Array:
    """Return an image as `Keyframe` takes it: at the working size, and smooth enough to interpolate."""
    if gray.shape[::-1] != size:
        gray = cv2.resize(gray, size, interpolation=cv2.INTER_AREA)
    return cv2.GaussianBlur(gray.astype(np.float32), (3, 3), 0.6)
