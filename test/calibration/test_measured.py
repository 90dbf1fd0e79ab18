from dataclasses import replace

import numpy as np
import pytest
from support.miscalibration import GYRO_BIAS_RAD_S, RIG, lens_only, record, restamped, turn_deg, walk

from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.pipeline.calibrating import calibrate_tracked
from ct_sfm_ros.pipeline.front import Tracked
from ct_sfm_ros.pipeline.recording import solve
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.simulation import motions

ACCEL_BIAS_M_S2 = (0.1, -0.05, 0.08)
T_IMU_CAM = rotations.invert(RIG.T_cam_imu)


def calibrate(tracks, imu, given, settings):
    return calibrate_tracked(Tracked(tracks, imu, settings), given, settings)


def complete(tracks, imu, given, settings):
    found = solve(Tracked(tracks, imu, settings), given, settings, refine=False)
    return found.calibration, found.findings


def errors_of(found):
    T_imu_cam = rotations.invert(found.calibration.T_cam_imu)
    return {
        "time_offset": found.calibration.time_offset_s - RIG.time_offset_s,
        "readout": found.calibration.readout_s - RIG.readout_s,
        "rotation": rotations.log(T_imu_cam[:3, :3] @ T_IMU_CAM[:3, :3].T),
        "lever_arm": T_imu_cam[:3, 3] - T_IMU_CAM[:3, 3],
        "gyro_bias": found.gyro_bias_rad_s - GYRO_BIAS_RAD_S,
        "accel_bias": found.accel_bias_m_s2 - ACCEL_BIAS_M_S2,
    }


def test_standard_deviations_match_the_errors_within_a_factor_of_three():
    scores = {}
    for seed in range(8):
        clip = record(motions.walk(20 + seed, 6.0), seed, accel_bias_m_s2=ACCEL_BIAS_M_S2, pixel_sigma_px=0.5)
        found = calibrate(clip.tracks, clip.imu, lens_only(RIG), Settings())
        for name, error in errors_of(found).items():
            scores.setdefault(name, []).append(error / found.sigma[name])
    ratios = {name: np.sqrt(np.mean(np.square(values))) for name, values in scores.items()}
    assert all(1 / 3 < ratio < 3 for ratio in ratios.values()), ratios


def test_run_gets_the_whole_rig_from_a_lens_and_says_so():
    found, (note,) = complete(walk().tracks, restamped(walk().imu, -23.4), lens_only(RIG), Settings())
    assert turn_deg(found, RIG) < 0.2
    assert (found.time_offset_s + 23.4, found.readout_s) == pytest.approx((RIG.time_offset_s, RIG.readout_s), abs=5e-4)
    np.testing.assert_allclose(found.T_cam_imu[:3, 3], RIG.T_cam_imu[:3, 3], atol=0.02)
    assert "estimated from the motion: T_cam_imu, time offset -23.39" in str(note)


def test_lens_and_accelerometer_scale_are_found_on_request():
    given = replace(lens_only(RIG), camera=replace(RIG.camera, fx=340.0, fy=340.0, cx=318.0))
    imu = replace(walk().imu, accel_m_s2=1.08 * walk().imu.accel_m_s2)
    settings = Settings().updated({"calibrate.free_lens": True, "calibrate.free_accel_scale": True})
    found = calibrate(walk().tracks, imu, given, settings).calibration
    assert found.accel_scale == pytest.approx(1.08, abs=0.01)
    assert found.camera.lens[:4] == pytest.approx(RIG.camera.lens[:4], abs=1.5)


def test_a_flat_road_shows_the_rotation_but_not_the_height_of_the_camera():
    car = record(motions.car(0, 15.0, flat=True), accel_bias_m_s2=ACCEL_BIAS_M_S2)
    found = calibrate(car.tracks, car.imu, lens_only(RIG), Settings())
    (note,) = found.findings
    assert turn_deg(found.calibration, RIG) < 1.0
    assert "does not show the lever arm along one direction, near the camera's y axis" in str(note)


def test_turning_on_the_spot_gives_all_but_the_lever_arm():
    pivot = record(motions.walk(1, 5.0, pivots=[(-1.0, 6.0)]))
    found = calibrate(pivot.tracks, pivot.imu, lens_only(RIG), Settings())
    assert turn_deg(found.calibration, RIG) < 0.3 and "lever_arm" not in found.sigma
    assert not found.calibration.T_cam_imu[:3, 3].any() and "lever arm stays as zero" in str(found.findings[0])


def test_a_rig_at_rest_keeps_its_calibration_and_says_what_would_help():
    parked = record(motions.walk(1, 4.0, rests=[(-1.0, 5.0)]))
    found = calibrate(parked.tracks, parked.imu, RIG, Settings())
    assert found.calibration is RIG and not found.sigma
    assert "two axes" in str(found.findings[0]) and "given values are kept" in str(found.findings[0])


def test_an_accelerometer_far_out_of_scale_is_estimated_unasked():
    imu = replace(walk().imu, accel_m_s2=1.08 * walk().imu.accel_m_s2)
    found, (note,) = complete(walk().tracks, imu, RIG, Settings())
    assert found.accel_scale == pytest.approx(1.08, abs=0.01) and "accelerometer scale is wrong" in str(note)
    assert complete(walk().tracks, imu, found, Settings())[1] == []
