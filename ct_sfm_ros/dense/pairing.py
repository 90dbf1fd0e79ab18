"""Which frames get a depth map, and which frames of any camera each is matched with."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.dense.exposure import Visibility
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.results import Reconstruction

Name = tuple[int, int]  # of a frame: its camera, and its stamp

_STEP_NS, _LONGEST_STEP_NS = 300_000_000, 2_000_000_000  # between keyframes; the first bounds a second's cost
_BASELINE = 0.05  # between keyframes, over the scene's range
_TURN_RAD = math.radians(15.0)
_REACH_NS = 4_000_000_000  # from a keyframe to its partners
_PARALLAXES_PX = (3.0, 8.0, 20.0)  # of each round of matching, in the depth map's pixels
_MIN_LANDMARKS, _MAX_LANDMARKS = 5, 40
_MIN_OVERLAP = 0.3


@dataclass(frozen=True)
class Keyframe:
    name: Name
    ranges_m: Array  # of the landmarks in view
    rounds: list[list[Name]]  # its partners, ever further away

    @property
    def names(self) -> set[Name]:
        return {self.name}.union(*self.rounds)


class Frames:
    """Every frame that has a pose, in the order of time."""

    def __init__(self, found: Reconstruction, lenses: Mapping[int, Camera]) -> None:
        """`lenses` are at the size of the depth maps."""
        self._lenses, parts = lenses, []
        self._visible = {k: Visibility(found.landmarks, own.sightings) for k, own in found.cameras.items()}
        for k, own in found.cameras.items():
            first_ns, readout_ns = own.frame_times_ns, round(1e9 * (own.calibration.readout_s or 0.0))
            has_pose = found.trajectory.covers(first_ns) & found.trajectory.covers(first_ns + readout_ns)
            T_world_cam = found.trajectory.camera_pose(first_ns[has_pose], own.calibration.T_cam_imu)
            parts.append((first_ns[has_pose], np.full(has_pose.sum(), k), own.frame_stamps_ns[has_pose], T_world_cam))
        t_ns, cameras, stamps_ns, T = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(t_ns, kind="stable")
        self._t_ns, self._cameras, self._stamps_ns, self._T = t_ns[order], cameras[order], stamps_ns[order], T[order]
        self._spans_ns = np.array(found.trajectory.spans_ns)

    def keyframes(self) -> Iterator[Keyframe]:
        recent: list[tuple[int, float]] = []  # rows, with the scene's range
        for row, t_ns in enumerate(self._t_ns):
            recent = [each for each in recent if t_ns - self._t_ns[each[0]] < _LONGEST_STEP_NS]
            if any(self._repeats(row, *each) for each in recent):
                continue
            camera, stamp_ns = self._name(row)
            if len(points_m := self._visible[camera].near(stamp_ns)) >= _MIN_LANDMARKS:
                ranges_m = np.linalg.norm(points_m - self._T[row, :3, 3], axis=1)
                recent.append((row, float(np.median(ranges_m))))
                if rounds := self._rounds(row, points_m[:: 1 + len(points_m) // _MAX_LANDMARKS]):
                    yield Keyframe((camera, stamp_ns), ranges_m, rounds)

    def _name(self, row: int) -> Name:
        return int(self._cameras[row]), int(self._stamps_ns[row])

    def _repeats(self, row: int, earlier: int, range_m: float) -> bool:
        """Cameras that look the same way share their keyframes."""
        T, before = self._T[row], self._T[earlier]
        turn_rad = math.acos(min(T[:3, 2] @ before[:3, 2], 1.0) * (1.0 - 1e-9))
        if self._t_ns[row] - self._t_ns[earlier] < _STEP_NS:
            return self._cameras[row] == self._cameras[earlier] or turn_rad < _TURN_RAD
        return turn_rad < _TURN_RAD and math.dist(T[:3, 3], before[:3, 3]) < _BASELINE * range_m

    def _rounds(self, row: int, points_m: Array) -> list[list[Name]]:
        """Take partners from before, from after and from each other camera, since each hides other things."""
        t_ns, camera = self._t_ns[row], self._cameras[row]
        start_ns, end_ns = self._spans_ns[self._spans_ns[:, 0].searchsorted(t_ns, "right") - 1]
        rows = np.arange(*self._t_ns.searchsorted((max(t_ns - _REACH_NS, start_ns), min(t_ns + _REACH_NS, end_ns + 1))))
        overlap, parallax_px = self._views(row, rows, points_m)
        apart_ns, is_own = self._t_ns[rows] - t_ns, self._cameras[rows] == camera
        sides = np.where(is_own, np.sign(apart_ns), 2 + self._cameras[rows])
        rounds, last_px = [], 0.0
        for wanted_px in _PARALLAXES_PX:
            misfit = np.abs(np.log(np.maximum(parallax_px, 1e-3) / wanted_px)) + 2.0 * (1.0 - overlap)
            misfit += np.abs(apart_ns) / _REACH_NS * np.where(is_own, 0.3, 30.0)
            is_fit = (overlap > _MIN_OVERLAP) & (parallax_px > max(1.3 * last_px, 1.0)) & (rows != row)
            best = [np.where(is_fit & (sides == side), misfit, np.inf).argmin() for side in np.unique(sides[is_fit])]
            if best := [k for k in best if misfit[k] < misfit[best].min() + 1.5]:
                rounds.append([self._name(rows[k]) for k in best])
                last_px = parallax_px[best].min()
        return rounds

    def _views(self, row: int, rows: Array, points_m: Array) -> tuple[Array, Array]:
        """Return the share of the points that each of some frames sees, and their usual parallax against `row`."""
        own, rays = points_m - self._T[row, :3, 3], points_m - self._T[rows, None, :3, 3]
        sines = np.linalg.norm(np.cross(own, rays), axis=2) / np.linalg.norm(own, axis=1) / np.linalg.norm(rays, axis=2)
        overlap = np.zeros(len(rows))
        for k, lens in self._lenses.items():
            its = self._cameras[rows] == k
            uv_px = lens.project(rays[its] @ self._T[rows[its], :3, :3]).reshape(-1, len(points_m), 2)
            overlap[its] = ((uv_px > 0) & (uv_px < (lens.width, lens.height))).all(axis=2).mean(axis=1)
        return overlap, np.median(sines, axis=1) * self._lenses[self._cameras[row]].fx
