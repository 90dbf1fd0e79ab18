import pickle
from dataclasses import replace

import numpy as np
import pytest
from support.runs import estimate, scores, simulated

from ct_sfm_ros import Settings
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.live.dead_reckoning import propagate
from ct_sfm_ros.pipeline.live import LivePipeline
from ct_sfm_ros.simulation import motions


@pytest.fixture(scope="module")
def walk():
    return simulated(motions.walk(2, 5), start_ns=1_700_000_000 * 10**9)


def all_states(simulation):
    estimator = LivePipeline(simulation.calibration, Settings())
    estimator.add_imu(simulation.imu)
    for frame in simulation.tracks:
        estimator.add_tracks(frame)
    return estimator.update()


def test_the_result_does_not_depend_on_how_data_is_batched(walk):
    estimator, states, fed = LivePipeline(walk.calibration, Settings()), [], 0
    for frame in walk.tracks:
        estimator.add_tracks(frame)
        estimator.add_tracks(frame)
        late = int(walk.imu.t_ns.searchsorted(frame.stamp_ns - 100_000_000))
        estimator.add_imu(walk.imu[max(fed - 1, 0) : late])
        states, fed = states + estimator.update(), late
    estimator.add_imu(walk.imu[fed:])
    states, at_once = states + estimator.update(), all_states(walk)
    assert len(states) == len(at_once) > 90
    np.testing.assert_array_equal([s.T_world_imu for s in states], [s.T_world_imu for s in at_once])


def test_once_it_tracks_no_pose_waits_for_the_solve_of_its_own_frame(walk):
    pipeline, turns = LivePipeline(walk.calibration, Settings()), []
    pipeline.add_imu(walk.imu)
    for frame in walk.tracks:
        pipeline.add_tracks(frame)
        turns.append("".join("pose " if state else "wait " for state in pipeline.steps()))
    assert all(turn.startswith("pose") and turn.count("pose") == 1 for turn in turns[-60:])
    assert 7 <= sum("wait" in turn for turn in turns[-60:]) <= 20


def test_dead_reckoning_follows_an_exact_imu(walk):
    state, end_ns = all_states(walk)[0], walk.start_ns + 4 * 10**9
    zero = np.zeros(3)
    true = replace(state, T_world_imu=walk.pose(state.t_ns)[0], velocity_world_m_s=walk.velocity(state.t_ns)[0])
    later = propagate(replace(true, gyro_bias_rad_s=zero, accel_bias_m_s2=zero), walk.ideal_imu(walk.imu.t_ns), end_ns)
    np.testing.assert_allclose(later.T_world_imu, walk.pose(end_ns)[0], atol=2e-3)
    assert np.trace(later.covariance[:3, :3]) > np.trace(state.covariance[:3, :3])


@pytest.mark.parametrize(
    "changes",
    [
        {"solver.spline": "se3", "solver.projection": "newton"},
        {"solver.projection": "lifting", "solver.imu_weights": "paper"},
        {"solver.projection": "hybrid", "solver.preset": "paper"},
        {"estimator.rotation_spacing_s": 0.04, "estimator.position_spacing_s": 0.11, "estimator.window_s": 1.5},
    ],
    ids=str,
)
def test_every_spline_and_projection_serves_the_window_and_the_refinement(walk, changes):
    result = estimate(walk.tracks, walk.imu, walk.calibration, Settings().updated(changes))
    assert result.trajectory.segments[0].kind == changes.get("solver.spline", "split")
    assert max(score.ate_m for score in scores(walk, result)) < 0.04


def test_rough_timing_is_refined(walk):
    true = walk.calibration
    rough = replace(true, time_offset_s=true.time_offset_s + 0.006, readout_s=true.readout_s - 0.007)
    found = estimate(walk.tracks, walk.imu, rough, Settings()).calibration
    assert found.time_offset_s == pytest.approx(true.time_offset_s, abs=5e-4)
    assert found.readout_s == pytest.approx(true.readout_s, abs=1e-3)


def test_an_accelerometer_that_reads_a_tenth_too_much_is_noticed_live(walk):
    estimator = LivePipeline(walk.calibration, Settings())
    estimator.add_imu(replace(walk.imu, accel_m_s2=1.1 * walk.imu.accel_m_s2))
    for frame in walk.tracks:
        estimator.add_tracks(frame)
    estimator.update()
    (warning,) = estimator.take_findings()
    assert "accelerometer reads about 1." in str(warning)
    assert estimator.calibration.accel_scale == pytest.approx(1.1, abs=0.02)
    assert scores(walk, estimator.reconstruction())[0].ate_m < 0.06


def test_the_covariance_matches_the_real_error_over_seeds():
    squares = []
    for seed in range(8):
        simulation = simulated(motions.walk(seed, 6), seed)
        states = all_states(simulation)
        first, last = states[0], states[-1]
        T = rotations.heading_alignment(first.T_world_imu, simulation.pose(first.t_ns)[0])
        true = T @ simulation.pose(last.t_ns)[0]
        error = np.concatenate(
            [
                true[:3, 3] - last.T_world_imu[:3, 3],
                rotations.log(true[:3, :3] @ last.T_world_imu[:3, :3].T),
                T[:3, :3] @ simulation.velocity(last.t_ns)[0] - last.velocity_world_m_s,
            ]
        )
        squares.append(error**2 / last.covariance.diagonal())
    spread = np.sqrt(np.mean(np.reshape(squares, (-1, 3, 3)), axis=(0, 2)))
    assert np.all((spread > 0.4) & (spread < 2.5)), spread


def test_what_a_live_estimator_holds_stops_growing():
    simulation = simulated(motions.walk(3, 45), features=40)
    settings = Settings().updated({"estimator.history_s": 10})
    estimator, sizes = LivePipeline(simulation.calibration, settings), []
    for tracks, imu in simulation.chunks():
        estimator.add_imu(imu)
        for frame in tracks:
            estimator.add_tracks(frame)
        estimator.update()
        held = vars(estimator.inspector) | {"_round": None}  # a check that is under way cannot be pickled
        sizes.append(len(pickle.dumps(held)))
    assert max(sizes[35:]) < 1.1 * max(sizes[15:25])
    kept = estimator.reconstruction()
    assert 10e9 < kept.trajectory.end_ns - kept.trajectory.start_ns < 12e9


def test_a_window_that_is_solved_afresh_leaves_the_path_before_it_in_place(walk):
    pipeline = LivePipeline(walk.calibration, Settings())
    pipeline.add_imu(walk.imu)
    for frame in walk.tracks:
        pipeline.add_tracks(frame)
    pipeline.update()
    bundle = pipeline.estimator._window.bundle
    position = bundle.motion.spline.position
    bundle.marginalise(bundle.structure.select(np.zeros(len(bundle.structure), bool)), position.times_ns[1] - 1000)
    bundle.structure = bundle.structure.select(bundle.structure.anchor_stamps_ns > position.times_ns[1])
    pipeline.estimator.take_up(bundle.motion)
    layout = bundle.motion.layout
    assert np.trace(bundle.factor.covariance(np.eye(layout.size)[layout.position[0]])) < 0.1**2
