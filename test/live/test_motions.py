"""Motions and dropouts that are hard for an estimator, on simulated tracks."""

from dataclasses import replace

import numpy as np
import pytest
from support.runs import blanked, during, estimate, largest_jump_m, poses_of, scores, simulated, wander_m

from ct_sfm_ros import EstimationError, Settings
from ct_sfm_ros.bundle.weights import live_spacing_s
from ct_sfm_ros.pipeline.live import LivePipeline
from ct_sfm_ros.results import Phase
from ct_sfm_ros.simulation import motions
from ct_sfm_ros.simulation.scoring import score
from ct_sfm_ros.simulation.vehicle import drive


def run(simulation, tracks=None, imu=None, **options):
    tracks, imu = simulation.tracks if tracks is None else tracks, simulation.imu if imu is None else imu
    return estimate(tracks, imu, simulation.calibration, Settings(), **options)


def statuses(simulation, tracks=None):
    """Return the status after each frame, by its time in seconds."""
    estimator = LivePipeline(simulation.calibration, Settings())
    estimator.add_imu(simulation.imu)
    found = {}
    for frame in simulation.tracks if tracks is None else tracks:
        estimator.add_tracks(frame)
        estimator.update()
        found[round(frame.stamp_ns * 1e-9, 1)] = estimator.status
    return found


def without(imu, start_s, end_s):
    return imu[(imu.t_ns < start_s * 1e9) | (imu.t_ns > end_s * 1e9)]


@pytest.fixture(scope="module")
def walk():
    return simulated(motions.walk(1, 8))


def test_a_walk_is_followed_from_its_first_frame_without_a_warning(walk):
    result = run(walk)
    live, refined = scores(walk, result)
    assert result.warnings == []
    assert result.trajectory.covers(result.frame_times_ns).all()
    assert live.ate_m < 0.03
    assert refined.ate_m < 0.01
    assert refined.tilt_deg < 0.2
    np.testing.assert_allclose(result.biases.gyro_rad_s[-1], walk.gyro_bias_rad_s, atol=1e-3)
    np.testing.assert_allclose(result.biases.accel_m_s2[-1], walk.accel_bias_m_s2, atol=0.03)


def test_position_holds_through_half_a_minute_of_rest():
    simulation = simulated(motions.walk(1, 38, rests=[(4, 34)]))
    result = run(simulation, refine=False)
    assert wander_m(during(result.live, 5, 34)) < 0.05
    assert largest_jump_m(simulation, result.live) < 0.03
    assert scores(simulation, result)[0].ate_m < 0.05


def test_a_rig_at_rest_has_a_pose_and_says_that_it_waits():
    simulation = simulated(motions.walk(1, 7, rests=[(0, 3)]))
    status, result = statuses(simulation), run(simulation)
    assert (status[2.0].phase, status[6.0].phase) == (Phase.RESTING, Phase.TRACKING)
    assert "waiting for motion" in status[2.0].message
    assert result.live.t_ns[0] < 0.6e9
    assert wander_m(during(result.live, 0, 3)) < 0.02
    assert scores(simulation, result)[1].ate_m < 0.01


@pytest.mark.parametrize(
    ("spans", "advice"),
    [("rests", "waiting for motion"), ("pivots", "Move the camera sideways"), ("steady", "scale cannot be observed")],
)
@pytest.mark.parametrize("seed", [1, 2, 3, 4])
def test_no_metres_are_invented_for_a_motion_that_shows_no_scale(spans, advice, seed):
    with pytest.raises(EstimationError, match=advice):
        run(simulated(motions.walk(seed, 5, **{spans: [(0, 5)]}), seed))


def test_a_run_that_never_starts_names_its_commonest_reason_whatever_the_figures_in_it(walk):
    rng = np.random.default_rng(0)
    tracks = [replace(frame, uv_px=frame.uv_px + rng.normal(0.0, 2.0, frame.uv_px.shape)) for frame in walk.tracks]
    with pytest.raises(EstimationError, match="do not fit one motion"):
        run(walk, tracks)


@pytest.mark.parametrize("spans", ["pivots", "steady"])
def test_a_late_start_is_filled_in_back_to_the_first_frame(spans):
    simulation = simulated(motions.walk(1, 9, **{spans: [(0, 4)]}))
    result = run(simulation)
    assert result.live.t_ns[0] > 4e9
    assert result.trajectory.covers(result.frame_times_ns).all()
    assert scores(simulation, result)[1].ate_m < 0.03


def test_position_holds_through_a_pure_rotation():
    simulation = simulated(motions.walk(1, 13, pivots=[(4, 10)]))
    result = run(simulation)
    assert score(simulation.truth, during(result.live, 4.5, 10)).ate_m < 0.03
    assert scores(simulation, result)[1].ate_m < 0.02
    true_m = simulation.landmarks_m[result.landmarks.ids] - simulation.pose(result.trajectory.start_ns)[0, :3, 3]
    found_m = result.landmarks.xyz_m - result.trajectory.pose(result.trajectory.start_ns)[:3, 3]
    assert np.percentile(np.abs(np.linalg.norm(found_m, axis=1) / np.linalg.norm(true_m, axis=1) - 1), 99) < 0.2


