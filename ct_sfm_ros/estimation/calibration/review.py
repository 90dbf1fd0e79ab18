"""Weigh a calibration against pairs of frames and the gyro: confirm, complete, repair or refuse it."""

from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from ct_sfm_ros.estimation.calibration import diagnosis
from ct_sfm_ros.estimation.calibration.correlation import FEWEST_PAIRS
from ct_sfm_ros.estimation.calibration.gyro_fit import GyroFit
from ct_sfm_ros.estimation.calibration.gyro_log import GyroLog
from ct_sfm_ros.estimation.calibration.pairs import Pairs
from ct_sfm_ros.estimation.calibration.rig import DRIFT, OFFSET, READOUT, offset_at
from ct_sfm_ros.estimation.calibration.search import agrees, fit_given, search
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import Calibration, ImuSamples

TURN_ADVICE = "Turn the rig back and forth about two axes, in view of something textured."
_ROUGH_TIME_S = 0.010  # smaller errors in a given offset or readout are left to the estimator
_ROUGH_DRIFT_S = 0.004  # over the whole recording
_ROUGH_MOUNT_DEG = 2.0
_SIGNIFICANT = 4.0  # standard deviations
_WEAKEST_OFFSET_S = 0.005  # standard deviation
_BAD_MISFIT = 3.0


class Outcome(Enum):
    FITS = auto()  # the fit explains the images, and nothing given contradicts it
    WEAK = auto()  # the motion shows too little
    AMBIGUOUS = auto()  # several offsets fit
    DISAGREES = auto()  # no rig explains the images
    CONTRADICTED = auto()  # a rig explains the images, but not the given one


@dataclass(frozen=True)
class Verdict:
    outcome: Outcome
    message: str = ""  # cause, evidence and fix, unless it fits
    fit: GyroFit | None = None


@dataclass(frozen=True)
class Amendment:
    """What a fit changes in a calibration."""

    calibration: Calibration  # complete; the given object if nothing changed
    fit: GyroFit  # given the values that were kept
    changed: set[str] = field(default_factory=set)  # of rotation, time_offset, readout, clock_drift


def review(pairs: Pairs, imu: ImuSamples, given: Calibration, reach_s: float | None = None) -> Verdict:
    """Judge `given`, trying offsets within `reach_s` of its own or of zero, or all that overlap."""
    if len(pairs) < FEWEST_PAIRS or len(imu) < 2:
        return _weak(given, f"only {pairs.gaps_s.sum():.1f} s of images could be tracked")
    gyro = GyroLog(imu)
    near = fit_given(pairs, gyro, given)
    if near and near.explains and agrees(near, given):
        return _judge(near, given)

    centre_s = 0.0 if given.time_offset_s is None else offset_at(given, pairs.middle_ns)
    lively_count = pairs.lively(pairs.rate_cam_rad_s).sum()
    offsets_s = None if reach_s is None else (centre_s - reach_s - 0.05, centre_s + reach_s + 0.05)
    fits = search(pairs, gyro, given, offsets_s) if lively_count >= FEWEST_PAIRS else []
    if len(fits) > 1:
        return Verdict(Outcome.AMBIGUOUS, _ambiguous(fits), fits[0])
    if fits:
        return _judge(fits[0], given)
    if near and near.explains:
        return _judge(near, given)

    image_rad_s = float(np.linalg.norm(pairs.rate_cam_rad_s.std(axis=0)))
    tested_count = lively_count if near is None else near.lively.sum() * (near.misfit > _BAD_MISFIT)
    if tested_count >= 2 * FEWEST_PAIRS:
        searched = "at every time offset" if reach_s is None else f"at every time offset within {reach_s:g} s"
        return Verdict(Outcome.DISAGREES, diagnosis.disagreement(near, image_rad_s, searched))
    return _weak(given, f"the rate of turn varies by only {np.degrees(image_rad_s):.1f} deg/s")


def amend(given: Calibration, fit: GyroFit, first_stamp_ns: int) -> Amendment:
    """Take from the fit what is absent or clearly wrong, and keep the rest."""
    changed = set()
    span_s = float(np.ptp(fit.pairs.stamps_ns)) * 1e-9
    if _differs(fit, DRIFT, fit.rig.clock_drift - given.clock_drift, _ROUGH_DRIFT_S / span_s):
        changed |= {"clock_drift", "time_offset"}
    else:
        fit = fit.holding({DRIFT: given.clock_drift - fit.rig.clock_drift})
    if given.readout_s is None or _differs(fit, READOUT, fit.rig.readout_s - given.readout_s, _ROUGH_TIME_S):
        changed.add("readout")
    if given.T_cam_imu is None or diagnosis.is_turned(fit, given.T_cam_imu[:3, :3], _ROUGH_MOUNT_DEG):
        changed.add("rotation")

    rig = fit.rig
    readout_s = rig.readout_s if given.readout_s is None or "readout" in changed else given.readout_s
    offset_s = rig.middle_offset_s - 0.5 * readout_s
    if given.time_offset_s is None or _differs(fit, OFFSET, offset_s - offset_at(given, rig.origin_ns), _ROUGH_TIME_S):
        changed.add("time_offset")

    calibration = replace(given, readout_s=readout_s) if "readout" in changed else given
    if "time_offset" in changed:
        drift = rig.clock_drift if "clock_drift" in changed else given.clock_drift
        offset_s += drift * (first_stamp_ns - rig.origin_ns) * 1e-9
        origin_ns = first_stamp_ns if drift else given.drift_origin_ns
        calibration = replace(calibration, time_offset_s=offset_s, clock_drift=drift, drift_origin_ns=origin_ns)
    if "rotation" in changed:
        lever_m = np.zeros(3) if given.T_cam_imu is None else given.T_cam_imu[:3, 3]
        calibration = replace(calibration, T_cam_imu=rotations.rigid(rig.R_cam_imu, lever_m))
    return Amendment(calibration, fit, changed)


def _differs(fit: GyroFit, place: int, difference: float, tolerance: float) -> bool:
    return bool(abs(difference) > max(tolerance, _SIGNIFICANT * fit.sigma[place]))


def _judge(fit: GyroFit, given: Calibration) -> Verdict:
    if message := diagnosis.contradiction(fit, given):
        return Verdict(Outcome.CONTRADICTED, message, fit)
    sigma_s = fit.holding({DRIFT: 0.0}).sigma[OFFSET]
    if sigma_s > _WEAKEST_OFFSET_S:
        return replace(_weak(given, f"the turns show the offset only to {1e3 * sigma_s:.0f} ms"), fit=fit)
    return Verdict(Outcome.FITS, fit=fit)


def _weak(given: Calibration, evidence: str) -> Verdict:
    values = {"T_cam_imu": given.T_cam_imu, "the time offset": given.time_offset_s, "the readout": given.readout_s}
    absent = " and ".join(name for name, value in values.items() if value is None)
    task = f"find {absent}" if absent else "check the calibration"
    return Verdict(Outcome.WEAK, f"There is too little rotation to {task}: {evidence}. {TURN_ADVICE}")


def _ambiguous(fits: list[GyroFit]) -> str:
    offsets = ", ".join(f"{fit.rig.time_offset_s:+.3f} s" for fit in fits)
    return (
        f"The time offset is ambiguous: the motion repeats itself, and {offsets} fit equally well (IMU time minus "
        "camera time). Add some irregular turns, or give the right one as input.time_offset_s."
    )
