"""Whole runs on the recordings of CT_SFM_DATA, with the default settings."""

from dataclasses import replace

import numpy as np
import pytest
from support.runs import estimate, poses_of

from ct_sfm_ros import Settings
from ct_sfm_ros.benchmark.bench import Bench
from ct_sfm_ros.benchmark.revisit import revisit
from ct_sfm_ros.benchmark.table import Table
from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.frontend.resampler import resample
from ct_sfm_ros.inputs.recording import open_recording
from ct_sfm_ros.pipeline.calibrating import inspected
from ct_sfm_ros.pipeline.front import Tracked, track_all
from ct_sfm_ros.pipeline.live import LivePipeline
from ct_sfm_ros.pipeline.recording import reconstruct
from ct_sfm_ros.results import Phase
from ct_sfm_ros.simulation.scoring import score


def run(folder):
    recording = open_recording(folder)
    result = reconstruct(recording.frames, recording.frame_count, recording.imu, recording.calibration, Settings())
    return replace(result, findings=recording.findings + result.findings)


@pytest.mark.parametrize(
    ("name", "best_peer_m"),
    [
        ("handheld", 0.095),
        pytest.param("handheld-1080p", 0.049, marks=pytest.mark.long),
        ("rccar", 0.062),
        pytest.param("flight", 0.078, marks=pytest.mark.long),
    ],
)
def test_live_poses_beat_the_best_peer_and_the_trajectory_halves_its_error(data_dir, name, best_peer_m):
    result, truth = run(data_dir / name), read_tum(data_dir / name / "groundtruth.tum")
    live, refined = score(truth, result.live), score(truth, poses_of(result))
    assert live.ate_m < best_peer_m
    assert live.coverage > 0.8
    assert refined.ate_m < best_peer_m / 2
    assert refined.coverage > 0.95
    assert refined.tilt_deg < 1.5
    assert result.warnings == []


def test_a_real_global_shutter_flight_is_within_five_millimetres(data_dir):
    refined = score(read_tum(data_dir / "euroc_mh01/groundtruth.tum"), poses_of(run(data_dir / "euroc_mh01")))
    assert refined.ate_m < 0.005
    assert refined.coverage > 0.95
    assert refined.tilt_deg < 1.5


def test_ignoring_the_rolling_shutter_is_clearly_worse(data_dir):
    tracks, imu, calibration = tracked(data_dir / "handheld", None, 10.0)
    mid_row = replace(calibration, readout_s=0.0, time_offset_s=calibration.time_offset_s + calibration.readout_s / 2)
    truth = read_tum(data_dir / "handheld/groundtruth.tum")
    rolling, flat = (score(truth, poses_of(estimate(tracks, imu, c, Settings()))) for c in (calibration, mid_row))
    assert flat.ate_m > 3 * rolling.ate_m


def test_a_real_rolling_shutter_walk_sees_a_place_again_where_it_saw_it_first(data_dir):
    bench = Bench(data_dir / "realsense_room")
    (row,) = next(revisit(bench)).to_json()["rows"]
    assert row["Ours, px"] < 3.0
    ((_, found),) = bench.runs(Table("", ""))
    result, refined = found.found, score(found.reference, poses_of(found.found))
    assert refined.coverage > 0.95
    assert refined.tilt_deg < 1.5  # the reference's heading drifts by 20 degrees, so its positions judge nothing
    assert 0.028 < result.calibration.readout_s < 0.0334  # from a rough 22 ms; a frame lasts 33 ms


def tracked(folder, start_s, duration_s):
    recording, settings = open_recording(folder, start_s=start_s, duration_s=duration_s), Settings()
    imu, calibration = resample(recording.imu, settings.resampler)[0], recording.calibration
    return track_all(recording.frames, recording.frame_count, imu, calibration, settings)[0], imu, calibration


def live_from(first, tracks, imu, calibration, frames):
    """Return a live estimator that has seen some of the frames, and every phase that it went through."""
    estimator, phases = LivePipeline(calibration, Settings()), set()
    estimator.add_imu(imu[imu.t_ns > calibration.first_row_ns(tracks[first].stamp_ns) - 10**8])
    for frame in tracks[first : first + frames]:
        estimator.add_tracks(frame)
        estimator.update()
        phases.add(estimator.status.phase)
    return estimator, phases


def test_a_drone_starts_at_any_moment_with_no_false_alarm_and_at_the_true_scale(data_dir):
    tracks, imu, calibration = tracked(data_dir / "euroc_mh01", None, 13.0)
    truth = read_tum(data_dir / "euroc_mh01/groundtruth.tum")
    for first in range(0, 200, 10):
        estimator, phases = live_from(first, tracks, imu, replace(calibration, time_offset_s=0.0, readout_s=0.0), 60)
        assert phases == {Phase.STARTING, Phase.TRACKING}
        assert score(truth, estimator.reconstruction().live).ate_m < 0.02


def test_a_hand_that_barely_accelerates_seldom_gives_a_start_that_must_be_taken_back(data_dir):
    tracks, imu, calibration = tracked(data_dir / "realsense_dark", 48.0, 12.0)
    half = len(tracks) // 2
    runs = [live_from(first, tracks, imu, calibration, half)[1] for first in range(0, half, 6)]
    assert np.mean([phases == {Phase.STARTING, Phase.TRACKING} for phases in runs]) > 0.85


def test_a_dark_room_gives_no_runaway(data_dir):
    result = run(data_dir / "realsense_dark")
    poses = poses_of(result)
    assert np.ptp(poses.T_world_imu[:, :3, 3], axis=0).max() < 5.0
    assert np.linalg.norm(result.trajectory.velocity(poses.t_ns), axis=1).max() < 1.5
    assert len(poses.t_ns) == len(result.frame_stamps_ns) or any("not tracked" in line for line in result.warnings)


@pytest.mark.parametrize(("name", "start_s", "duration_s"), [("laps", 60.0, 20.0), ("rover", None, 25.0)])
def test_a_vehicle_that_shakes_on_flat_ground_keeps_its_accelerometer_and_lever_arm(
    data_dir, name, start_s, duration_s
):
    tracks, imu, calibration = tracked(data_dir / name, start_s, duration_s)
    inspector, *_ = inspected(Tracked(tracks, imu, Settings()), calibration, Settings())
    assert inspector.findings == [] and inspector.calibration.accel_scale == 1.0


def test_the_live_pose_does_not_jump_when_a_car_stops_just_above_the_ground_that_it_sees(data_dir):
    found = estimate(*tracked(data_dir / "rccar", 6.0, 6.0), Settings(), refine=False)
    assert np.linalg.norm(np.diff(found.live.T_world_imu[:, :3, 3], 2, axis=0), axis=1).max() < 0.1
