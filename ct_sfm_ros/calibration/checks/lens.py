"""Where there is no lens, or the turns refute the calibration: whether another lens or gyro gain explains them."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.calibration.advice import lacks_turns
from ct_sfm_ros.calibration.audit.suspects import LENS
from ct_sfm_ros.calibration.case import Case, Repair
from ct_sfm_ros.calibration.evidence import Evidence, PairStore
from ct_sfm_ros.calibration.lens import models as lens_models
from ct_sfm_ros.calibration.lens.first import find_lens
from ct_sfm_ros.calibration.stabiliser.parallax import path_and_lens, steady_keyframes
from ct_sfm_ros.calibration.turns.gyro_fit import GyroFit
from ct_sfm_ros.calibration.turns.pairs import choose_pairs
from ct_sfm_ros.calibration.turns.review import Outcome
from ct_sfm_ros.geometry.camera import Camera

_REFUTED = (Outcome.CONTRADICTED, Outcome.DISAGREES, Outcome.DOUBTFUL)
_LEAST_GAIN_ERROR, _MOST_GAIN = 0.05, 8.5  # a wrong range is a factor of 2, 4 or 8; more is a wrong unit
_WELL_EXPLAINED = 1.4  # misfit; stabilised images turn less than the gyro too, but not in proportion
_BETTER, _AS_ITS_MODE = 0.97, 0.05
_FEWEST_PAIRS = 35  # of a stream, which will bring more


def check_lens(evidence: Evidence, case: Case) -> Repair | None:
    given = case.calibration
    if case.has_passed or lacks_turns(evidence, case):
        return None
    if not given.has_lens:
        by_turns = other_lens_or_gain(evidence, case, None)
        return _from_parallax(evidence, case, by_turns) or by_turns
    if (seen := evidence.review(given)).outcome not in _REFUTED:
        return None
    repair = other_lens_or_gain(evidence, case, seen.fit)
    is_sound = repair and replace(evidence, store=PairStore()).review(repair.case.calibration).outcome not in _REFUTED
    return repair if is_sound else None


def other_lens_or_gain(evidence: Evidence, case: Case, fit: GyroFit | None) -> Repair | None:
    """`fit` is the best that the present lens allows, if there is any."""
    given, frame_pairs = case.calibration, choose_pairs(evidence.frames)
    if not evidence.is_whole and len(frame_pairs) < _FEWEST_PAIRS:
        return None
    by_gain = fit if fit and fit.misfit < _WELL_EXPLAINED else None
    if by_gain and not _LEAST_GAIN_ERROR < abs(np.log(abs(by_gain.rig.gain))) < np.log(_MOST_GAIN):
        by_gain = None
    if found := find_lens(frame_pairs, evidence.imu_under(given), given):
        camera, by_lens = found
        is_other = not given.has_lens or lens_models.difference(camera, given.camera) > lens_models.FAR
        if is_other and not (by_gain and _BETTER * _error_px(by_gain, given.camera) < _error_px(by_lens, camera)):
            calibration = replace(given, camera=camera, has_lens=True)
            return Repair("camera", replace(case, calibration=calibration, freed=case.freed | LENS | {"rotation"}))
    if by_gain is None:
        return None
    calibration = replace(given, gyro_gain=tuple(abs(by_gain.rig.gain) * gain for gain in given.gyro_gain))
    return Repair("imu", replace(case, calibration=calibration, freed=case.freed | {"gyro"}))


def _from_parallax(evidence: Evidence, case: Case, by_turns: Repair | None) -> Repair | None:
    """A picture that the camera has steadied may turn too little to show a lens, even with an IMU that follows it."""
    given = case.calibration
    if not (given.is_stabilised and case.settings.calibrate.stabiliser == "none"):  # else that check finds the lens
        return None
    if by_turns and lens_models.difference(by_turns.case.calibration.camera, given.camera) < _AS_ITS_MODE:
        return None
    if not (keyframes := steady_keyframes(evidence.frames)):
        return None
    if (seen := path_and_lens(keyframes, given, case.settings)) is None:
        return None
    return Repair("camera", replace(case, calibration=replace(given, camera=seen.calibration.camera, has_lens=True)))


def _error_px(fit: GyroFit, camera: Camera) -> float:
    return camera.fx * float(np.median(fit.error_rad[fit.lively]))
