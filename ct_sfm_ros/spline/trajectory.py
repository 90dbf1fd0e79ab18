"""The trajectory that users get, and its file."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from os import PathLike
from typing import Any, BinaryIO

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.geometry.rotations import invert
from ct_sfm_ros.npz import read_npz, require, version_of
from ct_sfm_ros.spline.knots import Knots
from ct_sfm_ros.spline.spline import Kinematics, Spline, SplineKind

FORMAT_VERSION = 1
_TABLES, _PICTURE_TABLES = ("segments", "rotations", "positions_m"), ("picture_segments", "picture_rotations")
_COVARIANCE_TABLES = ("covariance_t_ns", "covariances")
_MAX_BYTES, _FARTHEST_M, _OVERHANG_NS = 256 << 20, 1e8, 10**9
_MAX_STEP_NS = 20_000_000
_KINDS: tuple[SplineKind, ...] = ("split", "se3")


class Trajectory:
    """T_world_imu(t), with world z up. Times are int64 nanoseconds on the IMU's clock, one or an array of them.

    It has a new segment after each loss of tracking, and no pose between segments.
    """

    def __init__(self, segments: Sequence[Spline], covariances: tuple[Array, Array] | None = None) -> None:
        """`covariances` are ascending times (n,) with a matrix (n, 9, 9) for each."""
        if not segments:
            raise ValueError("a trajectory needs at least one segment")
        self.segments, self.covariances = list(segments), covariances

    @property
    def start_ns(self) -> int:
        return self.segments[0].origin_ns

    @property
    def end_ns(self) -> int:
        return self.segments[-1].end_ns

    @property
    def spans_ns(self) -> list[tuple[int, int]]:
        return [(segment.origin_ns, segment.end_ns) for segment in self.segments]

    @property
    def knot_spacing_s(self) -> tuple[float, float]:
        """Of rotation and of position, in the longest segment."""
        longest = max(self.segments, key=lambda segment: segment.end_ns - segment.origin_ns)
        return longest.rotation.spacing_s, longest.position.spacing_s

    @property
    def is_stabilised(self) -> bool:
        return any(segment.picture is not None for segment in self.segments)

    def covers(self, t_ns: Array | int) -> Array:
        return self._segment_of(t_ns) >= 0

    def pose(self, t_ns: Array | int) -> Array:
        """Return T_world_imu (..., 4, 4)."""
        return self._at(t_ns).T_world_imu

    def camera_pose(self, t_ns: Array | int, T_cam_imu: Array | None) -> Array:
        """Return T_world_cam (..., 4, 4) of the picture, which a stabiliser turns against the IMU."""
        if T_cam_imu is None:
            raise ValueError("the mounting is not known; give the T_cam_imu of the run's camchain.yaml")
        T_world_cam, T_imu_cam = np.empty((*np.shape(t_ns), 4, 4)), invert(np.asarray(T_cam_imu, float))
        for segment, rows in self._sharing(t_ns):
            T_world_cam[rows] = segment.camera_pose(np.asarray(t_ns)[rows], T_imu_cam)
        return T_world_cam

    def velocity(self, t_ns: Array | int) -> Array:
        """Return the velocity in the world frame, in m/s."""
        return self._at(t_ns).velocity_world_m_s

    def acceleration(self, t_ns: Array | int) -> Array:
        """Return the acceleration in the world frame, without gravity, in m/s^2."""
        return self._at(t_ns).acceleration_world_m_s2

    def angular_rate(self, t_ns: Array | int) -> Array:
        """Return the angular rate in the IMU's frame, in rad/s."""
        return self._at(t_ns).angular_rate_imu_rad_s

    def covariance(self, t_ns: Array | int) -> Array:
        """Return the covariance (..., 9, 9) of position, a small rotation and velocity, about the world's axes."""
        if self.covariances is None:
            raise ValueError("this trajectory has no covariance: only a run that was refined stores one")
        (times_ns, matrices), t, covariance = self.covariances, np.asarray(t_ns), np.empty((*np.shape(t_ns), 9, 9))
        for segment, rows in self._sharing(t):
            own = np.flatnonzero((times_ns >= segment.origin_ns) & (times_ns <= segment.end_ns))
            if not len(own):
                raise ValueError(f"this trajectory has no covariance from {segment.origin_ns} to {segment.end_ns} ns")
            place = np.interp(t[rows] - segment.origin_ns, times_ns[own] - segment.origin_ns, own)
            before, share = place.astype(int), (place % 1.0)[:, None, None]
            covariance[rows] = (1.0 - share) * matrices[before] + share * matrices[np.minimum(before + 1, own[-1])]
        return covariance

    def _segment_of(self, t_ns: Array | int) -> Array:
        t = np.asarray(t_ns)
        if t.size and t.dtype.kind not in "iu":
            raise ValueError(f"times are {t.dtype}; give whole nanoseconds, as in round(seconds * 1e9)")
        starts, ends = np.array(self.spans_ns, np.int64).T
        index = starts.searchsorted(t.astype(np.int64), side="right") - 1
        return np.where(t <= ends[index], index, -1)

    def _sharing(self, t_ns: Array | int) -> list[tuple[Spline, Array]]:
        """Return each segment that is asked, with the mask of its times."""
        t, index = np.asarray(t_ns), self._segment_of(t_ns)
        if (index < 0).any():
            raise ValueError(f"no pose at {t[index < 0].flat[0]} ns: the trajectory covers {self.spans_ns}")
        return [(self.segments[k], index == k) for k in np.unique(index)]

    def _at(self, t_ns: Array | int) -> Kinematics:
        t = np.asarray(t_ns)
        out = Kinematics(np.empty((*t.shape, 3, 3)), *np.empty((4, *t.shape, 3)))
        for segment, rows in self._sharing(t):
            for whole, part in zip(out, segment.at(t[rows]), strict=True):
                whole[rows] = part
        return out

    def to_arrays(self) -> dict[str, Array]:
        """Return the arrays of `trajectory.npz`."""
        table = [
            [_KINDS.index(s.kind), s.origin_ns, s.end_ns, *_grid(s.rotation), *_grid(s.position)] for s in self.segments
        ]
        arrays = {
            "format_version": np.array(FORMAT_VERSION),
            "segments": np.array(table, np.int64),
            "rotations": np.concatenate([s.rotation.points for s in self.segments]),
            "positions_m": np.concatenate([s.position.points for s in self.segments]),
        }
        if self.covariances is not None:
            arrays |= dict(zip(_COVARIANCE_TABLES, self.covariances, strict=True))
        if self.is_stabilised:
            pictures = [s.picture or s.rotation for s in self.segments]
            arrays["picture_segments"] = np.array([*map(_grid, pictures)], np.int64)
            arrays["picture_rotations"] = np.concatenate([knots.points for knots in pictures])
        return arrays

    @staticmethod
    def from_arrays(arrays: dict[str, Array]) -> "Trajectory":
        """Kernels check no bounds, so a damaged file must stop here."""
        if (version := version_of(arrays)) != FORMAT_VERSION:
            raise ValueError(f"its format version is {version} and this release reads {FORMAT_VERSION}; upgrade")
        require(arrays, _TABLES)
        table, R, p = (arrays[name] for name in _TABLES)
        is_laid_out = [values.shape[1:] for values in (table, R, p)] == [(9,), (3, 3), (3,)]
        if not (is_laid_out and table.dtype.kind == "i" and {R.dtype.kind, p.dtype.kind} <= set("fi")):
            raise ValueError("its tables have other columns")
        R, p = np.ascontiguousarray(R, float), np.ascontiguousarray(p, float)
        if not ((np.abs(p) < _FARTHEST_M).all() and _are_rotations(R)):
            raise ValueError("it holds control points that are not finite, or are no poses")
        segments: list[Spline] = []
        for kind, origin_ns, end_ns, *grids in table[: len(R) // 4 + 1].tolist():
            rotation, position = Knots(grids[0], grids[1], R[: grids[2]]), Knots(grids[3], grids[4], p[: grids[5]])
            whole = (len(rotation), len(position)) == (grids[2], grids[5])
            spanned = all(_spans(knots, origin_ns, end_ns) for knots in (rotation, position))
            if not (whole and spanned and (kind == 0 or (kind == 1 and grids[:3] == grids[3:]))):
                raise ValueError(f"segment {len(segments)} does not match its control points")
            segments.append(Spline(_KINDS[kind], origin_ns, rotation, position, end_ns))
            R, p = R[grids[2] :], p[grids[5] :]
        segments = _with_pictures(segments, arrays) if set(_PICTURE_TABLES) & set(arrays) else segments
        return Trajectory(segments, _covariances(arrays) if set(_COVARIANCE_TABLES) & set(arrays) else None)

    def save(self, file: "str | PathLike[str] | BinaryIO") -> None:
        arrays: dict[str, Any] = self.to_arrays()
        if isinstance(file, str | PathLike):
            with open(file, "wb") as opened:  # given a name, NumPy would append ".npz"
                np.savez(opened, **arrays)
        else:
            np.savez(file, **arrays)

    @staticmethod
    def load(path: "str | PathLike[str]") -> "Trajectory":
        try:
            return Trajectory.from_arrays(
                read_npz(path, ("format_version", *_TABLES, *_PICTURE_TABLES, *_COVARIANCE_TABLES), _MAX_BYTES)
            )
        except ValueError as error:
            raise InputError(f"Cannot read {path}: {error}. Give the trajectory.npz that a run wrote.") from error


def _grid(knots: Knots) -> tuple[int, int, int]:
    return knots.start_ns, knots.spacing_ns, len(knots)


def _are_rotations(R: Array) -> bool:
    is_square = (np.abs(R) < 2.0).all() and np.allclose(R @ R.swapaxes(1, 2), np.eye(3), atol=1e-3)
    return bool(is_square and (np.linalg.det(R) > 0).all())


def _with_pictures(segments: list[Spline], arrays: dict[str, Array]) -> list[Spline]:
    require(arrays, _PICTURE_TABLES)
    table, R = (arrays[name] for name in _PICTURE_TABLES)
    is_laid_out = (table.shape, table.dtype.kind, R.shape[1:], R.dtype.kind) == ((len(segments), 3), "i", (3, 3), "f")
    if not (is_laid_out and _are_rotations(R := np.ascontiguousarray(R, float))):
        raise ValueError("its tables of the picture hold no rotations for each segment")
    whole = []
    for k, (segment, (start_ns, spacing_ns, count)) in enumerate(zip(segments, table.tolist(), strict=True)):
        picture, R = Knots(start_ns, spacing_ns, R[:count]), R[count:]
        if not (len(picture) == count and _spans(picture, segment.origin_ns, segment.end_ns)):
            raise ValueError(f"the picture of segment {k} does not match its control points")
        whole.append(replace(segment, picture=picture))
    return whole


def _covariances(arrays: dict[str, Array]) -> tuple[Array, Array]:
    require(arrays, _COVARIANCE_TABLES)
    t_ns, matrices = (arrays[name] for name in _COVARIANCE_TABLES)
    is_laid_out = (t_ns.ndim, t_ns.dtype.kind, matrices.dtype.kind, matrices.shape) == (1, "i", "f", (t_ns.size, 9, 9))
    if not (is_laid_out and np.isfinite(matrices).all() and (t_ns[1:] >= t_ns[:-1]).all()):
        raise ValueError("its covariances are not one finite 9x9 matrix for each of some ascending times")
    return t_ns, matrices


def _spans(knots: Knots, origin_ns: int, end_ns: int) -> bool:
    first_ns, last_ns = knots.start_ns - knots.spacing_ns, knots.start_ns + len(knots) * knots.spacing_ns
    is_usable = len(knots) >= 4 and knots.spacing_ns > 0 and max(-first_ns, last_ns, last_ns - first_ns) < 2**63
    return is_usable and first_ns - _OVERHANG_NS <= origin_ns <= end_ns <= last_ns + _OVERHANG_NS


def pose_times_ns(trajectory: Trajectory, frame_times_ns: Array) -> Array:
    """Return the time of every tracked frame, with enough times between them for 50 Hz."""
    times = []
    for start_ns, end_ns in trajectory.spans_ns:
        frames = frame_times_ns[(frame_times_ns >= start_ns) & (frame_times_ns <= end_ns)].tolist()
        marks = frames if len(frames) > 1 else [int(start_ns), *frames, int(end_ns)]
        for a, b in pairwise(marks):
            steps = -((a - b) // _MAX_STEP_NS)
            times += [a + (b - a) * k // steps for k in range(steps)]
        times.append(marks[-1])
    t_ns = np.unique(np.array(times, np.int64))
    return t_ns[trajectory.covers(t_ns)]
