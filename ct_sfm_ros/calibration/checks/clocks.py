"""Whether camera and IMU keep one time: steps, a wrong frame rate, slow motion, and a changing exposure."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.case import Case, Repair
from ct_sfm_ros.calibration.clocks import words
from ct_sfm_ros.calibration.clocks.coverage import COVERAGE, check_coverage
from ct_sfm_ros.calibration.clocks.model import Clock, intervals_s
from ct_sfm_ros.calibration.clocks.recent import RECENT_NS, find_step
from ct_sfm_ros.calibration.clocks.steps import Witnesses, camera_shifts_s, on_first_clock, without_slips
from ct_sfm_ros.calibration.clocks.trace import has_wrong_rate, likely_speed_up, trace_clock
from ct_sfm_ros.calibration.evidence import Evidence
from ct_sfm_ros.calibration.turns.correlation import FEWEST_PAIRS
from ct_sfm_ros.calibration.turns.gyro_log import GyroLog
from ct_sfm_ros.calibration.turns.review import Outcome
from ct_sfm_ros.calibration.turns.rig import Alignment, offset_at, stated_rig
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.sensors import Calibration

_LONG_GAP_S, _HINTS = 1.5, 4
_STORED_DRIFT = 0.1  # the most that a calibration holds; frames are restamped for more


def check_clocks(evidence: Evidence, case: Case) -> Repair | None:
    """A stream has had its past repaired, so only its newest step is open."""
    if not evidence.is_whole:
        return _newest_step(evidence, case)
    if not case.calibration.has_lens:
        return None
    repair = _on_one_clock(evidence, case)
    if repair is None and evidence.review(case.calibration).outcome is not Outcome.FITS:
        repair = _at_true_speed(evidence, case)
    if repair is None or repair.evidence is None or not (fit := repair.evidence.review(repair.case.calibration).fit):
        return None
    times_ns = fit.rig.times_ns(repair.evidence.stamps_ns)
    faults = [replace(_timed(fault, repair.evidence, times_ns), outdates=COVERAGE) for fault in repair.faults]
    return replace(repair, faults=faults, remarks=check_coverage(repair.evidence.imu, times_ns, 0.0))


def _timed(fault: Finding, mended: Evidence, times_ns: Array) -> Finding:
    """Give the finding of some steps their span, which only the mended stamps put on the IMU's clock."""
    own = [slip for slip in mended.slips if fault.kind == ("exposure" if slip.cause == "exposure" else "clock_step")]
    if not (stamps_ns := [stamp for slip in own for stamp in slip.step.between_ns]):
        return fault
    rows = mended.as_input_ns.searchsorted((min(stamps_ns), max(stamps_ns))).clip(max=len(times_ns) - 1)
    return replace(fault, span_ns=(int(times_ns[rows[0]]), int(times_ns[rows[1]])))


def _newest_step(evidence: Evidence, case: Case) -> Repair | None:
    if evidence.settled is None or case.calibration.stabiliser:
        return None
    (calibration, bias_rad_s), (first_ns, now_ns) = evidence.settled, evidence.span_ns
    pairs, imu = evidence.pairs(case.calibration), evidence.imu_under(calibration, RECENT_NS + 10**9)
    pairs, rig = pairs[pairs.stamps_ns[:, 0] > now_ns - RECENT_NS], stated_rig(calibration, now_ns)
    if len(imu) < 2 or not (
        step := find_step(pairs, GyroLog(imu), replace(rig, bias_rad_s=bias_rad_s), calibration.noise)
    ):
        return None
    clock = case.clock.stepped(now_ns, step.size_ns)
    faults = [words.describe_live_step((step.between_ns[1] - first_ns) * 1e-9, step.size_ns * 1e-9)]
    faults += [words.describe_live_drift(clock.drift)] * (clock.drift != case.clock.drift)
    return Repair("camera", replace(case, clock=clock), faults, step=step)


def _at_true_speed(evidence: Evidence, case: Case) -> Repair | None:
    """Undo slow or fast motion, which is beyond the search for a frame rate: that needs pairs of the usual length."""
    stamps_ns, given = evidence.stamps_ns, case.calibration
    if (speed := likely_speed_up(evidence.pairs(given), stamps_ns, evidence.imu_under(given))) is None:
        return None
    for _ in range(2):  # the first round measures the speed
        moved_ns = stamps_ns[0] + np.rint((stamps_ns - stamps_ns[0]) / speed).astype(np.int64)
        sped = evidence.restamped(moved_ns, np.ones(len(moved_ns), bool))
        repair = _on_one_clock(sped, case) or Repair("camera", case, evidence=sped)
        seen = (timed := repair.evidence or sped).review(repair.case.calibration)
        if seen.outcome is not Outcome.FITS or seen.fit is None:
            return None
        true_s = _mean_interval_s(seen.fit.rig.times_ns(timed.stamps_ns)) / (1.0 + given.clock_drift)
        speed = _mean_interval_s(stamps_ns) / true_s
    rate = words.describe_rate(1.0 / _mean_interval_s(stamps_ns), 1.0 / true_s)
    return replace(repair, faults=[rate, *(fault for fault in repair.faults if fault.kind != rate.kind)])


