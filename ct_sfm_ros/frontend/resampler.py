"""Turns a raw IMU stream into a clean one at the estimator's rate."""

import math
from collections.abc import Iterator

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.frontend.imu.faults import FaultMarker
from ct_sfm_ros.frontend.imu.lowpass import LowPass
from ct_sfm_ros.frontend.imu.stuck import StuckFilter
from ct_sfm_ros.frontend.imu.timing import StampRepair
from ct_sfm_ros.frontend.tally import Tally
from ct_sfm_ros.sensors import ImuSamples
from ct_sfm_ros.settings.frontend import ResamplerSettings

_PASS_RATIO = 1.15  # an IMU up to this much faster than the output passes through
_GAP = 3.5  # output periods
_SHORTEST_PERIOD_NS = 1e4  # bounds the filter's length, whatever the stamps say
_THIN = 0.25  # periods; a sample that passes through this soon after another adds nothing
_HELD = 3.01  # samples: the one after a time, two stages that run one behind, and the doubt in their period
_CHUNK = 1024  # samples handled at a time, which bounds the memory
_FEW_BURSTS = 32  # samples; a rare hiccup of the driver is repaired without a warning
_AXES = [f"{sensor} {axis}" for sensor in ("gyro", "accelerometer") for axis in "xyz"]
_UNITS = ["rad/s"] * 3 + ["m/s²"] * 3


