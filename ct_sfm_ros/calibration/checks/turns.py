"""Mount and timing against the turns of the gyro: confirm, complete, correct or refuse them."""

from dataclasses import replace

from ct_sfm_ros.calibration.advice import NO_LENS, is_grounded, lacks_turns
from ct_sfm_ros.calibration.case import Case, Repair
from ct_sfm_ros.calibration.evidence import FULL_PAIRS, REACH_S, Evidence
from ct_sfm_ros.calibration.turns import diagnosis
from ct_sfm_ros.calibration.turns.heading import with_heading
from ct_sfm_ros.calibration.turns.review import (
    REFUSALS,
    ROUGH_MOUNT_DEG,
    ROUGH_TIME_S,
    TURN_ADVICE,
    Amendment,
    Outcome,
    Review,
    amend,
    review,
    unchecked,
)
from ct_sfm_ros.calibration.turns.rig import OFFSET, READOUT, offset_at
from ct_sfm_ros.findings import gist

_WRONG_HEADING_DEG = 30.0
_MOUNT_SIGMA_DEG, _TIME_SIGMA_S = 0.6, 0.003  # what a stream waits for
_FURTHER_SAMPLES = 10_000
_GIVE_OFFSET = "Give the offset (IMU time minus camera time) as timeshift_cam_imu or input.time_offset_s"
_FLAT_MOUNT = (
    "The rig turns about the vertical alone, which does not show T_cam_imu. Give it in TF or in the calibration file, "
    "or give the wheels; `ct-sfm calibrate` finds it from a recorded drive."
)


def check_turns(evidence: Evidence, case: Case) -> Repair | None:
    if case.has_passed:
        return None
    case = replace(case, is_grounded=is_grounded(evidence, case))
    given = case.calibration
    if not given.has_lens:
        return _objecting(case, Review(Outcome.NO_LENS, NO_LENS))
    if lacks_turns(evidence, case):
        return Repair("camera", case)
    seen, is_full = _with_heading(evidence, case), evidence.is_whole or len(evidence.pairs(given)) >= FULL_PAIRS
    # A stream's calibration holds nothing up, so its check waits for turns however long they take.
    may_pass = evidence.is_whole or (is_full and seen.outcome is Outcome.DOUBTFUL)
    if may_pass and (fallback := unchecked(given, seen, has_wheels=evidence.wheels is not None)):
        passed = replace(case, rough=fallback[0], calibration=fallback[0], objection=None, has_passed=True)
        return Repair("camera", passed, remarks=fallback[1])
    if seen.outcome is not Outcome.FITS or seen.fit is None:
        return _objecting(case, seen if evidence.is_whole else _looked_further(evidence, case, seen))
    # A few seconds cannot show drift, and a wrong one would grow without bound.
    amended = amend(given, seen.fit, evidence.span_ns[0], with_drift=evidence.is_whole)
    if not evidence.is_whole and (missing := _still_missing(amended, is_full, case)):
        return _objecting(case, Review(Outcome.FITS, f"Calibrating: {missing} so far. {TURN_ADVICE}"))
    found, changed = amended.calibration, frozenset(amended.changed)
    case = replace(case, changed=changed, freed=case.freed | (changed & {"rotation"}), fit=seen.fit, objection=None)
    is_guess = not evidence.is_whole and case.is_grounded and given.T_cam_imu is None
    return Repair("camera", replace(case, rough=found, calibration=found, has_passed=True, is_guess=is_guess))


def _objecting(case: Case, seen: Review) -> Repair:
    """A refusal stands while the rig shows too little to lift it, and keeps its words while only its figures vary."""
    if (old := case.objection) is not None and old.outcome in REFUSALS:
        shows_little = seen.outcome in (Outcome.WEAK, Outcome.AMBIGUOUS)
        seen = old if shows_little or gist(seen.message) == gist(old.message) else seen
    return Repair("camera", replace(case, objection=seen))


