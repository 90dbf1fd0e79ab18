import gc
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import ImuNoise, ImuSamples
from ct_sfm_ros.simulation import motions
from ct_sfm_ros.simulation.problems import paper_problem
from ct_sfm_ros.simulation.rigs import action_rig
from ct_sfm_ros.simulation.simulator import simulate

UNIX_NS = 1_700_000_000_000_000_000


@pytest.mark.parametrize("readout_s", [0.028, 0.0, -0.028])
def test_each_observation_is_the_projection_at_its_own_rows_time(readout_s):
    rig = replace(action_rig(), readout_s=readout_s, clock_drift=1e-3, drift_origin_ns=UNIX_NS)
    simulation = simulate(motions.walk(1, 2.0), rig, exact=True, start_ns=UNIX_NS)
    for frame in simulation.tracks[::5]:
        row_ns = np.round(1e9 * readout_s * frame.uv_px[:, 1].astype(float) / 360).astype(np.int64)
        T_cam_world = rig.T_cam_imu @ rotations.invert(simulation.pose(rig.first_row_ns(frame.stamp_ns) + row_ns))
        points = rotations.rotate(T_cam_world[:, :3, :3], simulation.landmarks_m[frame.ids]) + T_cam_world[:, :3, 3]
        np.testing.assert_allclose(rig.camera.project(points), frame.uv_px, atol=1e-4, rtol=0)


def test_integrating_the_exact_imu_gives_the_true_path():
    simulation = simulate(motions.walk(2, 1.0), action_rig(), exact=True, imu_rate_hz=2000.0)
    imu, step_s = simulation.imu, 1 / 2000
    R = [simulation.pose(imu.t_ns[:1])[0, :3, :3]]
    for turn in rotations.exp(0.5 * step_s * (imu.gyro_rad_s[1:] + imu.gyro_rad_s[:-1])):
        R.append(R[-1] @ turn)
    acceleration = rotations.rotate(np.array(R), imu.accel_m_s2) - (0.0, 0.0, 9.81)
    gained_m_s = 0.5 * step_s * (acceleration[1:] + acceleration[:-1]).sum(axis=0)
    np.testing.assert_allclose(R[-1], simulation.pose(imu.t_ns[-1:])[0, :3, :3], atol=1e-5)
    np.testing.assert_allclose(gained_m_s, np.diff(simulation.velocity(imu.t_ns[[0, -1]]), axis=0)[0], atol=1e-4)


def test_problems_have_the_papers_noise():
    problem = paper_problem("free", 4)
    exact = simulate(motions.free(4), problem.calibration, 4, exact=True, frame_rate_hz=29.97, features=100)
    pixel_errors = [
        frame.uv_px - true.uv_px[np.isin(true.ids, frame.ids)]
        for frame, true in zip(problem.tracks, exact.tracks, strict=True)
    ]
    assert np.concatenate(pixel_errors).std() == pytest.approx(0.5, rel=0.05)
    assert (problem.imu.gyro_rad_s - exact.imu.gyro_rad_s).std() == pytest.approx(0.01, rel=0.05)
    assert (problem.imu.accel_m_s2 - exact.imu.accel_m_s2).std() == pytest.approx(0.01, rel=0.05)
    assert sum(map(len, problem.with_half_the_landmarks().tracks)) == pytest.approx(720, rel=0.12)


def test_biases_start_where_told_and_walk_at_their_density():
    rig = replace(action_rig(), noise=ImuNoise(0.0, 1e-3, 0.0, 0.0))
    simulation = simulate(motions.walk(0, 5.0), rig, gyro_bias_rad_s=(0.1, 0.2, 0.3), accel_bias_m_s2=(0.4, 0.5, 0.6))
    ideal = simulation.ideal_imu(simulation.imu.t_ns)
    gyro_bias = simulation.imu.gyro_rad_s - ideal.gyro_rad_s
    np.testing.assert_allclose(gyro_bias[0], (0.1, 0.2, 0.3), atol=1e-3)
    np.testing.assert_allclose((simulation.imu.accel_m_s2 - ideal.accel_m_s2)[-1], (0.4, 0.5, 0.6), atol=1e-6)
    assert np.diff(gyro_bias, axis=0).std() == pytest.approx(1e-3 / np.sqrt(300), rel=0.05)


def test_tracks_end_and_their_ids_never_return():
    tracks = simulate(motions.walk(0, 4.0, rests=[(0.0, 4.0)]), action_rig(), lifetime_s=1.0).tracks
    frames = np.concatenate([np.full(len(frame), k) for k, frame in enumerate(tracks)])
    ids = np.concatenate([frame.ids for frame in tracks])
    assert all(len(frame) == 150 and np.all(np.diff(frame.ids.astype(int)) > 0) for frame in tracks)
    assert all(np.all(np.diff(frames[ids == track]) == 1) for track in np.unique(ids))
    assert ids.max() == pytest.approx(150 * (1 + 3.85), rel=0.12)


def test_chunks_are_the_same_recording():
    simulation = simulate(motions.walk(0, 2.5), action_rig())
    tracks, imu = zip(*simulation.chunks(), strict=True)
    np.testing.assert_array_equal(ImuSamples.concatenate(imu).gyro_rad_s, simulation.imu.gyro_rad_s)
    np.testing.assert_array_equal(tracks[-1][-1].uv_px, simulation.tracks[-1].uv_px)
    assert [frame.stamp_ns for chunk in tracks for frame in chunk] == simulation.frame_stamps_ns.tolist()


def test_streaming_keeps_no_history():
    chunks = simulate(motions.walk(0, 12.0), action_rig()).chunks()
    next(chunks)

    def bytes_held_after(seconds):
        for _ in range(seconds):
            next(chunks)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    early, late = bytes_held_after(3), bytes_held_after(7)
    tracemalloc.stop()
    assert late < 1.2 * early
