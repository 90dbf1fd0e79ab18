"""Check and complete a calibration from a whole recording."""

from ct_sfm_ros.errors import EstimationError, InputError
from ct_sfm_ros.estimation.calibration.notes import describe_changes
from ct_sfm_ros.estimation.calibration.pairs import choose_pairs, measure_pairs
from ct_sfm_ros.estimation.calibration.review import Outcome, amend, review
from ct_sfm_ros.estimation.results import Progress, no_progress
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.settings import Settings


def complete(
    tracks: list[Tracks],
    imu: ImuSamples,
    calibration: Calibration,
    settings: Settings,
    progress: Progress = no_progress,
) -> tuple[Calibration, list[str]]:
    """Return a complete calibration, and a line for each value that was absent or had to be corrected."""
    verdict = review(measure_pairs(choose_pairs(tracks), calibration.camera), imu, calibration)
    if verdict.outcome in (Outcome.CONTRADICTED, Outcome.DISAGREES):
        raise InputError(verdict.message)
    if verdict.outcome in (Outcome.WEAK, Outcome.DOUBTFUL) and calibration.is_complete:
        return calibration, [verdict.message] if verdict.outcome is Outcome.DOUBTFUL else []
    if verdict.outcome is not Outcome.FITS or verdict.fit is None:
        raise EstimationError(verdict.message)
    span_ns = tracks[0].stamp_ns, tracks[-1].stamp_ns
    amended = amend(calibration, verdict.fit, span_ns[0])
    return amended.calibration, describe_changes(calibration, amended.calibration, amended.changed, span_ns)