def _with_heading(evidence: Evidence, case: Case) -> Review:
    """Return the review, with a fit to turns about one axis completed by the direction of travel."""
    given, seen = case.calibration, evidence.review(case.calibration)
    if seen.outcome is not Outcome.FITS or seen.fit is None:
        return seen
    imu, wheels = evidence.imu_under(given), evidence.wheels and evidence.wheels.divided(case.wheel_divisors)
    if not evidence.is_whole:  # over a few seconds, the accelerometer shows the heading too roughly to start on
        if given.T_cam_imu is not None or not case.is_grounded or seen.fit.weakest_turn[0] < _MOUNT_SIGMA_DEG:
            return seen
        fit = with_heading(seen.fit, imu, wheels) if wheels else None
        waiting = f"Calibrating: T_cam_imu needs bends and straights. {TURN_ADVICE}" if wheels else _FLAT_MOUNT
        return replace(seen, fit=fit) if fit else Review(Outcome.FITS, waiting)
    if seen.fit.weakest_turn[0] < diagnosis.UNSHOWN_DEG:
        return seen
    if given.T_cam_imu is None:
        fit = with_heading(seen.fit, imu) or with_heading(seen.fit, imu, wheels)
        return replace(seen, fit=fit) if fit else Review(Outcome.WEAK, diagnosis.one_axis(seen.fit))
    fit, R_given = with_heading(seen.fit, imu), given.T_cam_imu[:3, :3]
    if fit and diagnosis.angle_deg(fit.rig.R_cam_imu, R_given) > _WRONG_HEADING_DEG:
        return Review(Outcome.CONTRADICTED, diagnosis.wrong_heading(fit, R_given))
    return seen


def _looked_further(evidence: Evidence, case: Case, seen: Review) -> Review:
    """Explain a stream's disagreement by an offset beyond its reach, if the samples at hand show one."""
    if seen.outcome not in (Outcome.DISAGREES, Outcome.DOUBTFUL):
        return seen
    given = case.calibration
    imu = given.recorrected(evidence.imu[-_FURTHER_SAMPLES:], evidence.corrected_by)
    further = review(evidence.pairs(given), imu, given)
    if further.outcome is Outcome.FITS and further.fit is not None:
        rig = further.fit.rig
        if abs(rig.time_offset_s - (0.0 if given.time_offset_s is None else offset_at(given, rig.origin_ns))) > REACH_S:
            return Review(
                Outcome.OUT_OF_REACH,
                f"The time offset is about {rig.time_offset_s:+.3f} s, beyond the {REACH_S:g} s either way that are "
                f"searched live. {_GIVE_OFFSET}, or stamp both sensors from one clock.",
            )
    return Review(seen.outcome, f"{seen.message} Is the offset larger? {_GIVE_OFFSET}.")


def _still_missing(amended: Amendment, is_full: bool, case: Case) -> str:
    """Say what more of a stream may yet show."""
    given, fit = amended.calibration, amended.fit
    turn_deg, time_s = fit.weakest_turn[0], max(fit.sigma[OFFSET], 0.5 * fit.sigma[READOUT])
    wanted_deg = diagnosis.UNSHOWN_DEG if is_full else _MOUNT_SIGMA_DEG / fit.leniency
    has_heading = case.is_grounded and case.calibration.T_cam_imu is None
    if "rotation" in amended.changed and turn_deg > wanted_deg and not has_heading:
        return f"T_cam_imu is known to {turn_deg:.1f} degrees"
    if is_full:
        return ""
    if amended.changed:
        return f"the timing is known to {1e3 * time_s:.0f} ms" if time_s > _TIME_SIGMA_S else ""
    assert given.T_cam_imu is not None
    is_late = abs(fit.rig.time_offset_s - offset_at(given, fit.rig.origin_ns)) > ROUGH_TIME_S
    is_turned = diagnosis.angle_deg(fit.rig.R_cam_imu, given.T_cam_imu[:3, :3]) > ROUGH_MOUNT_DEG
    return "the given values are neither confirmed nor refuted" if is_late or is_turned else ""
