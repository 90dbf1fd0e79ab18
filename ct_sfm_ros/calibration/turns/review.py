"""Weigh a calibration against pairs of frames and the gyro: confirm, complete, repair or refuse it."""

from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from ct_sfm_ros.calibration.turns import diagnosis
from ct_sfm_ros.calibration.turns.correlation import FEWEST_PAIRS, find_peaks
from ct_sfm_ros.calibration.turns.gyro_fit import GyroFit
from ct_sfm_ros.calibration.turns.gyro_log import GyroLog
from ct_sfm_ros.calibration.turns.pairs import Pairs
from ct_sfm_ros.calibration.turns.rig import DRIFT, OFFSET, READOUT, offset_at
from ct_sfm_ros.calibration.turns.search import agrees, fit_given, search
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import Calibration, ImuSamples

TURN_ADVICE = "Turn the rig back and forth about two axes, in view of something textured."
ROUGH_TIME_S = 0.010  # smaller errors in a given offset or readout are left to the estimator
ROUGH_MOUNT_DEG = 2.0
_SIGNIFICANT = 3.0  # standard deviations, on top of these
_WEAKEST_OFFSET_S = 0.008  # standard deviation
_BAD_MISFIT = 3.0
_BETTER_MISFIT = 0.75  # times that at the given offset
_PAIRS_TO_REFUSE = 24


class Outcome(Enum):
    FITS = auto()  # the fit explains the images, and nothing given contradicts it
    WEAK = auto()  # the motion shows too little
    AMBIGUOUS = auto()  # several offsets fit
    DOUBTFUL = auto()  # the given rig fits badly, as poor tracks could explain, and no other is better
    DISAGREES = auto()  # no rig explains the images
    OUT_OF_REACH = auto()  # live only: the offset is too large to wait for
    NO_LENS = auto()  # none is given, and none has been found
    CONTRADICTED = auto()  # a rig explains the images, but not the given one


REFUSALS = (Outcome.CONTRADICTED, Outcome.DISAGREES, Outcome.OUT_OF_REACH)


@dataclass(frozen=True)
class Review:
    outcome: Outcome
    message: str = ""  # cause, evidence and fix, unless it fits
    fit: GyroFit | None = None


@dataclass(frozen=True)
class Amendment:
    """What a fit changes in a calibration."""

    calibration: Calibration  # complete; the given object if nothing changed
    fit: GyroFit  # given the values that were kept
    changed: set[str] = field(default_factory=set)  # of rotation, time_offset, readout, clock_drift


def review(pairs: Pairs, imu: ImuSamples, given: Calibration, reach_s: float | None = None) -> Review:
    """Judge `given`, trying offsets within `reach_s` of its own or of zero, or all that overlap."""
    if len(pairs) < FEWEST_PAIRS or len(imu) < 2:
        return _weak(given, f"only {pairs.gaps_s.sum():.1f} s of images could be tracked")
    gyro = GyroLog(imu)
    image_deg_s = float(np.degrees(np.linalg.norm(pairs.rate_cam_rad_s.std(axis=0))))
    lively = pairs.lively(pairs.rate_cam_rad_s)
    lively_count, gaps_s = lively.sum(), pairs.gaps_s
    too_calm = _weak(given, f"the rate of turn changes clearly in {gaps_s @ lively:.1f} s of {gaps_s.sum():.1f} s")
    if lively_count < FEWEST_PAIRS and gyro.is_steady():
        return too_calm

    near = fit_given(pairs, gyro, given)
    offsets_s = _offsets_s(pairs, given, reach_s)
    peaks = find_peaks(pairs, gyro, offsets_s, given.clock_drift) if lively_count >= FEWEST_PAIRS else []
    if near and near.explains and near.correlates and agrees(near, given):
        # An offset that is out by one stride of a walk fits passably, so a better peak elsewhere gets its chance.
        elsewhere = all(abs(peak.offset_s - near.rig.middle_offset_s) > 0.1 for peak in peaks[:1])
        better = search(pairs, gyro, given, peaks[:1]) if elsewhere else []
        return _judge(better[0] if better and better[0].misfit < _BETTER_MISFIT * near.misfit else near, given)

    fits = search(pairs, gyro, given, peaks)
    if near and agrees(near, given):  # over a second or two, some other rig may fit by chance
        fits = [fit for fit in fits if agrees(fit, given) or fit.misfit < _BETTER_MISFIT * near.misfit]
    if len(fits) > 1:
        return Review(Outcome.AMBIGUOUS, _ambiguous(fits))
    if fits:
        return _judge(fits[0], given)
    if near and near.explains and near.correlates:
        return _judge(near, given)
    if near and near.explains and agrees(near, given):
        return _weak(given, "travel past near surfaces hides it in the images")
    if near is None and gyro.covered_s < 0.5 * pairs.gaps_s.sum():
        return _weak(given, f"only {gyro.covered_s:.1f} s of the gyro are free of gaps and clipping")
    if (lively_count if near is None else near.lively.sum()) < _PAIRS_TO_REFUSE:
        return too_calm
    searched = "at every time offset" if reach_s is None else f"at every time offset within {reach_s:g} s"
    passable = near and near.misfit < _BAD_MISFIT and near.correlates and agrees(near, given)
    outcome = Outcome.DOUBTFUL if passable else Outcome.DISAGREES
    return Review(outcome, diagnosis.disagreement(near, image_deg_s, searched))


