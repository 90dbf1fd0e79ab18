"""Check and complete a calibration from a whole recording."""

from dataclasses import replace

from ct_sfm_ros.errors import EstimationError, InputError
from ct_sfm_ros.estimation.calibration import diagnosis
from ct_sfm_ros.estimation.calibration.heading import settle_heading
from ct_sfm_ros.estimation.calibration.notes import describe_changes
from ct_sfm_ros.estimation.calibration.pairs import choose_pairs, measure_pairs
from ct_sfm_ros.estimation.calibration.review import Outcome, Verdict, amend, review, unchecked
from ct_sfm_ros.estimation.results import Progress, no_progress
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.settings import Settings

_WRONG_HEADING_DEG = 30.0


def complete(
    tracks: list[Tracks],
    imu: ImuSamples,
    calibration: Calibration,
    settings: Settings,
    progress: Progress = no_progress,
) -> tuple[Calibration, list[str]]:
    """Return a complete calibration, and a line for each value that was absent or had to be corrected."""
    verdict = examine(tracks, imu, calibration)
    if fallback := unchecked(calibration, verdict):
        return fallback
    if verdict.outcome is not Outcome.FITS or verdict.fit is None:
        raise EstimationError(verdict.message)
    span_ns = tracks[0].stamp_ns, tracks[-1].stamp_ns
    amended = amend(calibration, verdict.fit, span_ns[0])
    return amended.calibration, describe_changes(calibration, amended.calibration, amended.changed, span_ns)


def examine(tracks: list[Tracks], imu: ImuSamples, given: Calibration) -> Verdict:
    """Review a calibration against a recording, and raise InputError if the two cannot both be right."""
    verdict = review(measure_pairs(choose_pairs(tracks), given.camera), imu, given)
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
            raise EstimationError(diagnosis.one_axis(verdict.fit, "Give T_cam_imu, or"))
        return replace(verdict, fit=settled)
    if settled and diagnosis.angle_deg(settled.rig.R_cam_imu, given.T_cam_imu[:3, :3]) > _WRONG_HEADING_DEG:
        raise InputError(diagnosis.wrong_heading(settled, given.T_cam_imu[:3, :3]))
    return verdict