def _on_one_clock(evidence: Evidence, case: Case) -> Repair | None:
    given, stamps_ns = case.calibration, evidence.stamps_ns
    if len(pairs := evidence.pairs(given)) < FEWEST_PAIRS or len(evidence.imu) < 2:
        return None
    gyro, of_frames_s = GyroLog(evidence.imu_under(given)), intervals_s(stamps_ns)
    slowness_s = of_frames_s[stamps_ns.searchsorted(pairs.stamps_ns)].mean(axis=1) - np.percentile(of_frames_s, 2)
    hints_s = np.concatenate([-_long_gaps_s(stamps_ns), _long_gaps_s(evidence.imu.t_ns)])
    if not (traced := trace_clock(pairs, slowness_s, gyro, given, evidence.review(given), hints_s)):
        return None
    (clock, rig), first_ns = traced, int(stamps_ns[0])
    logged_ns = evidence.imu.t_ns if evidence.logged_ns is None else evidence.logged_ns
    slips = list(map(Witnesses(evidence.frames, gyro, logged_ns, given, clock, rig).blame, clock.steps))
    faults, shifts_s = words.describe_slips(slips, first_ns), camera_shifts_s(stamps_ns, slips)
    if clock.exposure:
        shortest_s, longest_s = np.percentile(of_frames_s, (2, 98))
        stated_s = min(shortest_s + _slowness_at_given_offset_s(clock, rig, given), longest_s)
        faults.append(words.describe_exposure(clock.exposure, (shortest_s, longest_s), stated_s))
        shifts_s += clock.exposure * (of_frames_s - stated_s)
    shifts_s = shifts_s / (1.0 + clock.drift)
    if has_wrong_rate(clock, given):
        rate = 1.0 + given.clock_drift
        stated_hz = 1.0 / (rate * _mean_interval_s(stamps_ns))
        faults.append(words.describe_rate(stated_hz, stated_hz * rate / (1.0 + clock.drift)))
        stored = clock.drift if abs(clock.drift) < _STORED_DRIFT else 0.0
        offset_s = None if given.time_offset_s is None else offset_at(given, first_ns)
        case = case.restated(
            lambda each: replace(each, time_offset_s=offset_s, clock_drift=stored, drift_origin_ns=first_ns)
        )
        shifts_s += (clock.drift - stored) * ((stamps_ns - first_ns) * 1e-9 + shifts_s)

    kept, moved_ns = np.isfinite(shifts_s), stamps_ns + np.rint(1e9 * np.nan_to_num(shifts_s)).astype(np.int64)
    kept[kept] = np.diff(np.maximum.accumulate(moved_ns[kept]), prepend=moved_ns[0] - 1) > 0
    imu, wheels = without_slips(evidence.imu, slips), evidence.wheels and on_first_clock(evidence.wheels, slips)
    timed = replace(evidence.restamped(moved_ns, kept), imu=imu, wheels=wheels, slips=[*evidence.slips, *slips])
    return (
        Repair("camera", case, faults, evidence=timed)
        if timed.review(case.calibration).outcome is Outcome.FITS
        else None
    )


def _long_gaps_s(stamps_ns: Array) -> Array:
    """Return the longest gaps, since each may be a step of the clock."""
    gaps_s = np.sort(np.diff(stamps_ns))[-_HINTS:] * 1e-9
    return gaps_s[gaps_s > _LONG_GAP_S]


def _mean_interval_s(stamps_ns: Array) -> float:
    """Leave out gaps. A median would be as coarse as the stamps."""
    steps_s = np.diff(stamps_ns) * 1e-9
    return float(steps_s[np.abs(steps_s / np.sort(steps_s)[len(steps_s) // 2] - 1.0) < 0.2].mean())


def _slowness_at_given_offset_s(clock: Clock, rig: Alignment, given: Calibration) -> float:
    if given.time_offset_s is None:
        return 0.0
    return max((offset_at(given, clock.origin_ns) + 0.5 * rig.readout_s - clock.offset_s) / clock.exposure, 0.0)