def unchecked(given: Calibration, seen: Review, has_wheels: bool) -> tuple[Calibration, list[Finding]] | None:
    """Return what is safe to go on with when the motion neither confirms nor refutes a calibration, if anything.

    A guessed readout costs some accuracy until the estimator has refined it. A guessed mount or offset could give
    a trajectory that is wrong and looks right, unless wheels hold the scale and there are no turns for it to spoil.
    """
    if seen.outcome is Outcome.WEAK and has_wheels and given.time_offset_s is None:
        given = replace(given, time_offset_s=0.0)
    if seen.outcome not in (Outcome.WEAK, Outcome.DOUBTFUL) or given.T_cam_imu is None or given.time_offset_s is None:
        return None
    findings = (
        [Finding("doubtful_calibration", seen.message, is_doubt=True)] if seen.outcome is Outcome.DOUBTFUL else []
    )
    if given.readout_s is not None:
        return given, findings
    evidence = "The calibration has no readout and the motion does not show it, so it starts from 1 ms."
    findings.append(Finding("readout", evidence, "Give line_delay."))
    return replace(given, readout_s=0.001), findings  # exactly 0 would be held, as a global shutter


def amend(given: Calibration, fit: GyroFit, first_stamp_ns: int, *, with_drift: bool = True) -> Amendment:
    """Take from the fit what is absent or clearly wrong, and keep the rest."""
    changed: set[str] = set()
    rough_s, rough_deg = ROUGH_TIME_S * np.sqrt(fit.leniency), ROUGH_MOUNT_DEG
    if with_drift and _drifts(fit, given):
        changed |= {"clock_drift", "time_offset"}
    else:
        fit = fit.holding({DRIFT: given.clock_drift - fit.rig.clock_drift})
    if given.readout_s is None or _differs(fit, READOUT, fit.rig.readout_s - given.readout_s, rough_s):
        changed.add("readout")
    if given.T_cam_imu is None or diagnosis.is_turned(fit, given.T_cam_imu[:3, :3], rough_deg):
        changed.add("rotation")

    rig = fit.rig
    readout_s = rig.readout_s if given.readout_s is None or "readout" in changed else given.readout_s
    offset_s = rig.middle_offset_s - 0.5 * readout_s
    given = _of_first_row(given, readout_s, offset_s, rig.origin_ns)
    if given.time_offset_s is None or _differs(fit, OFFSET, offset_s - offset_at(given, rig.origin_ns), rough_s):
        changed.add("time_offset")

    calibration = replace(given, readout_s=readout_s) if "readout" in changed else given
    if "time_offset" in changed:
        drift = rig.clock_drift if "clock_drift" in changed else given.clock_drift
        offset_s += drift * (first_stamp_ns - rig.origin_ns) * 1e-9
        origin_ns = first_stamp_ns if drift else given.drift_origin_ns
        calibration = replace(calibration, time_offset_s=offset_s, clock_drift=drift, drift_origin_ns=origin_ns)
    if "rotation" in changed:
        T_cam_imu = rotations.rigid(rig.R_cam_imu, np.zeros(3))
        if given.T_cam_imu is not None:
            R_given, lever_m = given.T_cam_imu[:3, :3], given.T_cam_imu[:3, 3]
            T_cam_imu = rotations.rigid(rotations.exp(diagnosis.shown_turn(fit, R_given)) @ R_given, lever_m)
        calibration = replace(calibration, T_cam_imu=T_cam_imu)
    return Amendment(calibration, fit, changed)


