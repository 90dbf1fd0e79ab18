"""Real cars with one camera: little is observable, and the verdict must not claim more."""

import numpy as np
import pytest
from support.faults import Take

from ct_sfm_ros.verdict.grade import is_trusted


def assert_covered(outcome):
    found, score = outcome.found, outcome.score
    assert abs(score.scale_error) < 2.5 * found.scale_sigma
    assert score.tilt_deg < 2.5 * np.degrees(found.tilt_sigma_rad)


def test_a_long_bend_does_not_get_a_right_lens_replaced(data_dir):
    take = Take.read(data_dir / "kitti01")
    outcome = take.run()
    assert outcome.found.warnings == [] and outcome.found.calibration.camera.fx == take.calibration.camera.fx
    assert_covered(outcome)


@pytest.mark.long
def test_where_gyro_and_focal_length_fit_alike_both_are_named(data_dir):
    take = Take.read(data_dir / "kitti07")
    outcome = take.with_imu(gyro_rad_s=1.05 * take.imu.gyro_rad_s).run()
    warning = outcome.warning("Two causes fit about equally")
    assert "The lens is wrong" in warning and "The gyro scale is wrong" in warning and not is_trusted(outcome.found)
    assert_covered(outcome)
