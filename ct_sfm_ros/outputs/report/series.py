"""A run's curves over time, with NaN wherever tracking was lost."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.results import Reconstruction
from ct_sfm_ros.sensors import ImuSamples

MAX_SAMPLES = 20_000  # a curve; a minute at 300 Hz stays whole
_PATH_STEP_NS = 20_000_000


@dataclass(frozen=True)
class Series:
    found: Reconstruction

    @cached_property
    def frame_times_ns(self) -> Array:
        return self.found.frame_times_ns

    def seconds(self, t_ns: Array) -> Array:
        """Return the time since the first frame."""
        return (t_ns - self.frame_times_ns[0]) * 1e-9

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

    def reprojection_by_frame(self) -> tuple[Array, Array, Array]:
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
