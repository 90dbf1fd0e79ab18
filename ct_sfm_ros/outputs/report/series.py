"""A run's curves over time, with NaN wherever tracking was lost."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.results import Reconstruction
from ct_sfm_ros.sensors import ImuSamples
from ct_sfm_ros.verdict.grade import is_bridged
from ct_sfm_ros.wheels.samples import WheelSamples

MAX_SAMPLES = 20_000  # a curve; a minute at 300 Hz stays whole
_MAX_MARKERS = 2000  # each is an element of the page
_PATH_STEP_NS = 20_000_000
_MISSING_STEPS = 3.5  # usual ones, beyond which frames are missing


@dataclass(frozen=True)
class Series:
    found: Reconstruction

    @cached_property
    def frame_times_ns(self) -> Array:
        """Of every camera."""
        return self.found.all_frame_times_ns

    @cached_property
    def cameras(self) -> dict[int, "Series"]:
        return {number: Series(own) for number, own in self.found.cameras.items()}

    def titled(self, title: str, camera: int) -> str:
        return f"{title}, cam{camera}" if self.found.further else title

    @property
    def duration_s(self) -> float:
        return float(self.seconds(self.frame_times_ns[-1]))

    def seconds(self, t_ns: Array) -> Array:
        """Return the time since the first frame."""
        return (t_ns - self.frame_times_ns[0]) * 1e-9

    @cached_property
    def even_times_ns(self) -> Array:
        """From the first frame to the last, whether any are missing or not."""
        first_ns, last_ns = self.frame_times_ns[[0, -1]]
        return first_ns + np.linspace(0, last_ns - first_ns, min(len(self.frame_times_ns), MAX_SAMPLES)).astype(
            np.int64
        )

    def is_tracked(self, t_ns: Array) -> Array:
        return self.found.trajectory.covers(t_ns) & ~is_bridged(self.found, t_ns)

    @cached_property
    def timed(self) -> list[Finding]:
        """The findings that concern some time between the first frame and the last, in its order."""
        return sorted(filter(self.spans_ns, self.found.findings), key=self.spans_ns)

    def spans_ns(self, finding: Finding) -> list[tuple[int, int]]:
        t_ns = self.frame_times_ns
        if finding.kind == "untracked":  # its own span reaches over what was tracked in between
            edges = np.flatnonzero(np.diff(~self.found.trajectory.covers(t_ns), prepend=False, append=False))
            return [(int(t_ns[first]), int(t_ns[stop - 1])) for first, stop in edges.reshape(-1, 2)]
        if finding.span_ns is None or finding.span_ns[0] > t_ns[-1] or finding.span_ns[1] < t_ns[0]:
            return []
        return [(max(finding.span_ns[0], int(t_ns[0])), min(finding.span_ns[1], int(t_ns[-1])))]

    @cached_property
    def t_ns(self) -> Array:
        """Even times along the trajectory, and one in each gap so that lines break there."""
        trajectory = self.found.trajectory
        step_ns = max(_PATH_STEP_NS, (trajectory.end_ns - trajectory.start_ns) // MAX_SAMPLES)
        return np.concatenate(
            [np.r_[np.arange(start, end, step_ns), end, end + 1] for start, end in trajectory.spans_ns]
        )

    @cached_property
    def T_world_imu(self) -> Array:
        return self.where_tracked(self.found.trajectory.pose, self.t_ns)

    @property
    def position_m(self) -> Array:
        return self.T_world_imu[:, :3, 3]

    @property
    def length_m(self) -> float:
        return float(np.nansum(np.linalg.norm(np.diff(self.position_m, axis=0), axis=1)))

    @cached_property
    def imu(self) -> ImuSamples:
        """The samples from the first frame to the last."""
        return self.found.imu.between(self.frame_times_ns[0], self.frame_times_ns[-1] + 1)

    def imu_against_spline(self) -> tuple[ImuSamples, ImuSamples]:
        """Return what the IMU measured, and what the spline and the biases say that it should have."""
        measured = self.imu[:: len(self.imu) // MAX_SAMPLES + 1]
        trajectory, calibration, biases, t_ns = (
            self.found.trajectory,
            self.found.calibration,
            self.found.biases,
            measured.t_ns,
        )
        force_world = self.where_tracked(trajectory.acceleration, t_ns) + np.array([0.0, 0.0, calibration.gravity_m_s2])
        R_world_imu = self.where_tracked(trajectory.pose, t_ns)[:, :3, :3]
        gyro = self.where_tracked(trajectory.angular_rate, t_ns)
        accel = calibration.accel_scale * np.einsum("nji,nj->ni", R_world_imu, force_world)
        if len(biases.t_ns):
            held = np.maximum(biases.t_ns.searchsorted(t_ns, "right") - 1, 0)
            gyro, accel = gyro + biases.gyro_rad_s[held], accel + biases.accel_m_s2[held]
        return measured, ImuSamples(t_ns, gyro, accel)

    def wheels_against_spline(self, wheels: WheelSamples) -> tuple[WheelSamples, Array]:
        """Return the readings with their gains taken out, and the speed and turn (n, 2) of the base on the spline."""
        read, trajectory, T = wheels.between(*self.frame_times_ns[[0, -1]]), self.found.trajectory, wheels.T_base_imu
        read = read[:: len(read) // _MAX_MARKERS + 1].divided(self.found.calibration.wheel_gain)
        ahead = self.where_tracked(trajectory.pose, read.t_ns)[:, :3, :3] @ T[0, :3]
        rate_rad_s = self.where_tracked(trajectory.angular_rate, read.t_ns) @ T[:3, :3].T
        speed_m_s = np.sum(ahead * self.where_tracked(trajectory.velocity, read.t_ns), axis=1)
        return read, np.column_stack([speed_m_s - np.cross(rate_rad_s, T[:3, 3])[:, 0], rate_rad_s[:, 2]])

    def in_view(self) -> tuple[Array, Array, Array, Array]:
        """For one camera, return times in s, with the number of tracks, that of landmarks, and their RMS error."""
        t_ns, steps_ns = self.frame_times_ns, np.diff(self.frame_times_ns)
        usual_ns = int(np.median(steps_ns)) if len(steps_ns) else 0
        gaps = np.flatnonzero(steps_ns > _MISSING_STEPS * usual_ns)
        edges_ns = np.column_stack([t_ns[gaps] + usual_ns, t_ns[gaps + 1] - usual_ns]).ravel()
        t_ns, tracks = (
            np.insert(t_ns, np.repeat(gaps + 1, 2), edges_ns),
            np.insert(self.found.track_counts, np.repeat(gaps + 1, 2), 0),
        )
        t_s, (keyframes_s, *values) = self.seconds(t_ns), self._reprojection_by_frame()
        is_seen = self.is_tracked(t_ns) & (tracks > 0)
        landmarks, rms_px = (np.interp(t_s, keyframes_s, each) if len(each) else 0.0 * t_s for each in values)
        return t_s, tracks, np.minimum(landmarks, tracks) * is_seen, np.where(is_seen, rms_px, np.nan)

    def _reprojection_by_frame(self) -> tuple[Array, Array, Array]:
        """Return the time, the number of landmarks and their RMS error for each frame that has observations."""
        sightings = self.found.sightings
        stamps_ns, frame, counts = np.unique(sightings.stamp_ns, return_inverse=True, return_counts=True)
        has_error = np.isfinite(sightings.error_px)
        squares = np.bincount(frame[has_error], sightings.error_px[has_error] ** 2, len(stamps_ns))
        measured = np.bincount(frame[has_error], minlength=len(stamps_ns))
        rms_px = np.where(measured > 0, np.sqrt(squares / np.maximum(measured, 1)), np.nan)
        return (stamps_ns - self.found.frame_stamps_ns[0]) * 1e-9, counts, rms_px

    def where_tracked(self, quantity: Callable[[Array], Array], t_ns: Array) -> Array:
        covered = self.found.trajectory.covers(t_ns)
        values = quantity(t_ns[covered])
        padded = np.full((len(t_ns), *values.shape[1:]), np.nan)
        padded[covered] = values
        return padded
