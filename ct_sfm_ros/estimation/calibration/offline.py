"""Check and complete a calibration from a whole recording."""

from dataclasses import replace

from ct_sfm_ros.errors import EstimationError, InputError
from ct_sfm_ros.estimation.calibration import diagnosis
from ct_sfm_ros.estimation.calibration.frame_rate import at_full_rate
from ct_sfm_ros.estimation.calibration.gravity import is_out_of_scale
from ct_sfm_ros.estimation.calibration.gyro_fit import GyroFit
from ct_sfm_ros.estimation.calibration.heading import settle_heading
from ct_sfm_ros.estimation.calibration.notes import describe_changes, describe_corrections
from ct_sfm_ros.estimation.calibration.pairs import FEATURES, choose_pairs, measure_pairs
from ct_sfm_ros.estimation.calibration.polish import Calibrated, polish
from ct_sfm_ros.estimation.calibration.review import Outcome, Verdict, amend, review, unchecked
from ct_sfm_ros.estimation.calibration.rig import DRIFT
from ct_sfm_ros.estimation.results import Progress, no_progress
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.settings import Settings

_WRONG_HEADING_DEG = 30.0
_WRONG_SCALE = 0.03
_FEATURES_TO_CHECK = 28  # in a pair; every run pays for these, and the estimator refines the timing anyway


def complete(
    tracks: list[Tracks],
    imu: ImuSamples,
    calibration: Calibration,
    settings: Settings,
    progress: Progress = no_progress,
) -> tuple[Calibration, list[str]]:
    """Return a complete calibration, and a line for each value that was absent or had to be corrected."""
    verdict = examine(tracks, imu, calibration, _FEATURES_TO_CHECK if calibration.is_complete else FEATURES)
    if fallback := unchecked(calibration, verdict):
        return fallback
    amended = amend(calibration, _fit_of(verdict), tracks[0].stamp_ns)
    found, notes = amended.calibration, []
    is_wanted = calibration.T_cam_imu is None or settings.calibrate.free_lens or settings.calibrate.free_accel_scale
    if is_wanted or is_out_of_scale(imu, calibration):
        progress("Calibrating", 0, 0)
        polished = polish(tracks, imu, calibration, amended, _freeing_a_wrong_scale(settings, imu, calibration))
        # A few seconds of swinging can look like a wrong scale; the solver has the last word.
        if is_wanted or abs(polished.calibration.accel_scale / calibration.accel_scale - 1.0) > _WRONG_SCALE:
            found, notes = polished.calibration, polished.notes
    return found, describe_changes(calibration, found, amended.changed, _span_ns(tracks)) + notes


def calibrate(
    tracks: list[Tracks], imu: ImuSamples, given: Calibration, settings: Settings, progress: Progress = no_progress
) -> Calibrated:
    """Estimate all that the recording shows, whether it was given or not, with standard deviations."""
    progress("Calibrating", 0, 0)
    verdict = examine(tracks, imu, given)
    if fallback := unchecked(given, verdict):
        kept = dict.fromkeys([verdict.message, *fallback[1], "Nothing was estimated: the given values are kept."])
        return Calibrated(fallback[0], notes=list(kept), fit=verdict.fit)
    fit, first_ns, notes = _fit_of(verdict), tracks[0].stamp_ns, []
    if retimed := at_full_rate(tracks, imu, fit, given.noise):
        tracks, notes = retimed[0], [retimed[1]]
        fit = _fit_of(examine(tracks, imu, given))
    amended = amend(given, fit, first_ns, afresh=True)
    corrected = amend(given, fit, first_ns).changed
    result = polish(tracks, imu, given, amended, _freeing_a_wrong_scale(settings, imu, given))
    notes += describe_corrections(given, result.calibration, corrected, _span_ns(tracks))
    drift_seen = None if "clock_drift" in amended.changed else (fit.rig.clock_drift, float(fit.sigma[DRIFT]))
    return replace(result, notes=[*notes, *result.notes], drift_seen=drift_seen)


def examine(tracks: list[Tracks], imu: ImuSamples, given: Calibration, features: int = FEATURES) -> Verdict:
    """Review a calibration against a recording, and raise InputError if the two cannot both be right."""
    verdict = review(measure_pairs(choose_pairs(tracks), given.camera, features), imu, given)
    if verdict.outcome in (Outcome.CONTRADICTED, Outcome.DISAGREES):
        raise InputError(verdict.message)
    if (
        verdict.outcome is not Outcome.FITS
        or verdict.fit is None
        or verdict.fit.weakest_turn[0] < diagnosis.UNSHOWN_DEG
    ):
        return verdict
    settled = settle_heading(verdict.fit, imu)
    if given.T_cam_imu is None:
        if settled is None:
            raise EstimationError(diagnosis.one_axis(verdict.fit))
        return replace(verdict, fit=settled)
    if settled and diagnosis.angle_deg(settled.rig.R_cam_imu, given.T_cam_imu[:3, :3]) > _WRONG_HEADING_DEG:
        raise InputError(diagnosis.wrong_heading(settled, given.T_cam_imu[:3, :3]))
    return verdict


def _freeing_a_wrong_scale(settings: Settings, imu: ImuSamples, given: Calibration) -> Settings:
    return settings.updated({"calibrate.free_accel_scale": True}) if is_out_of_scale(imu, given) else settings


def _fit_of(verdict: Verdict) -> GyroFit:
    if verdict.outcome is not Outcome.FITS or verdict.fit is None:
        raise EstimationError(verdict.message)
    return verdict.fit


def _span_ns(tracks: list[Tracks]) -> tuple[int, int]:
    return tracks[0].stamp_ns, tracks[-1].stamp_ns
