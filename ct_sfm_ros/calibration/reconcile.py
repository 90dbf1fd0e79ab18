"""Make a recording's two streams agree on time and on axes, before any number of the calibration is judged."""

from dataclasses import dataclass, field, replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle.priors import held_belief
from ct_sfm_ros.calibration.axes.accelerometer import check_accelerometer
from ct_sfm_ros.calibration.axes.sideways import sideways_readout
from ct_sfm_ros.calibration.clocks import words
from ct_sfm_ros.calibration.clocks.coverage import COVERAGE, check_coverage
from ct_sfm_ros.calibration.clocks.model import Clock, intervals_s
from ct_sfm_ros.calibration.clocks.steps import Witnesses, camera_shifts_s, without_slips
from ct_sfm_ros.calibration.clocks.trace import has_wrong_rate, likely_speed_up, trace_clock
from ct_sfm_ros.calibration.turns.correlation import FEWEST_PAIRS
from ct_sfm_ros.calibration.turns.gyro_log import GyroLog
from ct_sfm_ros.calibration.turns.pairs import FEATURES, Pairs, chain_pairs, choose_pairs, measure_pairs
from ct_sfm_ros.calibration.turns.review import Outcome, Review, review
from ct_sfm_ros.calibration.turns.rig import Rig, offset_at
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.settings import Settings

FEATURES_TO_CHECK = 28  # in a pair; every run pays for these, and the estimator refines the timing anyway
_BATCH = 1000  # pairs
_LONG_GAP_S, _HINTS = 1.5, 4
_STORED_DRIFT = 0.1  # the most that a calibration holds; frames are restamped for more


@dataclass(frozen=True)
class Reconciled:
    tracks: list[Tracks]
    input_stamps_ns: Array  # of the same frames, as the input has them
    imu: ImuSamples  # corrected by the calibration
    calibration: Calibration
    seen: Review  # of all the above
    findings: list[Finding] = field(default_factory=list)


def reconcile(
    tracks: list[Tracks], imu: ImuSamples, given: Calibration, settings: Settings, logged_ns: Array | None = None
) -> Reconciled:
    """Repair clocks and the accelerometer's axes, and name a shutter that rolls sideways.

    `imu` is resampled and corrected by `given`; `logged_ns` are its stamps as they were before.
    """
    if held_belief(given, settings):
        return Reconciled(tracks, _stamps_ns(tracks), imu, given, Review(Outcome.WEAK))
    logged_ns = imu.t_ns if logged_ns is None else logged_ns
    streams, timed, pairs = _timed(tracks, imu, given, logged_ns, settings)
    if timed.seen.outcome is not Outcome.FITS:
        timed = _at_true_speed(streams, pairs, logged_ns, settings) or timed
    streams = _with_coverage(timed) if settings.calibrate.repair else replace(streams, findings=timed.findings)
    if timed.seen.outcome is not Outcome.FITS or (fit := timed.seen.fit) is None:
        return streams
    findings = streams.findings + sideways_readout(fit, timed.imu, given)
    if mended := check_accelerometer(fit, timed.tracks, timed.imu, timed.calibration, settings):
        calibration, imu, finding = mended
        return replace(timed, calibration=calibration, imu=imu, findings=[*findings, finding])
    return replace(streams, findings=findings)


def _timed(
    tracks: list[Tracks], imu: ImuSamples, given: Calibration, logged_ns: Array, settings: Settings
) -> tuple[Reconciled, Reconciled, Pairs]:
    """Return the streams as they are and on one clock, and the pairs that show it."""
    chain, features = chain_pairs(tracks), FEATURES_TO_CHECK if given.is_complete else FEATURES
    batches = [measure_pairs(chain[k : k + _BATCH], given.camera, features) for k in range(0, len(chain) + 1, _BATCH)]
    pairs = sum(batches[1:], batches[0])
    is_chosen = np.isin(pairs.stamps_ns[:, 0], [first.stamp_ns for first, _ in choose_pairs(tracks)])
    streams = Reconciled(tracks, _stamps_ns(tracks), imu, given, review(pairs[is_chosen], imu, given))
    if len(pairs) < FEWEST_PAIRS or len(imu) < 2:
        return streams, streams, pairs
    return streams, _on_one_clock(streams, pairs, is_chosen, logged_ns, settings), pairs


def _at_true_speed(streams: Reconciled, pairs: Pairs, logged_ns: Array, settings: Settings) -> Reconciled | None:
    """Undo slow or fast motion, which is beyond the search for a frame rate: that needs pairs of the usual length."""
    stamps_ns, given = streams.input_stamps_ns, streams.calibration
    if (speed := likely_speed_up(pairs, stamps_ns, streams.imu)) is None:
        return None
    for _ in range(2):  # the first round measures the speed
        moved_ns = stamps_ns[0] + np.rint((stamps_ns - stamps_ns[0]) / speed).astype(np.int64)
        tracks = [replace(frame, stamp_ns=int(t_ns)) for frame, t_ns in zip(streams.tracks, moved_ns, strict=True)]
        timed = _timed(tracks, streams.imu, given, logged_ns, settings)[1]
        if timed.seen.outcome is not Outcome.FITS or timed.seen.fit is None:
            return None
        true_s = _mean_interval_s(timed.seen.fit.rig.times_ns(_stamps_ns(timed.tracks))) / (1.0 + given.clock_drift)
        speed = _mean_interval_s(stamps_ns) / true_s
    rate = words.describe_rate(1.0 / _mean_interval_s(stamps_ns), 1.0 / true_s, _outcome(settings))
    others = [finding for finding in timed.findings if finding.kind != rate.kind]
    return replace(
        timed, input_stamps_ns=stamps_ns[moved_ns.searchsorted(timed.input_stamps_ns)], findings=[rate, *others]
    )


