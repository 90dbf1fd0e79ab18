"""Turns a raw IMU stream into a clean one at the estimator's rate."""

import math
from collections.abc import Iterator

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.frontend.imu.faults import FaultMarker
from ct_sfm_ros.frontend.imu.lowpass import LowPass
from ct_sfm_ros.frontend.imu.sample import Doubted, Stamped
from ct_sfm_ros.frontend.imu.timing import StampRepair
from ct_sfm_ros.sensors import ImuSamples
from ct_sfm_ros.settings.frontend import ResamplerSettings

_PASS_RATIO = 1.15  # an IMU up to this much faster than the output passes through
_GAP = 3.5  # periods of the input, or of the output if those are longer
_THIN = 0.25  # periods; a sample that passes through this soon after another adds nothing
_CHUNK = 4096  # samples handled at a time, which bounds the memory
_FEW_BURSTS = 32  # samples; a rare hiccup of the driver is repaired without a warning
_AXES = [f"{sensor} {axis}" for sensor in ("gyro", "accelerometer") for axis in "xyz"]
_UNITS = ["rad/s"] * 3 + ["m/s²"] * 3


class Resampler:
    """Repairs, low-pass filters and resamples a stream. The output does not depend on how the input is batched."""

    def __init__(self, settings: ResamplerSettings) -> None:
        self._rate_hz = settings.rate_hz
        self._timing = StampRepair()
        self._faults = FaultMarker()
        self._run: LowPass | None = None
        self._is_fast: bool | None = None
        self._last_ns: int | None = None
        self._passed: list[Doubted] = []
        self._done: list[ImuSamples] = []
        self._not_finite = 0
        self._reported: dict[str, int] = {}

    def push(self, imu: ImuSamples) -> ImuSamples:
        """Take raw samples, and return the output that they complete."""
        for first in range(0, len(imu), _CHUNK):
            part = imu[first : first + _CHUNK]
            for t_ns, gyro, accel in zip(
                part.t_ns.tolist(), part.gyro_rad_s.tolist(), part.accel_m_s2.tolist(), strict=True
            ):
                values = gyro + accel
                if math.isfinite(sum(values)):
                    self._mark(self._timing.push((t_ns, values)))
                else:
                    self._not_finite += 1
            self._collect(ended=False)
        return self._take_done()

    def flush(self) -> ImuSamples:
        """Return the rest of the output, at the end of the stream."""
        self._mark(self._timing.flush())
        for sample in self._faults.flush():
            self._route(sample)
        self._collect(ended=True)
        return self._take_done()

    def take_warnings(self) -> list[str]:
        """Return each kind of repair once, and again whenever its count has grown tenfold."""
        warnings = []
        for kind, count, text in self._repairs():
            if count > 0 and count >= 10 * self._reported.get(kind, 0):
                self._reported[kind] = count
                warnings.append(text)
        return warnings

    def _mark(self, samples: list[Stamped]) -> None:
        for sample in samples:
            for marked in self._faults.push(sample):
                self._route(marked)

    def _route(self, sample: Doubted) -> None:
        t_ns, period_ns = sample[0], self._timing.period_ns
        step_ns = math.inf if self._last_ns is None else t_ns - self._last_ns
        if self._is_fast is None:
            self._is_fast = period_ns * self._rate_hz * _PASS_RATIO < 1e9
        if self._is_fast:
            if self._run is None or step_ns > _GAP * max(period_ns, 1e9 / self._rate_hz):
                self._collect(ended=True)
                self._run = LowPass(t_ns, max(period_ns, 1e4), self._rate_hz)
            self._run.add(sample)
        elif step_ns >= _THIN * period_ns:
            self._passed.append(sample)
        else:
            return
        self._last_ns = t_ns

    def _collect(self, ended: bool) -> None:
        if self._run is not None:
            self._keep(*self._run.take(ended))
            self._run = None if ended else self._run
        if self._passed:
            rows = np.array([(*values, *doubts) for _, values, doubts in self._passed])
            self._keep(np.array([sample[0] for sample in self._passed], np.int64), rows)
            self._passed = []

    def _keep(self, t_ns: Array, rows: Array) -> None:
        if len(t_ns):
            doubt = rows[:, 6:].copy() if rows[:, 6:].any() else None
            self._done.append(ImuSamples(t_ns, rows[:, :3].copy(), rows[:, 3:6].copy(), doubt))

    def _take_done(self) -> ImuSamples:
        done, self._done = self._done, []
        return done[0] if len(done) == 1 else ImuSamples.concatenate(done)

    def _repairs(self) -> Iterator[tuple[str, int, str]]:
        timing, faults = self._timing, self._faults
        for count, what in (
            (self._not_finite, "held NaN or infinity and were dropped. Check the IMU's driver."),
            (timing.reordered, "arrived out of order and were sorted."),
            (timing.repeated, "repeated a stamp and were dropped."),
            (timing.misplaced, "were stamped far out of order and were dropped. Check the IMU's clock."),
        ):
            yield what, count, f"{count} IMU samples {what}"
        if timing.respaced >= _FEW_BURSTS:
            yield (
                "bursts",
                timing.respaced,
                f"{timing.respaced} IMU samples were stamped in bursts of up to {timing.longest_burst}, and were "
                f"spaced evenly at {timing.period_ns / 1e6:.2f} ms. Stamp them with the sensor's time, not on arrival.",
            )
        for k, (axis, unit) in enumerate(zip(_AXES, _UNITS, strict=True)):
            if faults.clipped[k]:
                yield (
                    f"{axis} clipped",
                    faults.clipped[k],
                    f"The IMU's {axis} saturated at {faults.clip_level[k]:.3g} {unit} in {faults.clipped[k]} samples, "
                    "which were down-weighted. Set the sensor to a wider range.",
                )
            if faults.spikes[k]:
                yield (
                    f"{axis} spikes",
                    faults.spikes[k],
                    f"The IMU's {axis} has spikes of up to {faults.largest_spike[k]:.3g} {unit} in {faults.spikes[k]} "
                    "samples, which were left out. Check its wiring and mount, or set it to a wider range.",
                )


def resample(imu: ImuSamples, settings: ResamplerSettings) -> tuple[ImuSamples, list[str]]:
    """Resample a whole log, and return it with the warnings about it."""
    resampler = Resampler(settings)
    return ImuSamples.concatenate([resampler.push(imu), resampler.flush()]), resampler.take_warnings()
