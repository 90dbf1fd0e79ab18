"""Find a rig that is right somewhere in a recording, and follow the clocks from there."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.clocks.model import Clock, explain
from ct_sfm_ros.calibration.clocks.offsets import LINEAR_S, errors_at, measure_offsets
from ct_sfm_ros.calibration.turns.correlation import FEWEST_PAIRS, LARGEST_DRIFT, find_peaks
from ct_sfm_ros.calibration.turns.gyro_fit import GyroFit, fit_gyro
from ct_sfm_ros.calibration.turns.gyro_log import GyroLog
from ct_sfm_ros.calibration.turns.pairs import SLACK_RAD, Pairs
from ct_sfm_ros.calibration.turns.review import Outcome, Review, review
from ct_sfm_ros.calibration.turns.rig import Alignment
from ct_sfm_ros.sensors import Calibration, ImuNoise, ImuSamples

_STRETCH, _STRETCHES = 45, 4  # pairs in each, and how many are tried
_RATES = np.exp(np.arange(-0.92, 0.92, 0.008))  # true over stated interval between frames, from 0.4 to 2.5
_SPEED_UPS = (1.5, 40.0)  # less is within those rates, and more is a gyro in the wrong unit
_FIT_PAIRS = 200
_ROUNDS = 3
_CLOSE_MISFIT = 1.05
_LONGEST_HALF_EXPOSURE_S = 0.02


def trace_clock(
    pairs: Pairs, slowness_s: Array, gyro: GyroLog, given: Calibration, seen: Review, hints_s: Array
) -> tuple[Clock, Alignment] | None:
    """Return the clock and the rest of the rig, if the offset is not just a constant and a slight drift."""
    origin_ns = int(pairs.stamps_ns[0, 0])
    if seen.outcome is Outcome.FITS and seen.fit is not None:
        clock, fit = Clock(origin_ns, 0.0, 0.0), seen.fit
    elif _may_be_the_clocks(seen) and (anchor := next(_anchors(pairs, gyro, given), None)):
        clock, fit = anchor
    else:
        return None
    moved = _moved(pairs, slowness_s, clock)
    for remaining in range(_ROUNDS - 1, -1, -1):
        own = measure_offsets(moved, gyro, fit, given.noise, hints_s)
        late_s = own.late_s + (fit.rig.times_ns(moved.stamps_ns) - pairs.stamps_ns).mean(axis=1) * 1e-9
        own = replace(own, stamps_ns=pairs.stamps_ns, late_s=late_s)
        found = explain(own, slowness_s, origin_ns, given.clock_drift)
        if found and (astray := _astray(found, pairs, slowness_s, gyro, fit.rig, given.noise)).any():
            own = replace(own, information=own.information * ~astray)
            found = explain(own, slowness_s, origin_ns, given.clock_drift)
        if found is None or not (found.steps or found.exposure or has_wrong_rate(found, given)):
            return None
        if not remaining or not (found.steps or has_wrong_rate(found, given)):
            break
        # Measured from nearer by, the offsets come out more exactly.
        moved, start = _moved(pairs, slowness_s, found), replace(fit.rig, middle_offset_s=0.0, clock_drift=0.0)
        start = replace(start, origin_ns=moved.middle_ns)
        fit = fit_gyro(moved[:: len(moved) // _FIT_PAIRS + 1], gyro, start, given.noise) or fit
    assert found is not None
    return found, fit.rig


def has_wrong_rate(clock: Clock, given: Calibration) -> bool:
    """Tell whether the clocks run further apart than two crystals do, and by more than an exposure explains."""
    apart = abs(clock.drift - given.clock_drift)
    return apart > LARGEST_DRIFT and apart * clock.span_s > _LONGEST_HALF_EXPOSURE_S


def likely_speed_up(pairs: Pairs, stamps_ns: Array, imu: ImuSamples) -> float | None:
    """Return how many times faster the gyro turns than the images, if slow or fast motion could be the cause."""
    if len(stamps_ns) < FEWEST_PAIRS or len(imu) < 2 or (gyro := GyroLog(imu)).is_steady():
        return None
    if len(pairs) < FEWEST_PAIRS:  # the frames may be too far apart to make any
        speed = np.ptp(stamps_ns) / np.ptp(imu.t_ns)
    else:
        start_s = np.arange(0.0, max(gyro.t_s[-1], 0.1), 0.1)
        rates = gyro.mean_rate(start_s, start_s + 0.1), pairs.rate_cam_rad_s
        of_gyro, of_images = (np.percentile(np.linalg.norm(r - np.median(r, axis=0), axis=1), 90) for r in rates)
        speed = of_gyro / (of_images + 1e-9)
    return float(speed) if _SPEED_UPS[0] < max(speed, 1.0 / speed) < _SPEED_UPS[1] else None


def _may_be_the_clocks(seen: Review) -> bool:
    """Without motion, or with a rig that fits closely from end to end, there is nothing to search for."""
    fits_closely = seen.fit is not None and seen.fit.misfit < _CLOSE_MISFIT
    return seen.outcome is not Outcome.WEAK and not fits_closely


def _astray(clock: Clock, pairs: Pairs, slowness_s: Array, gyro: GyroLog, rig: Alignment, noise: ImuNoise) -> Array:
    """Tell which pairs lie on a side of a step that fits better without it. A vibration has false fits."""
    moved, rig = _moved(pairs, slowness_s, clock), replace(rig, middle_offset_s=0.0, clock_drift=0.0)
    sides = np.split(np.arange(len(pairs)), pairs.stamps_ns[:, 0].searchsorted([step.at_ns for step in clock.steps]))
    astray = np.zeros(len(pairs), bool)
    for k, step in enumerate(clock.steps):
        for rows, sign in ((sides[k], 1), (sides[k + 1], -1)) if abs(step.size_s) > LINEAR_S else ():
            some = moved[rows[:: len(rows) // _STRETCH + 1]]
            other = some.restamped(some.stamps_ns + sign * round(1e9 * step.size_s))
            with_step, without = (np.log(errors_at(each, gyro, rig, noise)[2] + SLACK_RAD) for each in (some, other))
            astray[rows] |= with_step.sum() > without.sum()
    return astray


def _moved(pairs: Pairs, slowness_s: Array, clock: Clock) -> Pairs:
    shifts_ns = np.rint(1e9 * clock.offsets_s(pairs.stamps_ns, slowness_s)).astype(np.int64)
    return pairs.restamped(pairs.stamps_ns + shifts_ns)


def _anchors(pairs: Pairs, gyro: GyroLog, given: Calibration) -> Iterator[tuple[Clock, GyroFit]]:
    """Yield rigs that fit a few lively seconds: at the stated frame rate, then at the one that fits them best."""
    lively = pairs.lively(pairs.rate_cam_rad_s) * pairs.trust
    parts = np.array_split(np.arange(len(pairs)), max(len(pairs) // _STRETCH, 2))
    parts = sorted((part for part in parts if lively[part].sum() > FEWEST_PAIRS), key=lambda part: -lively[part].sum())
    trials = [(part, False) for part in parts[:_STRETCHES]] + [(part, True) for part in parts[:2]]
    for part, rate_is_open in trials:
        drift = _likeliest_drift(pairs[part], gyro) if rate_is_open else 0.0
        clock = Clock(int(pairs.stamps_ns[0, 0]), 0.0, drift)
        trial = replace(given, time_offset_s=None, clock_drift=0.0) if rate_is_open else given
        seen = review(_moved(pairs[part], np.zeros(len(part)), clock), gyro.imu, trial)
        if seen.outcome is Outcome.FITS and seen.fit is not None:
            yield clock, seen.fit


def _likeliest_drift(pairs: Pairs, gyro: GyroLog) -> float:
    def evidence(rate: float) -> float:
        return max((peak.evidence for peak in find_peaks(pairs, gyro, drift=rate - 1.0)), default=0.0)

    return float(max(_RATES, key=evidence)) - 1.0