def _with_coverage(timed: Reconciled) -> Reconciled:
    """Judge again whether the IMU covers the images, once a clock is repaired."""
    if not timed.findings or timed.seen.fit is None:
        return timed
    uncovered = check_coverage(timed.imu, timed.seen.fit.rig.times_ns(_stamps_ns(timed.tracks)), 0.0)
    return replace(timed, findings=[*(replace(finding, outdates=COVERAGE) for finding in timed.findings), *uncovered])


def _on_one_clock(
    streams: Reconciled, pairs: Pairs, is_chosen: Array, logged_ns: Array, settings: Settings
) -> Reconciled:
    given, stamps_ns, gyro = streams.calibration, streams.input_stamps_ns, GyroLog(streams.imu)
    of_frames_s, rows = intervals_s(stamps_ns), stamps_ns.searchsorted(pairs.stamps_ns)
    slowness_s = of_frames_s[rows].mean(axis=1) - np.percentile(of_frames_s, 2)
    hints_s = np.concatenate([-_long_gaps_s(stamps_ns), _long_gaps_s(streams.imu.t_ns)])
    if not (traced := trace_clock(pairs, slowness_s, gyro, given, streams.seen, hints_s)):
        return streams
    clock, rig = traced
    witnesses = Witnesses(streams.tracks, gyro, logged_ns, given, clock, rig)
    slips, first_ns = [witnesses.blame(step) for step in clock.steps], int(stamps_ns[0])
    outcome = _outcome(settings)
    findings, shifts_s = words.describe_slips(slips, first_ns, outcome), camera_shifts_s(stamps_ns, slips)
    if clock.exposure:
        shortest_s, longest_s = np.percentile(of_frames_s, (2, 98))
        stated_s = min(shortest_s + _slowness_at_given_offset_s(clock, rig, given), longest_s)
        findings.append(words.describe_exposure(clock.exposure, (shortest_s, longest_s), stated_s, outcome))
        shifts_s += clock.exposure * (of_frames_s - stated_s)
    shifts_s, calibration = shifts_s / (1.0 + clock.drift), given
    if has_wrong_rate(clock, given):
        rate = 1.0 + given.clock_drift
        stated_hz = 1.0 / (rate * _mean_interval_s(stamps_ns))
        findings.append(words.describe_rate(stated_hz, stated_hz * rate / (1.0 + clock.drift), outcome))
        stored = clock.drift if abs(clock.drift) < _STORED_DRIFT else 0.0
        offset_s = None if given.time_offset_s is None else offset_at(given, first_ns)
        calibration = replace(given, time_offset_s=offset_s, clock_drift=stored, drift_origin_ns=first_ns)
        shifts_s += (clock.drift - stored) * ((stamps_ns - first_ns) * 1e-9 + shifts_s)

    kept, moved_ns = np.isfinite(shifts_s), stamps_ns + np.rint(1e9 * np.nan_to_num(shifts_s)).astype(np.int64)
    kept[kept] = np.diff(np.maximum.accumulate(moved_ns[kept]), prepend=moved_ns[0] - 1) > 0
    usable = is_chosen & kept[rows].all(axis=1)
    imu = without_slips(streams.imu, slips)
    seen = review(pairs[usable].restamped(moved_ns[rows[usable]]), imu, calibration)
    if seen.outcome is not Outcome.FITS:
        return streams
    tracks = [replace(streams.tracks[k], stamp_ns=int(moved_ns[k])) for k in np.flatnonzero(kept)]
    return Reconciled(tracks, stamps_ns[kept], imu, calibration, seen, findings)


def _stamps_ns(tracks: list[Tracks]) -> Array:
    return np.array([frame.stamp_ns for frame in tracks], np.int64)


def _outcome(settings: Settings) -> str:
    return "This is compensated." if settings.calibrate.repair else "Nothing is changed: calibrate.repair is off."


def _long_gaps_s(stamps_ns: Array) -> Array:
    """Return the longest gaps, since each may be a step of the clock."""
    gaps_s = np.sort(np.diff(stamps_ns))[-_HINTS:] * 1e-9
    return gaps_s[gaps_s > _LONG_GAP_S]


def _mean_interval_s(stamps_ns: Array) -> float:
    """Leave out gaps. A median would be as coarse as the stamps."""
    steps_s = np.diff(stamps_ns) * 1e-9
    return float(steps_s[np.abs(steps_s / np.sort(steps_s)[len(steps_s) // 2] - 1.0) < 0.2].mean())


def _slowness_at_given_offset_s(clock: Clock, rig: Rig, given: Calibration) -> float:
    if given.time_offset_s is None:
        return 0.0
    return max((offset_at(given, clock.origin_ns) + 0.5 * rig.readout_s - clock.offset_s) / clock.exposure, 0.0)