class Resampler:
    """Repairs, low-pass filters and resamples a stream. The output does not depend on how the input is batched."""

    def __init__(self, settings: ResamplerSettings) -> None:
        self._rate_hz = settings.rate_hz
        self._timing = StampRepair()
        self._stuck = StuckFilter()
        self._faults = FaultMarker()
        self._run: LowPass | None = None
        self._last_ns: int | None = None
        self._not_finite = 0
        self._tally = Tally()

    def push(self, imu: ImuSamples) -> ImuSamples:
        """Take raw samples, and return the output that they complete."""
        if len(imu) > _CHUNK:
            return ImuSamples.concatenate([self.push(imu[k : k + _CHUNK]) for k in range(0, len(imu), _CHUNK)])
        t_ns, values = imu.t_ns, np.concatenate([imu.gyro_rad_s, imu.accel_m_s2], axis=1, dtype=float)
        if not math.isfinite(np.vdot(values, values)):
            is_finite = np.isfinite(values).all(axis=1)
            t_ns, values = t_ns[is_finite], values[is_finite]
            self._not_finite += len(imu) - len(t_ns)
        return self._convert(t_ns, values, ended=False)

    def flush(self) -> ImuSamples:
        """Return the rest of the output, at the end of the stream."""
        return self._convert(np.empty(0, np.int64), np.empty((0, 6)), ended=True)

    def lacking_ns(self, newest_ns: int, t_ns: int) -> float:
        """Return how much input must follow the stamp `newest_ns`, for the output to reach a time."""
        period_ns = self._timing.period_ns or 1.0
        lag_ns = self._run.lag_ns(t_ns, period_ns) if self._run else 0.0
        return period_ns * math.floor((t_ns - newest_ns + lag_ns) / period_ns + _HELD)

    def take_findings(self) -> list[Finding]:
        """Return each kind of repair once, and again whenever its count has grown tenfold."""
        return [finding for key, count, finding in self._repairs() if self._tally.is_news(key, count)]

    def _convert(self, t_ns: Array, rows: Array, ended: bool) -> ImuSamples:
        for stage in (self._timing, self._stuck, self._faults):
            t_ns, rows = stage.push(t_ns, rows, ended)
        if self._timing.first_period_ns * self._rate_hz * _PASS_RATIO < 1e9:
            t_ns, rows = self._filter(t_ns, rows, ended)
        else:
            t_ns, rows = self._thin(t_ns, rows)
        doubt = rows[:, 6:].copy() if np.count_nonzero(rows[:, 6:]) else None
        return ImuSamples(t_ns, rows[:, :3].copy(), rows[:, 3:6].copy(), doubt)

    def _filter(self, t_ns: Array, rows: Array, ended: bool) -> tuple[Array, Array]:
        """Filter each run between gaps by itself."""
        period_ns = max(self._timing.first_period_ns, _SHORTEST_PERIOD_NS)
        gap_ns = _GAP * 1e9 / self._rate_hz
        parts, first = [], 0
        for k, stamp_ns in enumerate(t_ns.tolist()):
            if self._run is None or self._last_ns is None or stamp_ns - self._last_ns > gap_ns:
                if self._run is not None:
                    parts.append(self._run.push(t_ns[first:k], rows[first:k], ended=True))
                self._run, first = LowPass(stamp_ns, period_ns, self._rate_hz), k
            self._last_ns = stamp_ns
        if self._run is None:
            return t_ns, rows
        parts.append(self._run.push(t_ns[first:], rows[first:], ended))
        self._run = None if ended else self._run
        if len(parts) == 1:
            return parts[0]
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    def _thin(self, t_ns: Array, rows: Array) -> tuple[Array, Array]:
        kept, least_ns = [], _THIN * self._timing.first_period_ns
        for k, stamp_ns in enumerate(t_ns.tolist()):
            if self._last_ns is None or stamp_ns - self._last_ns >= least_ns:
                kept.append(k)
                self._last_ns = stamp_ns
        return t_ns.take(kept), rows.take(kept, axis=0)

    def _repairs(self) -> Iterator[tuple[str, int, Finding]]:
        timing, stuck = self._timing, self._stuck
        for count, what, fix in (
            (self._not_finite, "held NaN or infinity and were dropped.", "Check the IMU's driver."),
            (timing.reordered, "arrived out of order and were sorted.", ""),
            (timing.repeated, "repeated a stamp and were dropped.", ""),
            (timing.misplaced, "were stamped far out of order and were dropped.", "Check the IMU's clock."),
        ):
            yield what, count, Finding("imu_samples", f"{count} IMU samples {what}", fix)
        evidence = (
            f"{stuck.dropped} IMU samples were stuck at one reading, first at {stuck.first_s:.2f} s of the log, and "
            "were dropped."
        )
        fix = "Check the sensor's wiring and its driver."
        yield "stuck", stuck.dropped, Finding("imu_stuck", evidence, fix, span_ns=stuck.first_span_ns)
        if timing.respaced >= _FEW_BURSTS:
            evidence = (
                f"{timing.respaced} IMU samples were stamped in bursts of up to {timing.longest_burst}, and were "
                f"spaced evenly at {timing.period_ns / 1e6:.2f} ms."
            )
            fix = "Stamp them with the sensor's time, not on arrival."
            yield "bursts", timing.respaced, Finding("imu_bursts", evidence, fix)
        for axis, unit, found in zip(_AXES, _UNITS, self._faults.axes, strict=True):
            if count := int(found["clipped"]):
                level = f"{found['clip_level']:.3g} {unit}"
                evidence = f"The IMU's {axis} saturated at {level} in {count} samples, which were down-weighted."
                yield f"{axis} clipped", count, Finding("imu_saturated", evidence, "Set the sensor to a wider range.")
            if count := int(found["spikes"]):
                level = f"{found['largest_spike']:.3g} {unit}"
                evidence = f"The IMU's {axis} spiked to {level} in {count} of its samples, which were left out."
                fix = "Check its wiring and mount, or set it to a wider range."
                yield f"{axis} spikes", count, Finding("imu_spikes", evidence, fix)


def resample(imu: ImuSamples, settings: ResamplerSettings) -> tuple[ImuSamples, list[Finding]]:
    """Resample a whole log, and return it with what was repaired."""
    resampler = Resampler(settings)
    even = ImuSamples.concatenate([resampler.push(imu), resampler.flush()])
    return even, resampler.take_findings()
