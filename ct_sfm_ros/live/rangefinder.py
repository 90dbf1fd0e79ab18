"""A depth camera's readings at the first camera's features."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.results import State
from ct_sfm_ros.sensors import Calibration, DepthFilm, DepthFrame, ImuSamples, Tracks
from ct_sfm_ros.solver import rig

_OLDEST_NS, _WAITING = 200_000_000, 60
_PLAUSIBLE_M = (0.03, 100.0)  # of an image's median; beyond these, metres and millimetres were mixed up
_AROUND_PX = 1.5 * np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)])
_FLAT, _FLAT_SHARE = 0.004, 0.02  # of the inverse depth; a feature on an edge may lie on either side
_ROUNDS = 3


class Rangefinder:
    """Takes the newest depth image before each frame, so that no frame waits for one."""

    def __init__(self, film: DepthFilm, kept: int | None = None) -> None:
        self.film = film
        self.factor = 0.0  # on its depths; 0 until the first has shown whether they are plausible
        self.is_used = True  # if not, it only measures
        self.measured: deque[Tracks] = deque(maxlen=kept)
        self._waiting: deque[DepthFrame] = deque(maxlen=_WAITING)
        self._stored: Iterator[DepthFrame] = iter(())

    def rewind(self) -> None:
        """Read the film from its start."""
        self._stored = self.film.frames()
        self._waiting.clear()
        self.measured.clear()

    def add(self, frame: DepthFrame) -> None:
        if self._waiting and frame.stamp_ns <= self._waiting[-1].stamp_ns:
            self._waiting.clear()
        self._waiting.append(frame)
        if not self.factor and frame.z_m.any():
            median_m = np.median(frame.z_m[frame.z_m > 0])
            self.factor = 1e3 if median_m < _PLAUSIBLE_M[0] else 1e-3 if median_m > _PLAUSIBLE_M[1] else 1.0

    def with_ranges(self, frame: Tracks, first: Calibration, imu: ImuSamples, state: State | None) -> Tracks:
        """`state` is a recent one, for the velocity and the gyro's bias."""
        own, view = self.film.beside(first), frame.view(0)
        t_ns = int(rig.row_times_ns(first, frame.stamp_ns, np.array(first.camera.height / 2)))
        if view is not frame or not len(frame) or (found := self._newest(own, t_ns)) is None:
            return frame
        depth, age_s = found
        turned = imu.between(t_ns - round(1e9 * age_s) - 5_000_000, t_ns + 5_000_000).gyro_rad_s
        rate, velocity = turned.sum(axis=0) / max(len(turned), 1), np.zeros(3)
        if state is not None:
            rate, velocity = rate - state.gyro_bias_rad_s, state.velocity_world_m_s @ state.T_world_imu[:3, :3]
        T_then_now = rotations.rigid(rotations.exp(age_s * rate), age_s * velocity)
        T_depth_cam = rotations.invert(rig.mount_of(own)) @ T_then_now @ rig.mount_of(first)
        rays = np.nan_to_num(first.camera.unproject(frame.uv_px)) @ T_depth_cam[:3, :3].T
        ranged = replace(frame, inverse_range=_along(rays, T_depth_cam[:3, 3], self.factor * depth.z_m, own))
        self.measured.append(ranged[:])
        return ranged if self.is_used else frame

    def _newest(self, own: Calibration, t_ns: int) -> tuple[DepthFrame, float] | None:
        def age_ns(frame: DepthFrame) -> int:
            return t_ns - int(rig.row_times_ns(own, frame.stamp_ns, np.array(own.camera.height / 2)))

        waiting = self._waiting
        while (not waiting or age_ns(waiting[-1]) >= 0) and (stored := next(self._stored, None)) is not None:
            self.add(stored)
        while len(waiting) > 1 and age_ns(waiting[1]) >= 0:
            waiting.popleft()
        is_fresh = waiting and 0 <= age_ns(waiting[0]) < _OLDEST_NS
        fits = is_fresh and waiting[0].z_m.shape == (own.camera.height, own.camera.width)
        return (waiting[0], 1e-9 * age_ns(waiting[0])) if fits else None


def _along(rays: Array, origin_m: Array, z_m: Array, own: Calibration) -> Array:
    """Return 1/m to the surface along rays in the depth camera's frame; 0 where it has a hole or an edge."""
    inverse_z = np.divide(1.0, z_m, out=np.full(z_m.shape, np.nan, np.float32), where=z_m > 0)  # linear on a plane
    inverse_range = np.zeros(len(rays))
    for _ in range(_ROUNDS):  # where a ray is seen depends on the range that is sought
        uv_px = np.nan_to_num(own.camera.project(rays + inverse_range[:, None] * origin_m), nan=-9.0)
        read = _bilinear(inverse_z, uv_px + _AROUND_PX[:, None])
        before, found = inverse_range, rays[:, 2] * read[0] / np.maximum(1.0 - origin_m[2] * read[0], 0.1)
        inverse_range = np.where(np.isfinite(found), found, before)
    bends = np.abs([read[1] + read[2] - 2.0 * read[0], read[3] + read[4] - 2.0 * read[0], found - before]).max(axis=0)
    return np.where(bends < _FLAT + _FLAT_SHARE * read[0], inverse_range, 0.0).astype(np.float32)


def _bilinear(image: Array, uv_px: Array) -> Array:
    """Return an image's values between its pixels, and NaN outside it."""
    last_px = np.array(image.shape[::-1]) - 1
    corner = uv_px.clip(0, last_px - 1).astype(int)
    (u, v), (a, b) = np.moveaxis(corner, -1, 0), np.moveaxis(uv_px - corner, -1, 0)
    above, below = ((1.0 - a) * image[row, u] + a * image[row, u + 1] for row in (v, v + 1))
    return np.where(((uv_px >= 0) & (uv_px <= last_px)).all(axis=-1), (1.0 - b) * above + b * below, np.nan)
