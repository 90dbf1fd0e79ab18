"""What the wheels read, and how far that is believed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ct_sfm_ros.arrays import Array, integral
from ct_sfm_ros.frontend.gyro import GyroPath
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import ImuSamples
from ct_sfm_ros.solver.parameters import Parameters
from ct_sfm_ros.wheels.residual import WheelTerm

# Readings are averaged over this long. Their errors last, so a faster stream should not count for more.
STEP_NS = 100_000_000
LONGEST_GAP_NS = 500_000_000  # or the stream has stopped
_KEPT_NS = 40 * 10**9  # of a stream, before its newest batch; they are copied with each one
# Forward, sideways and upward speed in m/s, turn in rad/s, and climb in m/s: at rest, and for each m/s and rad/s.
_SIGMA = np.array([0.01, 0.02, 0.02, 0.02, 0.002])
_SIGMA_BY_MOTION = np.array([[0.02, 0.05, 0.05, 0.02, 0.015], [0.01, 0.02, 0.0, 0.1, 0.0]])
_INDOOR_M_S = 2.5  # a faster base is on a road, and roads do have slopes as small as an error of tilt
_LAG_S = 0.05  # drivers smooth their readings, which delays them


@dataclass(frozen=True)
class WheelSamples:
    """Wheel odometry on the IMU's clock, in the order of time. The base has x forwards and z up."""

    t_ns: Array  # (n,) int64
    twist: Array  # (n, 2): forward speed in m/s, and turn to the left in rad/s
    T_base_imu: Array  # (4, 4)
    # The gains of speed and turn, then the mounting's pitch and yaw. A skid-steered base turns far less than it reads.
    prior_sigma: ClassVar[Array] = np.array([0.03, 0.3, 0.03, 0.03])

    def __len__(self) -> int:
        return len(self.t_ns)

    def __getitem__(self, rows: slice | Array) -> "WheelSamples":
        return WheelSamples(self.t_ns[rows], self.twist[rows], self.T_base_imu)

    def between(self, start_ns: int, end_ns: int) -> "WheelSamples":
        """Return the readings with start <= t < end."""
        return self[slice(*self.t_ns.searchsorted((start_ns, end_ns)))]

    def divided(self, divisors: Sequence[float | None], power: int = 1) -> "WheelSamples":
        return replace(self, twist=self.twist / [(divisor or 1.0) ** power for divisor in divisors])

    @staticmethod
    def concatenate(parts: Sequence["WheelSamples"]) -> "WheelSamples":
        t_ns, twist = np.concatenate([part.t_ns for part in parts]), np.concatenate([part.twist for part in parts])
        return WheelSamples(t_ns, twist, parts[-1].T_base_imu)

    def after(self, known: "WheelSamples | None") -> "WheelSamples | None":
        """Return the recent known readings, with those of these that are finite and later than all before them."""
        newest_ns = known.t_ns[-1] if known else np.iinfo(np.int64).min
        is_later = self.t_ns > np.maximum.accumulate(np.append(newest_ns, self.t_ns[:-1]))
        if not (new := self[is_later & np.isfinite(self.twist).all(axis=1)]):
            return known
        return WheelSamples.concatenate([known.between(new.t_ns[0] - _KEPT_NS, new.t_ns[0]), new]) if known else new

    def term(self, start_ns: int, end_ns: int) -> WheelTerm:
        """Return the weighted readings of a span. Their steps are fixed in time, so that none counts in two spans."""
        near = self.between((start_ns // STEP_NS - 1) * STEP_NS, end_ns + 1)
        steps, first, counts = np.unique(near.t_ns // STEP_NS, return_index=True, return_counts=True)
        t_ns = steps * STEP_NS + np.add.reduceat(near.t_ns % STEP_NS, first) // counts
        twists = np.add.reduceat(near.twist, first) / counts[:, None]
        values, sigmas = np.zeros((len(t_ns), 5)), _SIGMA + np.abs(twists) @ _SIGMA_BY_MOTION
        values[:, ::3] = twists
        sigmas[1:, ::3] += np.abs(np.diff(twists, axis=0)) * _LAG_S * 1e9 / STEP_NS
        sigmas[np.abs(twists[:, 0]) > _INDOOR_M_S, 4] = np.inf
        return WheelTerm(t_ns, values, 1.0 / sigmas, self.T_base_imu)[(t_ns >= start_ns) & (t_ns <= end_ns)]

    def holds(self, motion: Parameters) -> bool:
        start_ns = max(motion.spline.end_ns - LONGEST_GAP_NS, motion.spline.origin_ns)
        return bool(self.term(start_ns, motion.spline.end_ns).agrees(motion).any())

    def driven_path(self, imu: ImuSamples, t_ns: Array) -> Array:
        """Return T_world_imu, with the gyro's rotation and the wheels' speed."""
        path, T_imu_base, t_s = GyroPath(imu), rotations.invert(self.T_base_imu), (t_ns - t_ns[0]) * 1e-9
        R = path.rotation(t_ns)
        speed_m_s = np.interp(t_s, (self.t_ns - t_ns[0]) * 1e-9, self.twist[:, 0])
        velocity = speed_m_s[:, None] * (R @ T_imu_base[:3, 0])
        p = integral(velocity, t_s) - R @ T_imu_base[:3, 3]
        felt = rotations.rotate(path.rotation(imu.t_ns), imu.accel_m_s2).mean(axis=0)
        level = rotations.levelling(felt - (velocity[-1] - velocity[0]) / t_s[-1])
        return rotations.rigid(level @ R, p @ level.T)
