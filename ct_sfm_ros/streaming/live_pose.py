"""The pose between frames, at a steady rate."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.live.dead_reckoning import dead_reckon, propagate
from ct_sfm_ros.results import State
from ct_sfm_ros.sensors import Calibration, ImuSamples

StampedPose = tuple[int, Array]

_HORIZON_NS = 1_000_000_000  # how far the IMU alone is trusted
_HISTORY_NS = 10_000_000_000  # more than the solver can fall behind
_FADE_S = 0.1
_UNUSED_BATCHES = 100  # kept while no pose is wanted, to go on from the next solved state


class LivePose:
    """Carries the newest solved state forward with the IMU. Stamps only rise, and corrections fade in (REP-105)."""

    def __init__(self, rate_hz: float) -> None:
        self.is_wanted, self._period_ns = rate_hz > 0, round(1e9 / rate_hz) if rate_hz else 0
        self._imu, self._unused = ImuSamples.empty(), deque[ImuSamples](maxlen=_UNUSED_BATCHES)
        self._head: State | None = None  # at the newest pose given out
        self._last_ns: int | None = None
        self._trusted_until_ns = 0
        self._lag = np.zeros((2, 3))  # turn and shift from the head to the pose given out

    def add_imu(self, imu: ImuSamples, calibration: Calibration | None = None) -> list[StampedPose]:
        """Return the poses that these samples reach."""
        self._unused.append(imu)
        if not self.is_wanted:
            self._head = None
            return []
        imu = ImuSamples.concatenate(self._unused) if len(self._unused) > 1 else imu
        self._unused.clear()
        since_ns = int(imu.t_ns[-1]) - _HISTORY_NS if self._head is None else self._trusted_until_ns - 2 * _HORIZON_NS
        kept = self._imu[self._imu.t_ns.searchsorted(max(since_ns, int(imu.t_ns[-1]) - _HISTORY_NS)) :]
        self._imu = ImuSamples.concatenate([kept, calibration.corrected(imu) if calibration else imu])
        return self._advance()

    def correct(self, state: State) -> list[StampedPose]:
        """Go on from a solved state. Once the returned poses are sent, TF reaches at least to its time."""
        if not self.is_wanted:
            return []
        self._trusted_until_ns = state.t_ns + _HORIZON_NS
        if self._last_ns is None or state.t_ns > self._last_ns:
            self._head, self._last_ns = state, state.t_ns
            self._lag[:] = 0.0
            return [(state.t_ns, state.T_world_imu), *self._advance()]
        given = None if self._head is None else self._smoothed(self._head.T_world_imu)
        self._head = propagate(state, self._imu, self._last_ns)
        if given is not None:
            T = self._head.T_world_imu
            self._lag = np.array([rotations.log(given[:3, :3] @ T[:3, :3].T), given[:3, 3] - T[:3, 3]])
        return self._advance()

    def suspend(self) -> None:
        """Give no pose until the next solved state."""
        self._head = None
        self._lag[:] = 0.0

    def _advance(self) -> list[StampedPose]:
        if self._head is None or not len(self._imu):
            return []
        head, end_ns = self._head, min(int(self._imu.t_ns[-1]), self._trusted_until_ns)
        if not (times_ns := range(head.t_ns + self._period_ns, end_ns + 1, self._period_ns)):
            return []
        T, velocities, rates = dead_reckon(head, self._imu, np.array(times_ns, np.int64))
        self._last_ns, moving = (
            times_ns[-1],
            {"velocity_world_m_s": velocities[-1], "angular_rate_imu_rad_s": rates[-1]},
        )
        self._head, poses = replace(head, t_ns=times_ns[-1], T_world_imu=T[-1], **moving), []
        for t_ns, T_world_imu in zip(times_ns, T, strict=True):
            self._lag *= math.exp(-self._period_ns * 1e-9 / _FADE_S)
            poses.append((t_ns, self._smoothed(T_world_imu)))
        return poses

    def _smoothed(self, T_world_imu: Array) -> Array:
        T = T_world_imu.copy()
        T[:3, :3], T[:3, 3] = rotations.exp(self._lag[0]) @ T[:3, :3], T[:3, 3] + self._lag[1]
        return T