def _of_first_row(given: Calibration, readout_s: float, seen_s: float, at_ns: int) -> Calibration:
    """Take an offset that may be the middle row's or the first's as whichever puts it nearer to the one seen."""
    if not given.offset_was_of_middle_row or given.time_offset_s is None:
        return given
    as_first_s, late_s = 0.5 * (given.readout_s or 0.0), seen_s - offset_at(given, at_ns)
    shift_s = min(as_first_s - 0.5 * readout_s, as_first_s, key=lambda shift_s: abs(late_s - shift_s))
    if not shift_s:
        return given
    return replace(given, time_offset_s=given.time_offset_s + shift_s, offset_was_of_middle_row=False)


def _offsets_s(pairs: Pairs, given: Calibration, reach_s: float | None) -> tuple[float, float] | None:
    centre_s = 0.0 if given.time_offset_s is None else offset_at(given, pairs.middle_ns)
    return None if reach_s is None else (centre_s - reach_s - 0.05, centre_s + reach_s + 0.05)


def _drifts(fit: GyroFit, given: Calibration) -> bool:
    """Tell drift from an offset that wanders with exposure and stamping: it is either large or very straight."""
    span_s = float(np.ptp(fit.pairs.stamps_ns)) * 1e-9
    growth_s, sigma_s = abs(fit.rig.clock_drift - given.clock_drift) * span_s, fit.sigma[DRIFT] * span_s
    return bool(growth_s > min(0.012 + _SIGNIFICANT * sigma_s, 0.002 + 20.0 * sigma_s))


def _differs(fit: GyroFit, place: int, difference: float, tolerance: float) -> bool:
    return bool(abs(difference) > tolerance + _SIGNIFICANT * fit.sigma[place])


def _judge(fit: GyroFit, given: Calibration) -> Review:
    if message := diagnosis.contradiction(fit, given):
        return Review(Outcome.CONTRADICTED, message, fit)
    sigma_s = fit.holding({DRIFT: 0.0}).sigma[OFFSET]
    if sigma_s > _WEAKEST_OFFSET_S:
        return replace(_weak(given, f"the turns show the offset only to {1e3 * sigma_s:.0f} ms"), fit=fit)
    return Review(Outcome.FITS, fit=fit)


def _weak(given: Calibration, evidence: str) -> Review:
    values = {"T_cam_imu": given.T_cam_imu, "the time offset": given.time_offset_s, "the readout": given.readout_s}
    absent = " and ".join(", ".join(name for name, value in values.items() if value is None).rsplit(", ", 1))
    task = f"find {absent}" if absent else "check the calibration"
    return Review(Outcome.WEAK, f"There is too little rotation to {task}: {evidence}. {TURN_ADVICE}")


def _ambiguous(fits: list[GyroFit]) -> str:
    offsets = ", ".join(f"{fit.rig.time_offset_s:+.3f} s" for fit in fits)
    return (
        f"The time offset is ambiguous: the motion repeats itself, and {offsets} fit equally well (IMU time minus "
        "camera time). Add some irregular turns, or give the right one as input.time_offset_s."
    )
