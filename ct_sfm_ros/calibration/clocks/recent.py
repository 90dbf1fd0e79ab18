"""A step in the time offset during the last few seconds of a stream."""

from typing import NamedTuple

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.clocks.offsets import errors_at, likeliest_lags_s
from ct_sfm_ros.calibration.clocks.steps import EXPOSURE_S
from ct_sfm_ros.calibration.turns.gyro_log import GyroLog
from ct_sfm_ros.calibration.turns.pairs import SLACK_RAD, Pairs
from ct_sfm_ros.calibration.turns.rig import Alignment
from ct_sfm_ros.sensors import ImuNoise

RECENT_NS, _REACH_S = 5 * 10**9, 0.5
_NEWEST, _FEWEST = 12, 7  # pairs that are searched, and that must bear a step out
_LEAST_S, _SIGMAS = 0.005, 3.0
_SUSPECT_MISFIT, _GOOD_MISFIT = 1.3, 2.0  # errors with the gyro's rotation, over those with the images' own
_LEAST_GAIN, _PAIR_GAIN = 3.0, 0.1  # in logarithms of errors: in all, and for a pair to count as after the step
_DRIFT_STEPS = 3


class RecentStep(NamedTuple):
    between_ns: tuple[int, int]  # stamps; the first is surely before it, and the second after
    size_ns: int  # to add to the later stamps


class RunningClock(NamedTuple):
    """What a stream's stamps need added, since the last step."""

    shift_ns: int = 0
    since_ns: int = 0  # as stamped
    drift: float = 0.0
    creep: tuple[tuple[int, int], ...] = ()  # when each small step was found, and its size

    def shift_at_ns(self, stamp_ns: int) -> int:
        return self.shift_ns + round(self.drift * (stamp_ns - self.since_ns))

    def stepped(self, shifted_ns: int, size_ns: int) -> "RunningClock":
        """Small steps that all go one way, further than an exposure can, are a drift."""
        stamp_ns, limit_ns = shifted_ns - self.shift_at_ns(shifted_ns), 1.2e9 * EXPOSURE_S
        earlier = self.creep if all(size_ns * other_ns > 0 for _, other_ns in self.creep) else ()
        creep, drift = (*earlier, (stamp_ns, size_ns)) if abs(size_ns) < limit_ns else (), self.drift
        if len(creep) >= _DRIFT_STEPS and abs(sum(size for _, size in creep)) > limit_ns:
            times_ns, sizes_ns = np.array(creep).T
            creep, drift = (), drift + float(sizes_ns[1:].sum() / np.ptp(times_ns))
        return RunningClock(self.shift_at_ns(stamp_ns) + size_ns, stamp_ns, drift, creep)


def find_step(pairs: Pairs, gyro: GyroLog, rig: Alignment, noise: ImuNoise) -> RecentStep | None:
    """Return the step by which the newest pairs have left the rig's offset, if they clearly have."""

    def at(some: Pairs, lag_s: float) -> Array:
        return errors_at(some.restamped(some.stamps_ns + round(1e9 * lag_s)), gyro, rig, noise)

    def refined_s(some: Pairs, lag_s: float) -> float:
        return lag_s + _mean_s(at(some, lag_s))[0]

    newest = pairs[-_NEWEST:]
    if len(newest) < _FEWEST or newest.lively(newest.rate_cam_rad_s).sum() < _FEWEST // 2:
        return None
    as_stated = at(newest, 0.0)
    if _misfit(newest, as_stated) < _SUSPECT_MISFIT:
        return None
    starts_s = _mean_s(as_stated)[0], float(likeliest_lags_s(newest, gyro, rig, [(0.0, _REACH_S)])[-1])
    tried = {lag_s: at(newest, lag_s) for lag_s in (refined_s(newest, start_s) for start_s in starts_s)}
    size_s = min(tried, key=lambda lag_s: _misfit(newest, tried[lag_s]))
    if abs(size_s) < _LEAST_S or _gains(as_stated, tried[size_s]).sum() < _LEAST_GAIN:
        return None
    before = at(pairs, 0.0)
    gains = _gains(before, at(pairs, size_s))
    since = np.cumsum((gains - _PAIR_GAIN)[::-1])[::-1]
    first = int(since.argmax())
    size_s = refined_s(later := pairs[first:], size_s)
    after = at(later, size_s)
    is_borne_out = np.count_nonzero(after[1]) >= _FEWEST and _misfit(later, after) < _GOOD_MISFIT
    if not is_borne_out or abs(size_s) < _LEAST_S + _SIGMAS * _mean_s(after)[1]:
        return None
    return RecentStep((int(pairs.stamps_ns[max(first - 2, 0), 0]), int(later.stamps_ns[0, 1])), round(1e9 * size_s))


def _mean_s(errors: Array) -> tuple[float, float]:
    """Return what the pairs would add to the offset together, and its standard deviation by their scatter."""
    late_s, information, _ = errors
    shares = information / (information.sum() + 1.0)
    mean_s = float(shares @ late_s)
    return mean_s, float(np.sqrt(np.sum((shares * (late_s - mean_s)) ** 2) + 1.0 / (information.sum() + 1.0)))


def _misfit(pairs: Pairs, errors: Array) -> float:
    covered = errors[1] > 0
    ratios = (errors[2] + SLACK_RAD) / (pairs.noise_rad + SLACK_RAD)
    return float(np.exp(np.log(ratios[covered]).mean())) if covered.any() else np.inf


def _gains(before: Array, after: Array) -> Array:
    return np.log((before[2] + SLACK_RAD) / (after[2] + SLACK_RAD)) * (before[1] > 0) * (after[1] > 0)
