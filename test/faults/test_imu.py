"""Faults of the IMU, from raw samples to the trajectory."""

import re
from dataclasses import replace

import numpy as np
import pytest
from support.faults import SETTINGS, assert_near_clean, assert_same_as_clean

from ct_sfm_ros.frontend.resampler import resample
from ct_sfm_ros.pipeline.live import LivePipeline
from ct_sfm_ros.simulation.scoring import score


def test_the_clean_takes_are_accurate_enough_to_judge_by(clean_walk, clean_drone):
    assert clean_walk.found.warnings == []
    for clean in (clean_walk, clean_drone):
        assert clean.has_pose.all()
        assert clean.score.ate_m < 0.02 and clean.live_score.ate_m < 0.02


def test_samples_stamped_on_arrival_in_fours_give_the_clean_path(drone, clean_drone):
    rows = np.arange(len(drone.imu) // 4 * 4)
    bursts_ns = drone.imu.t_ns[rows // 4 * 4 + 3] + rows % 4 * 100_000
    outcome = drone.with_rows(rows).with_imu(t_ns=bursts_ns).run()
    assert_same_as_clean(outcome, clean_drone)
    assert "spaced evenly at 5.00 ms" in outcome.warning("bursts of up to 4")


def test_a_50_hz_imu_follows_a_walk(walk, clean_walk):
    outcome = walk.with_rows(slice(None, None, 20)).run()
    assert_near_clean(outcome, clean_walk)
    assert outcome.found.warnings == []


def test_a_clipped_accelerometer_and_a_spike_are_named_and_outvoted(walk, walk_tracks, clean_walk):
    accel = walk.imu.accel_m_s2.clip(-12.0, 12.0)
    assert (accel != walk.imu.accel_m_s2).any(axis=1).mean() > 0.1
    accel[walk.imu_s.searchsorted(4.0), 1] = 70.0
    outcome = walk.with_imu(accel_m_s2=accel).run(walk_tracks)
    assert_near_clean(outcome, clean_walk)
    assert "wider range" in outcome.warning("accelerometer x saturated at 12 m/s²")
    assert "in 1 of its samples" in outcome.warning("accelerometer y spiked to 70 m/s²")


def test_live_an_accelerometer_10_percent_high_is_estimated_and_announced(drone, clean_drone):
    estimator = LivePipeline(replace(drone.calibration, time_offset_s=0.0, readout_s=0.0), SETTINGS)
    estimator.add_imu(replace(drone.imu, accel_m_s2=1.1 * drone.imu.accel_m_s2))
    for tracks in drone.tracks():
        estimator.add_tracks(tracks)
    estimator.update(finish=True)
    [warning] = estimator.take_findings()
    assert "The accelerometer reads about" in str(warning)
    assert estimator.calibration.accel_scale == pytest.approx(1.1, abs=0.02)
    assert score(drone.truth, estimator.reconstruction().live).ate_m < 2 * clean_drone.live_score.ate_m + 0.03


@pytest.mark.parametrize("factor", [0.91, 1.1])
def test_live_a_walk_whose_steps_hide_a_wrong_gravity_still_shows_the_factor(walk, walk_tracks, factor):
    estimator = LivePipeline(walk.calibration, SETTINGS)
    estimator.add_imu(resample(replace(walk.imu, accel_m_s2=factor * walk.imu.accel_m_s2), SETTINGS.resampler)[0])
    for tracks in walk_tracks:
        estimator.add_tracks(tracks)
    estimator.update(finish=True)
    [warning] = estimator.take_findings()
    assert "The accelerometer reads about" in str(warning)
    assert estimator.calibration.accel_scale == pytest.approx(factor, abs=0.01)


def test_a_clipped_gyro_is_named_and_the_images_stand_in(walk, clean_walk):
    gyro = walk.imu.gyro_rad_s.clip(-0.5, 0.5)
    assert (gyro != walk.imu.gyro_rad_s).any(axis=1).mean() > 0.3
    outcome = walk.with_imu(gyro_rad_s=gyro).run()
    assert_near_clean(outcome, clean_walk)
    assert "wider range" in outcome.warning("gyro x saturated at 0.5 rad/s")


def test_a_short_gap_is_bridged_and_reported_with_its_time_and_length(walk, clean_walk):
    outcome = walk.with_rows((walk.imu_s <= 3.5) | (walk.imu_s >= 3.8)).run()
    assert_near_clean(outcome, clean_walk)
    assert "gap of 0.30 s at 3.50 s" in outcome.warning("The images bridge it")


@pytest.mark.parametrize("late_s", [0.03, -0.3])
def test_a_wrong_time_offset_is_reported_with_its_sign_and_costs_nothing(walk, clean_walk, late_s):
    late_ns = round(late_s * 1e9)
    truth = replace(walk.truth, t_ns=walk.truth.t_ns + late_ns)
    outcome = replace(walk.with_imu(t_ns=walk.imu.t_ns + late_ns), truth=truth).run()
    assert_same_as_clean(outcome, clean_walk)
    reported_s = float(re.search(r"is (\S+) s", outcome.warning("IMU time minus camera time"))[1])
    assert reported_s == pytest.approx(walk.calibration.time_offset_s + late_s, abs=0.003)
