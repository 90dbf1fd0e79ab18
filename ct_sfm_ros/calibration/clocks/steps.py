"""Whose clock made a step, when exactly, and the streams with it undone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, TypeVar

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle.keyframes import ENOUGH_TRACKS, shared_pixels
from ct_sfm_ros.calibration.clocks.model import Clock, Step, intervals_s
from ct_sfm_ros.calibration.clocks.offsets import errors_at
from ct_sfm_ros.calibration.turns.gyro_log import GyroLog
from ct_sfm_ros.calibration.turns.pairs import SLACK_RAD, measure_pairs
from ct_sfm_ros.calibration.turns.rig import Alignment
from ct_sfm_ros.sensors import Calibration, Fixes, ImuSamples, Tracks
from ct_sfm_ros.wheels.samples import WheelSamples

EXPOSURE_S = 0.024  # a change of exposure moves the offset by up to this
_JITTER_PX = 0.1
_CLEAR, _FEW = 1.0, 10  # lead of the best place over others, in logarithms of errors; and places
_DOUBTED_NS = 250_000_000  # of the IMU's samples, either side of a step that their stamps do not show
_DOUBT = np.repeat([0.3, 2.0], 3)

Samples = TypeVar("Samples", WheelSamples, Fixes)
Cause = Literal["camera", "lost_frames", "imu", "imu_unmarked", "exposure"]


@dataclass(frozen=True)
class Slip:
    """A step with its cause. Its `at_ns` is the stamp of the first frame after it."""

    cause: Cause
    step: Step
    imu_ns: int  # that of the first sample after it
    interval_s: float  # between frames there


@dataclass(frozen=True)
class Witnesses:
    tracks: list[Tracks]
    gyro: GyroLog
    logged_ns: Array  # the IMU's stamps before resampling, which closes small gaps
    given: Calibration
    clock: Clock
    rig: Alignment

    def blame(self, step: Step) -> Slip:
        """Blame the stream whose stamps show the step. If none does, the one that cannot have had it is cleared."""
        stamps_ns = np.array([frame.stamp_ns for frame in self.tracks])
        first, last = stamps_ns.searchsorted(step.between_ns)
        near_ns, rate = stamps_ns[first : last + 1], 1.0 + self.clock.drift
        interval_s = rate * float(np.median(intervals_s(stamps_ns)[first : last + 1]))
        slack_s = 3.0 * step.sigma_s + 0.001 + min(0.15 * abs(step.size_s), 0.005)

        early_s = interval_s - rate * np.diff(near_ns) * 1e-9
        if abs(early_s[k := np.abs(early_s - step.size_s).argmin()] - step.size_s) < min(slack_s, abs(early_s[k])):
            return self._slip("camera", _placed(step, int(near_ns[k + 1]), float(early_s[k])), interval_s)
        since_ns, until_ns = (self._imu_ns(step, stamp_ns) for stamp_ns in step.between_ns)
        first_sample, last_sample = self.logged_ns.searchsorted((since_ns, until_ns + round(1e9 * abs(step.size_s))))
        t_ns = self.logged_ns[max(first_sample - 1, 0) : last_sample + 1]
        late_s = (np.diff(t_ns) - np.median(np.diff(self.logged_ns))) * 1e-9 if len(t_ns) > 1 else np.zeros(1)
        if abs(late_s[k := np.abs(late_s - step.size_s).argmin()] - step.size_s) < min(slack_s, abs(late_s[k])):
            at_ns = step.between_ns[0] + round((int(t_ns[k]) - since_ns) / rate)
            return Slip("imu", _placed(step, at_ns, float(late_s[k])), int(t_ns[k + 1]), interval_s)

        if abs(step.size_s) < min(0.6 * interval_s, EXPOSURE_S):
            return self._slip("exposure", step, interval_s)
        if step.size_s < 0.0:
            return self._slip("imu_unmarked", step, interval_s)
        whole_s = interval_s * round(step.size_s / interval_s)
        is_whole = abs(whole_s - step.size_s) < slack_s
        step = replace(step, size_s=whole_s) if is_whole else step
        costs = self._costs(step, self.tracks[first : last + 1], interval_s)
        likely_ns = near_ns[1:][costs < costs.min() + _CLEAR].tolist()  # many, if the rig stood still
        at_ns = likely_ns[len(likely_ns) // 2] if len(likely_ns) > _FEW else int(near_ns[costs.argmin() + 1])
        step = replace(step, at_ns=at_ns, between_ns=(likely_ns[0], likely_ns[-1]))
        return self._slip("lost_frames" if is_whole else "camera", step, interval_s)

    def _slip(self, cause: Cause, step: Step, interval_s: float) -> Slip:
        return Slip(cause, step, self._imu_ns(step, step.at_ns), interval_s)

    def _imu_ns(self, step: Step, stamp_ns: int) -> int:
        """Return the time on the IMU's clock that a stamp would have, but for this step."""
        earlier = tuple(other for other in self.clock.steps if other.at_ns < step.between_ns[0])
        offsets_s = replace(self.clock, steps=earlier).offsets_s(np.full((1, 2), stamp_ns), np.zeros(1))
        return stamp_ns + round(1e9 * offsets_s[0, 0])

    def _costs(self, step: Step, frames: list[Tracks], interval_s: float) -> Array:
        """Return how badly the gyro and the flow fit, if time is missing after each of these frames in turn."""
        pairs = measure_pairs(list(pairwise(frames)), self.given.camera)
        rows = np.searchsorted([frame.stamp_ns for frame in frames], pairs.stamps_ns[:, 0])
        t_ns = np.array([self._imu_ns(step, frame.stamp_ns) for frame in frames])[rows[:, None] + (0, 1)]
        rig, size_ns = replace(self.rig, middle_offset_s=0.0, clock_drift=0.0), round(1e9 * step.size_s)
        before, across, after = errors = np.zeros((3, len(frames) - 1))
        for row, is_later in zip(errors, np.array([(0, 0), (0, 1), (1, 1)]), strict=True):
            moved = pairs.restamped(t_ns + size_ns * is_later)
            row[rows] = np.log(errors_at(moved, self.gyro, rig, self.given.noise)[2] + SLACK_RAD)
        by_gyro = np.cumsum(before - after) - before + across

        flows = np.log([_flow_px(*both) + _JITTER_PX for both in pairwise(frames)])
        around, expected = np.pad(flows, 1, "reflect"), np.log1p(step.size_s / interval_s)
        leap = np.nan_to_num(flows - 0.5 * (around[:-2] + around[2:])).clip(0.0, expected)
        return by_gyro - 2.0 * np.where(np.isnan(flows), expected, leap)


