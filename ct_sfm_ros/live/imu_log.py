"""The IMU samples at hand, with short gaps bridged."""

import math
from operator import sub

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.sensors import Calibration, ImuSamples

LONGEST_BRIDGE_NS = 1_000_000_000
_SHORTEST_GAP_NS, _GAP_IN_STEPS = 20_000_000, 2.5
_REPORTED_GAP_NS = 50_000_000
# How wrong a straight line across a tenth of a second may be, as white noise: rad/s and m/s^2 per root of hertz.
_BRIDGE_DENSITY = np.repeat([0.1, 0.5], 3)


class ImuLog:
    """A growing log that forgets what is older than `keep_ns`. Adding costs the same however long it is."""

    def __init__(self, keep_ns: int) -> None:
        self.holes_ns: list[tuple[int, int]] = []  # gaps too long to bridge
        self._unreported_ns: list[tuple[int, int]] = []
        self.first_ns = 0
        self._keep_ns, self._count = keep_ns, 0
        self._t_ns, self._rows = np.empty(0, np.int64), np.empty((0, 12))

    @property
    def samples(self) -> ImuSamples:
        rows = self._rows[: self._count]
        return ImuSamples(self._t_ns[: self._count], rows[:, :3], rows[:, 3:6], rows[:, 6:])

    def covers(self, start_ns: int, end_ns: int) -> bool:
        inside = self._count > 0 and self._t_ns[0] <= start_ns and end_ns <= self._t_ns[self._count - 1]
        return bool(inside) and not any(start < end_ns and start_ns < end for start, end in self.holes_ns)

    def add(self, imu: ImuSamples) -> None:
        """Append the samples that are finite and later than all before them."""
        self.first_ns = self.first_ns if self._count else int(imu.t_ns[0])
        newest_ns = int(self._t_ns[self._count - 1] if self._count else imu.t_ns[0] - 1)
        rows, stamps_ns = np.concatenate([imu.gyro_rad_s, imu.accel_m_s2, imu.doubt_or_zero()], 1), imu.t_ns.tolist()
        is_even = all(0 < step_ns <= _SHORTEST_GAP_NS for step_ns in map(sub, stamps_ns, [newest_ns, *stamps_ns]))
        if is_even and math.isfinite(np.vdot(rows, rows)):
            self._append(imu.t_ns, rows)
            return
        steps_ns = imu.t_ns - np.maximum.accumulate(np.append(newest_ns, imu.t_ns[:-1]))
        usable = (steps_ns > 0) & np.isfinite(rows).all(axis=1)
        t_ns, rows, done = imu.t_ns[usable], rows[usable], 0
        for after in np.flatnonzero(steps_ns[usable] > _SHORTEST_GAP_NS):
            self._append(t_ns[done:after], rows[done:after])
            self._bridge(int(t_ns[after]), rows[after])
            done = int(after)
        self._append(t_ns[done:], rows[done:])

    def recorrect(self, calibration: Calibration, before: Calibration) -> None:
        """Correct all that is remembered by another calibration."""
        if (imu := calibration.recorrected(old := self.samples, before)) is not old:  # a copy: views may be in use
            rows = np.hstack([imu.gyro_rad_s, imu.accel_m_s2, imu.doubt_or_zero()])
            self._t_ns, self._rows = self._t_ns[: self._count], rows

    def take_findings(self, origin_ns: int) -> list[Finding]:
        """Report the gaps since the last call, with their times counted from `origin_ns`."""
        gaps_ns, self._unreported_ns, findings = self._unreported_ns, [], []
        for start_ns, end_ns in gaps_ns:
            gap_s, at_s = (end_ns - start_ns) * 1e-9, (start_ns - origin_ns) * 1e-9
            outcome = "Tracking starts anew after it" if gap_s > LONGEST_BRIDGE_NS * 1e-9 else "The images bridge it"
            evidence = f"The IMU has a gap of {gap_s:.2f} s at {at_s:.2f} s. {outcome}."
            fix = "Check the logger's storage or the link to it."
            findings.append(Finding("imu_gap", evidence, fix, span_ns=(start_ns, end_ns)))
        return findings

    def _bridge(self, end_ns: int, end_row: Array) -> None:
        """Fill a gap with samples that claim little, so that no knot is left without data."""
        if self._count < 2:
            return
        recent_ns = self._t_ns[max(self._count - 9, 0) : self._count]
        start_ns, step_ns = int(recent_ns[-1]), int(np.median(np.diff(recent_ns)))
        gap_ns = end_ns - start_ns
        if gap_ns < _GAP_IN_STEPS * step_ns:
            return
        if gap_ns > _REPORTED_GAP_NS:
            self._unreported_ns.append((start_ns, end_ns))
        if gap_ns > LONGEST_BRIDGE_NS:
            self.holes_ns = [*self.holes_ns[-100:], (start_ns, end_ns)]
            return
        share = np.linspace(0.0, 1.0, round(gap_ns / step_ns) + 1)[1:-1]
        rows = self._rows[self._count - 1] * (1.0 - share[:, None]) + end_row * share[:, None]
        rows[:, 6:] = _BRIDGE_DENSITY * min(gap_ns / 1e8, 1.0) ** 2 * np.sqrt(1e9 / step_ns)
        self._append(start_ns + (share * gap_ns).astype(np.int64), rows)

    def _append(self, t_ns: Array, rows: Array) -> None:
        if self._count + len(t_ns) > len(self._t_ns):  # new arrays, since views of the old ones may be in use
            oldest_ns = int(self._t_ns[self._count - 1]) - self._keep_ns if self._count else 0
            kept = slice(int(self._t_ns[: self._count].searchsorted(oldest_ns)), self._count)
            self._count = kept.stop - kept.start
            room = len(t_ns) + self._count // 4 + 1024
            self._t_ns = np.concatenate([self._t_ns[kept], np.empty(room, np.int64)])
            self._rows = np.concatenate([self._rows[kept], np.empty((room, 12))])
        new = slice(self._count, self._count + len(t_ns))
        self._t_ns[new], self._rows[new], self._count = t_ns, rows, new.stop
