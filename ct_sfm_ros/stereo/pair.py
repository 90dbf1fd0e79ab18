"""The geometry of two cameras, in the first one's frame."""

from dataclasses import dataclass

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.geometry.epipolar import dot, unit
from ct_sfm_ros.sensors import Calibration

_TOLERANCE_PX, _OF_WIDTH_PX = 1.5, 960
_WIDEST_RAD = 0.3  # between the rays to one point; beyond it, a patch looks too different to be matched
_OVERLAP = 0.15


@dataclass(frozen=True)
class Pair:
    first: Camera
    second: Camera
    T_first_second: Array

    @staticmethod
    def of(first: Calibration, second: Calibration) -> "Pair | None":
        """Return the pair of two cameras of a rig, if their lenses and the pose between them are known."""
        if not (first.has_lens and second.has_lens) or first.stabiliser or second.stabiliser:
            return None
        is_placed = second.T_cam_cam0 is not None or not (first.T_cam_imu is None or second.T_cam_imu is None)
        return Pair.between(first, second) if is_placed else None

    @staticmethod
    def between(first: Calibration, second: Calibration) -> "Pair":
        if first.T_cam_imu is not None and second.T_cam_imu is not None:
            return Pair(first.camera, second.camera, first.T_cam_imu @ rotations.invert(second.T_cam_imu))
        assert second.T_cam_cam0 is not None
        T_first_cam0 = np.eye(4) if first.T_cam_cam0 is None else first.T_cam_cam0
        return Pair(first.camera, second.camera, T_first_cam0 @ rotations.invert(second.T_cam_cam0))

    @property
    def baseline_m(self) -> float:
        return float(np.linalg.norm(self.T_first_second[:3, 3]))

    @property
    def tolerance_rad(self) -> float:
        return _TOLERANCE_PX * max(1.0, self.first.width / _OF_WIDTH_PX) / self.first.fx

    @property
    def overlaps(self) -> bool:
        rays = self.first.unproject(self.first.grid_px()) @ self.T_first_second[:3, :3]
        uv_px = self.second.project(np.nan_to_num(rays))
        return bool(((uv_px >= 0) & (uv_px < (self.second.width, self.second.height))).all(axis=1).mean() > _OVERLAP)

    def rays(self, first_px: Array, second_px: Array) -> tuple[Array, Array]:
        return self.first.unproject(first_px), self.second.unproject(second_px) @ self.T_first_second[:3, :3].T

    def split_rad(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Return how far rays are from one epipolar plane, and their parallax within it. The two broadcast."""
        normal = unit(rotations.cross(self.T_first_second[:3, 3] + 1e-12, first))
        return dot(second, normal), dot(second, rotations.cross(normal, first))

    def fit(self, first: Array, second: Array) -> Array:
        """Tell which rays can meet in front of the cameras."""
        off_rad, parallax_rad = self.split_rad(first, second)
        return (np.abs(off_rad) < self.tolerance_rad) & (parallax_rad > -self.tolerance_rad) & near(first, second)

    def inverse_ranges(self, first_px: Array, second_px: Array) -> Array:
        """Return 1/m from the first camera."""
        first, second = self.rays(first_px, second_px)
        across_m = np.linalg.norm(rotations.cross(self.T_first_second[:3, 3], second), axis=1)
        return self.split_rad(first, second)[1] / np.maximum(across_m, 1e-9)


def near(first: Array, second: Array) -> Array:
    """Tell which rays may show one point, whatever the baseline."""
    return dot(first, second) > np.cos(_WIDEST_RAD)
