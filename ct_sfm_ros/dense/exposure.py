"""A frame's geometry on a finished trajectory: every row has a pose of its own."""

from dataclasses import dataclass

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.results import Cloud, Sightings
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.spline.trajectory import Trajectory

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

    def project(self, origins: Array, directions: Array, inverse_range: Array, rounds: int = 3) -> Array:
        """Return the pixels of the points `origins + directions / inverse_range`, each seen from its own row."""
        R, p = self.middle
        uv_px = self.camera.project((directions + inverse_range[:, None] * (origins - p)) @ R)
        for _ in range(rounds):  # an image moves far slower than its shutter, so this contracts fast
            R, p = self.row_poses(uv_px)
            uv_px = self.camera.project(np.einsum("nji,nj->ni", R, directions + inverse_range[:, None] * (origins - p)))
        return uv_px

    def row_poses(self, uv_px: Array) -> tuple[Array, Array]:
        """Return the rotation and position of each pixel's row; of the nearest row for a pixel outside."""
        rows = np.fmin(np.fmax(uv_px[:, 1] + 0.5, 0), self.camera.height - 1).astype(np.intp)
        return self.R_world_cam.take(rows, axis=0), self.p_world_cam.take(rows, axis=0)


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
