"""When the turns in the images refute a calibration, whether another lens or another gyro gain explains them."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.calibration.audit.suspects import LENS, Names
from ct_sfm_ros.calibration.lens import models as lens_models
from ct_sfm_ros.calibration.lens.first import find_lens
from ct_sfm_ros.calibration.turns.gyro_fit import GyroFit
from ct_sfm_ros.calibration.turns.pairs import FramePair
from ct_sfm_ros.calibration.turns.review import Outcome, Review
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.sensors import Calibration, ImuSamples

REFUTED = (Outcome.CONTRADICTED, Outcome.DISAGREES, Outcome.DOUBTFUL)
NO_LENS = (
    "There is no lens calibration, and the motion does not show one. Turn the rig back and forth about all three axes, "
    "by 20 degrees or more, in view of something textured, with stabilisation off; or give a lens file."
)
_LEAST_GAIN_ERROR, _MOST_GAIN = 0.05, 8.5  # a wrong range is a factor of 2, 4 or 8; more is a wrong unit
_WELL_EXPLAINED = 1.4  # misfit; stabilised images turn less than the gyro too, but not in proportion
_BETTER = 0.97


def rescue(
    frame_pairs: list[FramePair], imu: ImuSamples, given: Calibration, seen: Review
) -> tuple[Calibration, Names] | None:
    """Return a calibration to try in place of `given`, and which of its numbers are now rough estimates."""
    by_gain = seen.fit if seen.fit and seen.fit.misfit < _WELL_EXPLAINED else None
    if by_gain and not _LEAST_GAIN_ERROR < abs(np.log(abs(by_gain.rig.gain))) < np.log(_MOST_GAIN):
        by_gain = None
    if found := find_lens(frame_pairs, imu, given):
        camera, by_lens = found
        is_other = not given.has_lens or lens_models.difference(camera, given.camera) > lens_models.FAR
        if is_other and not (by_gain and _BETTER * _error_px(by_gain, given.camera) < _error_px(by_lens, camera)):
            return replace(given, camera=camera, has_lens=True), LENS | {"rotation"}
    if by_gain is None:
        return None
    return replace(given, gyro_gain=tuple(abs(by_gain.rig.gain) * gain for gain in given.gyro_gain)), frozenset(
        {"gyro"}
    )


def _error_px(fit: GyroFit, camera: Camera) -> float:
    return camera.fx * float(np.median(fit.error_rad[fit.lively]))