def test_scale_carries_through_half_a_minute_of_constant_velocity_and_two_blocks_of_refinement():
    simulation = simulated(motions.walk(1, 42, steady=[(5, 35)]))
    result = run(simulation)
    live, refined = scores(simulation, result)
    assert abs(live.scale_error) < 0.03
    assert largest_jump_m(simulation, result.live) < 0.15
    assert abs(refined.scale_error) < 0.02
    t_ns = poses_of(result).t_ns
    found, true = result.trajectory.acceleration(t_ns), simulation.ideal_imu(t_ns).accel_m_s2
    assert (
        np.abs(np.linalg.norm(found + np.array([0, 0, 9.81]), axis=1) - np.linalg.norm(true, axis=1))[3:-3].max() < 0.5
    )


@pytest.mark.parametrize("gap_s", [0.3, 0.9])
def test_images_bridge_a_short_gap_in_the_imu(walk, gap_s):
    result = run(walk, imu=without(walk.imu, 4, 4 + gap_s))
    (warning,) = result.warnings
    assert f"gap of {gap_s}" in str(warning)
    assert "at 3.95 s" in str(warning)  # after the first frame
    assert scores(walk, result)[1].ate_m < 0.02


def test_a_long_gap_in_the_imu_starts_an_announced_segment():
    simulation = simulated(motions.walk(1, 10))
    result = run(simulation, imu=without(simulation.imu, 4, 6))
    assert any("gap of 2.0" in str(warning) for warning in result.warnings)
    assert len(result.trajectory.spans_ns) == 2
    for start_s, end_s in ((0, 4), (6, 10)):
        assert score(simulation.truth, during(poses_of(result), start_s, end_s)).ate_m < 0.02


@pytest.mark.parametrize("cause", ["showed too little to track", "were missing", "disagreed"])
def test_the_imu_bridges_a_second_without_images_and_the_cause_is_named(walk, cause):
    rng, tracks = np.random.default_rng(0), [f for f in walk.tracks if not 4e9 < f.stamp_ns < 5e9]
    if cause == "disagreed":
        wild = [replace(f, uv_px=rng.permutation(f.uv_px)) for f in walk.tracks if 4e9 < f.stamp_ns < 5e9]
        tracks = sorted(tracks + wild, key=lambda frame: frame.stamp_ns)
    result = run(walk, blanked(walk.tracks, 4, 5) if "little" in cause else tracks)
    (warning,) = result.warnings
    assert "IMU alone bridged 1." in str(warning) and f"where the images {cause}" in str(warning)
    assert len(result.trajectory.spans_ns) == 1
    assert scores(walk, result)[1].ate_m < 0.02


def test_frames_dropped_at_random_change_little(walk):
    kept = np.random.default_rng(0).random(len(walk.tracks)) > 0.1
    result = run(walk, [frame for frame, keep in zip(walk.tracks, kept, strict=True) if keep])
    assert result.warnings == []
    assert scores(walk, result)[1].ate_m < 0.01


def test_five_blind_seconds_stop_the_poses_until_tracking_starts_again():
    simulation = simulated(motions.walk(1, 13))
    tracks = blanked(simulation.tracks, 4, 9)
    status, result = statuses(simulation, tracks), run(simulation, tracks)
    assert [status[t_s].phase for t_s in (5.0, 8.0, 12.0)] == [Phase.COASTING, Phase.LOST, Phase.TRACKING]
    assert len(during(result.live, 6.3, 9).t_ns) == len(during(poses_of(result), 4.1, 8.9).t_ns) == 0
    assert any("Tracking was lost at 3." in str(warning) for warning in result.warnings)
    assert scores(simulation, result)[1].ate_m < 0.15  # dead reckoning ties the two segments


def test_warnings_count_from_the_start_of_the_recording_whatever_the_epoch():
    simulation = simulated(motions.walk(1, 8), start_ns=1_700_000_000 * 10**9)
    tracks = simulation.tracks[:121] + simulation.tracks[200:]
    assert "Tracking was lost at 4.03 s" in run(simulation, tracks, refine=False).warnings[0]


def test_at_a_steady_speed_the_published_covariance_shows_the_weak_scale():
    robot = simulated(drive([(1.0, 0.0, 0.0), (14.0, 0.6, 0.0)]), frame_rate_hz=15.0, features=60)
    pipeline = LivePipeline(robot.calibration, Settings())
    pipeline.add_imu(robot.imu)
    for frame in robot.tracks:
        pipeline.add_tracks(frame)
    early, late = (states := pipeline.update())[35], states[-1]
    sigmas_m_s = [np.sqrt(np.linalg.eigvalsh(state.covariance[6:, 6:])[-1]) for state in (early, late)]
    assert sigmas_m_s[1] > 1.5 * sigmas_m_s[0]
    assert abs(np.linalg.norm(late.velocity_world_m_s) - 0.6) < 3.0 * sigmas_m_s[1]


def test_only_a_start_on_rough_ground_takes_finer_knots(walk):
    imu, camera = walk.imu.between(0, 10**9), walk.calibration.camera
    shaken = replace(imu, gyro_rad_s=imu.gyro_rad_s + 0.3 * np.sin(2e-9 * np.pi * 16.0 * imu.t_ns)[:, None])
    assert live_spacing_s(imu, camera, Settings()) == (0.05, 0.075)
    assert live_spacing_s(shaken, camera, Settings()) == (0.02, 0.04)
