"""An accelerometer on other axes than the gyro's, mirrored images, and a shutter that rolls sideways."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ct_sfm_ros.bundle.priors import Belief
from ct_sfm_ros.calibration.axes.accelerometer import suspect_axes
from ct_sfm_ros.calibration.axes.sideways import sideways_readout
from ct_sfm_ros.calibration.case import Case, Repair
from ct_sfm_ros.calibration.evidence import Evidence
from ct_sfm_ros.calibration.turns.gyro_fit import GyroFit
from ct_sfm_ros.calibration.turns.liveliest import best_stretches
from ct_sfm_ros.calibration.turns.review import Outcome, Review, amend
from ct_sfm_ros.calibration.turns.velocity import FEWEST_PAIRS
from ct_sfm_ros.errors import EstimationError
from ct_sfm_ros.live.replay import replay
from ct_sfm_ros.sensors import Calibration

_FEWER_POSES = 0.7


def check_axes(evidence: Evidence, case: Case) -> Repair | None:
    given = case.calibration
    if case.has_sound_axes or not given.has_lens:
        return None
    if not (evidence.is_whole or (given.is_complete and evidence.pairs(given).travelling.sum() >= FEWEST_PAIRS)):
        return None
    if (seen := evidence.review(given)).outcome is not Outcome.FITS or (fit := seen.fit) is None:
        return None
    imu, has_mount = evidence.imu_under(given), case.stated.T_cam_imu is not None
    fault = suspect_axes(fit, imu, given if has_mount else replace(given, T_cam_imu=None))
    if fault is not None:
        mended_ns = _tracked_ns(evidence, case, fit, fault.mended(given))
        is_borne_out = mended_ns and (
            fault.is_plain or _tracked_ns(evidence, case, fit, given) <= _FEWER_POSES * mended_ns
        )
        fault = fault if is_borne_out else None
    if fault is None and not evidence.is_whole and evidence.tracked is None:
        return None  # the estimator does not get by either, so look again
    case, remarks = replace(case, has_sound_axes=True), sideways_readout(fit, imu, given)
    if fault is None:
        return Repair("camera", case, remarks=remarks)
    if fault.may_be_a_mirror:
        return Repair(
            "camera", replace(case, objection=Review(Outcome.CONTRADICTED, str(fault.finding)), has_passed=True)
        )
    return Repair("imu", case.restated(fault.mended), [fault.finding], remarks)


def _tracked_ns(evidence: Evidence, case: Case, fit: GyroFit, calibration: Calibration) -> int:
    """Return for how long the estimator can follow the liveliest stretches."""
    calibration = replace(calibration, gyro_gain=tuple(np.multiply(fit.rig.gain, calibration.gyro_gain).tolist()))
    trial = Belief.usual(amend(calibration, fit, evidence.span_ns[0]).calibration, case.stated.T_cam_imu is None)
    imu, total_ns = evidence.imu_under(calibration), 0
    for stretch in best_stretches(evidence.frames, fit):
        with suppress(EstimationError):
            total_ns += sum(segment.length_ns for segment in replay(stretch, imu, trial, case.settings).segments)
    return total_ns