def _placed(step: Step, at_ns: int, size_s: float) -> Step:
    return Step(at_ns, (at_ns, at_ns), size_s, step.sigma_s)


def _flow_px(a: Tracks, b: Tracks) -> float:
    before, after = shared_pixels(a, b)
    return float(np.median(np.linalg.norm(after - before, axis=1))) if len(before) >= ENOUGH_TRACKS else np.nan


def camera_shifts_s(stamps_ns: Array, slips: list[Slip]) -> Array:
    """Return what to add to each frame's time. It is NaN for frames that a step back has shuffled."""
    shifts_s = np.zeros(len(stamps_ns))
    for slip in slips:
        if not slip.cause.startswith("imu"):
            after_s, size_s = (stamps_ns - slip.step.at_ns) * 1e-9, slip.step.size_s
            shifts_s += size_s * (after_s >= 0.0)
            if slip.cause == "camera" and size_s > slip.interval_s:
                shifts_s[np.abs(after_s) < size_s] = np.nan
    return shifts_s


def without_slips(imu: ImuSamples, slips: list[Slip]) -> ImuSamples:
    """Return the samples on the clock that they started on."""
    step_ns = int(np.median(np.diff(imu.t_ns)))
    for slip in reversed(slips):
        if slip.cause.startswith("imu"):
            size_ns = round(1e9 * slip.step.size_s)
            # Resampling may have filled the gap; and stamps that went back have been shuffled with the older ones.
            last_ns = slip.imu_ns - abs(size_ns)
            before, after = imu[imu.t_ns < last_ns - step_ns // 4], imu[imu.t_ns >= slip.imu_ns]
            imu = ImuSamples.concatenate([before, replace(after, t_ns=after.t_ns - size_ns)])
            if size_ns < 0:
                reach_ns = _DOUBTED_NS if slip.cause == "imu_unmarked" else 0
                imu = _doubted(imu, np.arange(last_ns - reach_ns, slip.imu_ns - size_ns + reach_ns, step_ns))
    return imu


def on_first_clock(samples: Samples, slips: Sequence[Slip]) -> Samples:
    """Take the IMU's steps out of another sensor on its clock, unless that read on through a gap that they left."""
    for slip in reversed(slips):
        size_ns = round(1e9 * slip.step.size_s)
        is_within = (samples.t_ns > slip.imu_ns - abs(size_ns)) & (samples.t_ns < slip.imu_ns)
        if slip.cause.startswith("imu") and (size_ns < 0 or is_within.sum() <= 2):
            kept = samples[~is_within]
            samples = replace(kept, t_ns=kept.t_ns - size_ns * (kept.t_ns >= slip.imu_ns))
    return samples


def _doubted(imu: ImuSamples, t_ns: Array) -> ImuSamples:
    """Replace a stretch by samples at these times that claim little, so that the images decide."""
    origin_ns, margin_ns = imu.t_ns[0], (t_ns[-1] - t_ns[0]) // (2 * len(t_ns))
    channels = np.hstack([imu.gyro_rad_s, imu.accel_m_s2]).T
    rows = np.column_stack([np.interp(t_ns - origin_ns, imu.t_ns - origin_ns, channel) for channel in channels])
    guessed = ImuSamples(t_ns, rows[:, :3], rows[:, 3:], np.tile(_DOUBT, (len(t_ns), 1)))
    before, after = imu[imu.t_ns < t_ns[0] - margin_ns], imu[imu.t_ns > t_ns[-1] + margin_ns]
    return ImuSamples.concatenate([before, guessed, after])
