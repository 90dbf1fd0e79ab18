"""A frame's geometry on a finished trajectory: every row has a pose of its own."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import lens
from ct_sfm_ros.geometry.algebra import add, apply_t, mat_at, norm, scale, sub, vec_at
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.jit import kernel
from ct_sfm_ros.results import Cloud, Sightings
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.spline.trajectory import Trajectory

_OUTSIDE_PX = 1e4
_POSES_PER_FRAME = 17  # 2 ms apart on a slow shutter, so that a straight line between them is exact enough
_NEARBY_NS = 500_000_000
_IDENTITY = np.eye(4)


@dataclass(frozen=True)
class Exposure:
    """Where the camera was while it read out one frame."""

    camera: Camera
    R_world_cam: Array  # (height, 3, 3)
    p_world_cam: Array  # (height, 3)

    @staticmethod
    def of(trajectory: Trajectory, calibration: Calibration, stamp_ns: int) -> "Exposure | None":
        """Return None unless the trajectory covers every row."""
        t_ns = row_times_ns(calibration, stamp_ns, np.linspace(0.0, 1.0, _POSES_PER_FRAME))
        if not trajectory.covers(t_ns).all():
            return None
        T = trajectory.camera_pose(t_ns, calibration.T_cam_imu)
        height = calibration.camera.height
        before, rest = np.divmod(np.arange(height) * (_POSES_PER_FRAME - 1), height)
        rows = T[before] + (rest / height)[:, None, None] * (T[before + 1] - T[before])
        return Exposure(calibration.camera, rows[:, :3, :3].copy(), rows[:, :3, 3].copy())

    @staticmethod
    def still(camera: Camera, T_world_cam: Array = _IDENTITY) -> "Exposure":
        """Return the exposure of a camera that rests."""
        rows = np.tile(T_world_cam, (camera.height, 1, 1))
        return Exposure(camera, rows[:, :3, :3].copy(), rows[:, :3, 3].copy())

    @property
    def middle(self) -> tuple[Array, Array]:
        """The rotation and position of the middle row."""
        return self.R_world_cam[self.camera.height // 2], self.p_world_cam[self.camera.height // 2]

    def rays(self, uv_px: Array) -> tuple[Array, Array]:
        """Return the origins and the unit directions of pixels, in the world."""
        R, origins = self.row_poses(uv_px)
        return origins, np.einsum("nij,nj->ni", R, self.camera.unproject(uv_px))

    def project(self, origins: Array, directions: Array, inverse_range: Array, min_cosine: float = -1.0) -> Array:
        """Return the pixels of the points `origins + directions / inverse_range`, each seen from its own row."""
        arrays = self.R_world_cam, self.p_world_cam, *np.broadcast_arrays(origins, directions), inverse_range
        return _project(
            self.camera.model_code, self.camera.lens, min_cosine, *(np.array(each, float, order="C") for each in arrays)
        )

    def locate(self, points_m: Array) -> Array:
        """Return the pixels (..., 2) of points (..., 3), as `remappable`."""
        flat = points_m.reshape(-1, 3)
        return remappable(
            self.project(flat, np.zeros(flat.shape), np.ones(len(flat)), _min_cosine(self.camera)), points_m.shape[:-1]
        )

    def row_poses(self, uv_px: Array) -> tuple[Array, Array]:
        """Return the rotation and position of each pixel's row; of the nearest row for a pixel outside."""
        rows = np.fmin(np.fmax(uv_px[:, 1] + 0.5, 0), self.camera.height - 1).astype(np.intp)
        return self.R_world_cam.take(rows, axis=0), self.p_world_cam.take(rows, axis=0)


@lru_cache(maxsize=16)
def _min_cosine(camera: Camera) -> float:
    """A little outside the view, a polynomial lens folds the world back into its image."""
    return math.cos(math.acos(np.nanmin(camera.unproject(camera.grid_px())[:, 2])) + 0.05)


def remappable(uv_px: Array, shape: tuple[int, ...]) -> Array:
    """Return pixels as cv2.remap takes them, with those that are NaN far outside."""
    return np.fmin(np.fmax(uv_px, -_OUTSIDE_PX), _OUTSIDE_PX).astype(np.float32).reshape(*shape, 2)


@kernel
def _project(
    model: int, numbers: lens.Lens, min_cosine: float, R: Array, p: Array, origins: Array, rays: Array, inverse: Array
) -> Array:
    """Each search for a row starts at the last point's, which in an image is nearly always right."""
    uv_px, row = np.empty((len(inverse), 2)), len(R) // 2
    for n in range(len(inverse)):
        u = v = np.nan
        for _ in range(4):  # an image moves far slower than its shutter, so this contracts fast
            ray = add(vec_at(rays, n), scale(inverse[n], sub(vec_at(origins, n), vec_at(p, row))))
            point = apply_t(mat_at(R, row), ray)
            if not (point[2] >= min_cosine * norm(point) and lens.in_view(model, point)):
                break
            u, v, _, _ = lens.project(model, numbers, point)
            before, row = row, int(min(v + 0.5, len(R) - 1)) if v > 0.0 else 0
            if row == before:
                break
        uv_px[n, 0], uv_px[n, 1] = u, v
    return uv_px


class Visibility:
    """Which landmarks were in view when."""

    def __init__(self, landmarks: Cloud, sightings: Sightings) -> None:
        known = np.flatnonzero(np.isin(sightings.ids, landmarks.ids))
        known = known[np.argsort(sightings.stamp_ns[known], kind="stable")]
        by_id = np.argsort(landmarks.ids)
        self._stamps_ns = sightings.stamp_ns[known]
        self._rows = by_id[landmarks.ids[by_id].searchsorted(sightings.ids[known])]
        self._xyz_m = landmarks.xyz_m

    def near(self, stamp_ns: int) -> Array:
        """Return the landmarks (n, 3) seen within half a second of a frame, or of the nearest one that saw any."""
        if len(self._stamps_ns):
            after = self._stamps_ns.searchsorted(stamp_ns)
            stamp_ns = min(self._stamps_ns[max(after - 1, 0) : after + 1], key=lambda t_ns: abs(t_ns - stamp_ns))
        first, last = self._stamps_ns.searchsorted((stamp_ns - _NEARBY_NS, stamp_ns + _NEARBY_NS))
        return self._xyz_m[np.unique(self._rows[first:last])]


def row_times_ns(calibration: Calibration, stamp_ns: int, shares: Array) -> Array:
    """Return the IMU times of rows, given as shares of the image height."""
    return calibration.first_row_ns(stamp_ns) + np.round(shares * (calibration.readout_s or 0.0) * 1e9).astype(np.int64)
