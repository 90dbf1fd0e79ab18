"""Check and complete a calibration from a whole recording."""

from dataclasses import replace

from ct_sfm_ros.bundle.priors import held_belief
from ct_sfm_ros.calibration import diagnosis
from ct_sfm_ros.calibration.changes import describe_changes, describe_corrections
from ct_sfm_ros.calibration.gravity import is_out_of_scale
from ct_sfm_ros.calibration.polish import Calibrated, polish
from ct_sfm_ros.calibration.reconcile import FEATURES_TO_CHECK, reconcile
from ct_sfm_ros.calibration.review import Outcome, Review, amend, review, unchecked
from ct_sfm_ros.calibration.turns.gyro_fit import GyroFit
from ct_sfm_ros.calibration.turns.heading import settle_heading
from ct_sfm_ros.calibration.turns.pairs import FEATURES, choose_pairs, measure_pairs
from ct_sfm_ros.calibration.turns.rig import DRIFT
from ct_sfm_ros.errors import EstimationError, InputError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.results import Progress, no_progress
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.settings import Settings

_WRONG_HEADING_DEG = 30.0
_WRONG_SCALE = 0.03


def complete(
    tracks: list[Tracks],
    imu: ImuSamples,
    calibration: Calibration,
    settings: Settings,
    progress: Progress = no_progress,
    seen: Review | None = None,
) -> tuple[Calibration, list[Finding]]:
    """Return a complete calibration, and a finding for each value that was absent or had to be corrected."""
    if held_belief(calibration, settings):
        return calibration, []
    seen = examine(tracks, imu, calibration, FEATURES_TO_CHECK if calibration.is_complete else FEATURES, seen)
    if fallback := unchecked(calibration, seen):
        return fallback
    amended = amend(calibration, _fit_of(seen), tracks[0].stamp_ns)
    found, findings = amended.calibration, []
    is_wanted = calibration.T_cam_imu is None or settings.calibrate.free_lens or settings.calibrate.free_accel_scale
    if is_wanted or is_out_of_scale(imu, calibration):
        progress("Calibrating", 0, 0)
        polished = polish(tracks, imu, calibration, amended, _freeing_a_wrong_scale(settings, imu, calibration))
        # A few seconds of swinging can look like a wrong scale; the solver has the last word.
        if is_wanted or abs(polished.calibration.accel_scale / calibration.accel_scale - 1.0) > _WRONG_SCALE:
            found, findings = polished.calibration, polished.findings
    return found, describe_changes(calibration, found, amended.changed, _span_ns(tracks)) + findings


def calibrate(
    tracks: list[Tracks], imu: ImuSamples, given: Calibration, settings: Settings, progress: Progress = no_progress
) -> Calibrated:
    """Estimate all that the recording shows, whether it was given or not, with standard deviations."""
    progress("Calibrating", 0, 0)
    both = reconcile(tracks, imu, given, settings.updated({"estimator.hold_calibration": False}))
    tracks, imu, given = both.tracks, both.imu, both.calibration
    seen = examine(tracks, imu, given, seen=None if given.is_complete else both.seen)
    if fallback := unchecked(given, seen):
        kept = Finding("unshown", f"{seen.message} Nothing was estimated: the given values are kept.")
        readout = [finding for finding in fallback[1] if finding.kind == "readout"]
        return Calibrated(fallback[0], findings=[kept, *readout], fit=seen.fit)
    fit, first_ns, findings = _fit_of(seen), tracks[0].stamp_ns, both.findings
    amended = amend(given, fit, first_ns, afresh=True)
    corrected = amend(given, fit, first_ns).changed
    result = polish(tracks, imu, given, amended, _freeing_a_wrong_scale(settings, imu, given))
    findings += describe_corrections(given, result.calibration, corrected, _span_ns(tracks))
    drift_seen = None if "clock_drift" in amended.changed else (fit.rig.clock_drift, float(fit.sigma[DRIFT]))
    return replace(result, findings=[*findings, *result.findings], drift_seen=drift_seen)


def examine(
    tracks: list[Tracks], imu: ImuSamples, given: Calibration, features: int = FEATURES, seen: Review | None = None
) -> Review:
    """Review a calibration against a recording, and raise InputError if the two cannot both be right."""
    seen = seen or review(measure_pairs(choose_pairs(tracks), given.camera, features), imu, given)
    if seen.outcome in (Outcome.CONTRADICTED, Outcome.DISAGREES):
        raise InputError(seen.message)
    if seen.outcome is not Outcome.FITS or seen.fit is None or seen.fit.weakest_turn[0] < diagnosis.UNSHOWN_DEG:
        return seen
    settled = settle_heading(seen.fit, imu)
    if given.T_cam_imu is None:
        if settled is None:
            raise EstimationError(diagnosis.one_axis(seen.fit))
        return replace(seen, fit=settled)
    if settled and diagnosis.angle_deg(settled.rig.R_cam_imu, given.T_cam_imu[:3, :3]) > _WRONG_HEADING_DEG:
        raise InputError(diagnosis.wrong_heading(settled, given.T_cam_imu[:3, :3]))
    return seen


def _freeing_a_wrong_scale(settings: Settings, imu: ImuSamples, given: Calibration) -> Settings:
    return settings.updated({"calibrate.free_accel_scale": True}) if is_out_of_scale(imu, given) else settings


def _fit_of(seen: Review) -> GyroFit:
    if seen.outcome is not Outcome.FITS or seen.fit is None:
        raise EstimationError(seen.message)
    return seen.fit


def _span_ns(tracks: list[Tracks]) -> tuple[int, int]:
    return tracks[0].stamp_ns, tracks[-1].stamp_ns
