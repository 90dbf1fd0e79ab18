"""Rigs of several cameras and of depth, offline and live, on simulated tracks."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from ct_sfm_ros import Calibration, InputError, Odometry, Settings
from ct_sfm_ros.calibration.cameras.clock import Restamping
from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.inputs.recording import open_recording
from ct_sfm_ros.pipeline.front import Tracked
from ct_sfm_ros.pipeline.live import LivePipeline
from ct_sfm_ros.pipeline.recording import solve
from ct_sfm_ros.results import Poses
from ct_sfm_ros.simulation import motions
from ct_sfm_ros.simulation.cameras import depth_film, rig_tracks
from ct_sfm_ros.simulation.rigs import action_rig, beside_first
from ct_sfm_ros.simulation.scoring import score
from ct_sfm_ros.simulation.simulator import simulate
from ct_sfm_ros.stereo.pair import Pair
from ct_sfm_ros.verdict.grade import is_trusted

SETTINGS = Settings().updated({"map.enabled": False})
FIRST = action_rig()
BASELINE_M = 0.2
RIGHT = beside_first(FIRST, (BASELINE_M, 0.0, 0.0))
REAR = replace(beside_first(FIRST, (0.0, 0.05, -0.2), 180.0), time_offset_s=-3.3, readout_s=0.02)
SIDE = replace(beside_first(FIRST, (0.1, 0.0, -0.1), 90.0), time_offset_s=1.7e9)


def with_cameras(*further, first=FIRST):
    return replace(first, more_cameras=further)


@cache
def filmed(*names, seed=3, seconds=6.0, steady=()):
    further = [{"right": RIGHT, "rear": REAR, "side": SIDE}[name] for name in names]
    motion = motions.walk(seed, seconds, steady=steady)
    options = {"features": 60, "pixel_sigma_px": 0.2, "range_m": (2.0, 8.0), "start_ns": 1_700_000_100 * 10**9}
    simulation = simulate(motion, with_cameras(*further), seed, **options)
    return simulation, rig_tracks(simulation, [{"right": 30.0, "rear": 25.0, "side": 12.0}[name] for name in names])


def run(simulation, films, given=None, depth=None, refine=False, settings=SETTINGS):
    front = Tracked(films[0], simulation.imu, settings, more_tracks=films[1:])
    front.depth = depth
    return solve(front, given or simulation.calibration, settings, refine=refine)


def scored(simulation, found):
    t_ns = found.all_frame_times_ns[found.trajectory.covers(found.all_frame_times_ns)]
    return score(simulation.truth, Poses(t_ns, found.trajectory.pose(t_ns)))


def kinds(findings):
    return [finding.kind for finding in findings if finding.severity != "note"]


def streamed(simulation, films, given=None, order=lambda t_ns, camera: t_ns):
    pipeline, states = LivePipeline(given or simulation.calibration, SETTINGS), []
    pipeline.add_imu(simulation.imu)
    cameras = simulation.calibration.cameras
    frames = [replace(frame, camera=k) for k, film in enumerate(films) for frame in film]
    for frame in sorted(frames, key=lambda f: order(cameras[f.camera].first_row_ns(f.stamp_ns), f.camera)):
        pipeline.add_tracks(frame)
        states += pipeline.update()
    states += pipeline.update(finish=True)
    return pipeline, Poses(np.array([s.t_ns for s in states]), np.array([s.T_world_imu for s in states]))


def blind(simulation, film, k, from_s, to_s):
    times_s = [(simulation.calibration.cameras[k].first_row_ns(f.stamp_ns) - simulation.start_ns) * 1e-9 for f in film]
    return [frame[:0] if from_s < t_s < to_s else frame for frame, t_s in zip(film, times_s, strict=True)]


def test_four_cameras_on_three_clocks_carry_the_pose_through_each_other_s_blindness():
    simulation, films = filmed("right", "rear", "side")
    spans_s = (2.0, 5.0), (2.0, 5.0), (3.5, 9.0), (0.0, 2.5)
    found = run(simulation, [blind(simulation, f, k, *spans_s[k]) for k, f in enumerate(films)], refine=True)
    assert list(found.cameras) == [0, 1, 2, 3] and is_trusted(found) and not found.warnings
    assert scored(simulation, found).ate_m < 0.01 and found.trajectory.covers(found.all_frame_times_ns).all()
    t_ns = found.all_frame_times_ns  # each has one live pose, from the start on
    np.testing.assert_allclose(found.live.t_ns - t_ns[-len(found.live.t_ns) :], 0, atol=1_000_000)
    for k, seen in found.cameras.items():
        assert seen.frame_stamps_ns.tolist() == [frame.stamp_ns for frame in films[k]]
        assert seen.calibration.time_offset_s == pytest.approx(
            simulation.calibration.cameras[k].time_offset_s, abs=1e-3
        )
        assert np.isin(seen.sightings.stamp_ns, seen.frame_stamps_ns).all() and seen.reprojection_rms_px < 0.5


@pytest.mark.parametrize("sensor", ["stereo", "depth"])
def test_measured_distances_give_a_start_within_half_a_second_at_a_steady_speed(sensor):
    simulation, films = filmed("right", steady=((-2.0, 9.0),), seconds=4.0)
    found = run(simulation, films) if sensor == "stereo" else run(simulation, films[:1], FIRST, depth_film(simulation))
    assert found.live.t_ns[0] - found.frame_times_ns[0] <= 500_000_000
    assert abs(scored(simulation, found).scale_error) < 0.01 and found.scale_sigma < 0.03 and is_trusted(found)


def test_swapped_cameras_are_named_and_put_right_live_too():
    simulation, (left, right) = filmed("right")
    found = run(simulation, [right, left])
    assert kinds(found.findings) == ["stereo"] and "swapped" in found.warnings[0]
    np.testing.assert_allclose(found.calibration.T_cam_imu, RIGHT.T_cam_imu, atol=1e-9)
    pipeline, poses = streamed(simulation, [right[:60], left[:60]])
    assert kinds(pipeline.take_findings()) == ["stereo"] and score(simulation.truth, poses).ate_m < 0.01


@pytest.mark.parametrize("factor", [0.75, pytest.param(4.0, marks=pytest.mark.long)])
def test_a_wrong_baseline_is_named_and_measured_with_the_imu(factor):
    simulation, films = filmed("right")
    found = run(simulation, films, with_cameras(beside_first(FIRST, (factor * BASELINE_M, 0.0, 0.0))))
    assert kinds(found.findings) == ["baseline"] and f"stated {factor * BASELINE_M:.4g} m" in found.warnings[0]
    assert Pair.between(*found.calibration.cameras).baseline_m == pytest.approx(BASELINE_M, rel=0.02)
    assert abs(scored(simulation, found).scale_error) < 2 * found.scale_sigma


def test_a_wrong_baseline_that_may_not_be_repaired_is_a_doubt():
    simulation, films = filmed("right")
    given = with_cameras(beside_first(FIRST, (0.85 * BASELINE_M, 0.0, 0.0)))
    found = run(simulation, films, given, settings=SETTINGS.updated({"calibrate.repair": False}))
    assert "baseline" in kinds(found.findings) and not is_trusted(found)


def test_a_rectified_pair_with_the_raw_calibration_is_named_and_repaired():
    lens = replace(FIRST.camera, model="radtan", fx=400.0, fy=400.0, distortion=())
    first = replace(FIRST, camera=lens)
    rig = with_cameras(beside_first(first, (BASELINE_M, 0.0, 0.0)), first=first)
    simulation = simulate(motions.walk(3, 6.0), rig, 3, features=60, pixel_sigma_px=0.2, range_m=(2.0, 8.0))
    raw = replace(first, camera=replace(lens, fx=415.0, fy=415.0, distortion=(-0.25, 0.06, 0.0, 0.0)))
    other = replace(beside_first(raw, (BASELINE_M, 0.0, 0.0), 1.0), camera=replace(raw.camera, cy=lens.cy + 9.0))
    found = run(simulation, rig_tracks(simulation), with_cameras(other, first=raw))
    assert any("are rectified" in warning for warning in found.warnings)
    assert [own.camera.fx for own in found.calibration.cameras] == pytest.approx([400.0] * 2, rel=0.01)
    assert scored(simulation, found).ate_m < 0.03


def test_a_further_camera_needs_only_its_lens():
    simulation, films = filmed("rear")
    found = run(simulation, films, with_cameras(Calibration(REAR.camera)))
    rear = found.cameras[1].calibration
    assert np.degrees(np.linalg.norm(rotations.log(rear.T_cam_imu[:3, :3] @ REAR.T_cam_imu[:3, :3].T))) < 0.3
    assert rear.time_offset_s == pytest.approx(REAR.time_offset_s, abs=0.002) and not found.warnings


@pytest.mark.parametrize("fault", ["covered", pytest.param("foreign", marks=pytest.mark.long)])
def test_a_useless_camera_is_named_and_changes_nothing(fault):
    simulation, (first, rear) = filmed("rear")
    rear = [frame[:0] for frame in rear] if fault == "covered" else filmed("rear", seed=4)[1][1]
    settings = SETTINGS.updated({"calibrate.stabiliser": "none"})
    found, alone = run(simulation, [first, rear], settings=settings), run(simulation, [first], FIRST)
    assert kinds(found.findings) == ["camera_unused"] and list(found.cameras) == [0]
    np.testing.assert_array_equal(found.live.T_world_imu, alone.live.T_world_imu)


def test_a_stream_gives_the_same_poses_whichever_camera_lags():
    simulation, films = filmed("right", "rear", "side")
    films = [film[: len(film) // 3] for film in films]
    poses = streamed(simulation, films)[1]
    lagging = streamed(simulation, films, order=lambda t_ns, camera: t_ns + (camera == 1) * 200_000_000)[1]
    np.testing.assert_array_equal(poses.T_world_imu, lagging.T_world_imu)
    assert (np.diff(poses.t_ns) > 0).all() and score(simulation.truth, poses).ate_m < 0.01


def test_a_stream_names_a_camera_that_falls_silent_and_goes_on():
    simulation, (left, right) = filmed("right")
    pipeline, poses = streamed(simulation, [left[:45], right[:120]])
    (finding,) = pipeline.take_findings()
    assert "cam0 has sent nothing since 1.5 s" in finding.evidence
    assert np.diff(poses.t_ns).max() < 40_000_000
    assert abs(poses.t_ns[-1] - RIGHT.first_row_ns(right[119].stamp_ns)) < 2_000_000
    assert score(simulation.truth, poses).ate_m < 0.01


@pytest.mark.parametrize("unit", [0.001, 5.0])
def test_a_depth_camera_s_wrong_unit_is_named_and_compensated(unit):
    simulation, films = filmed("right")
    found = run(simulation, films[:1], FIRST, depth_film(simulation, unit))
    assert kinds(found.findings) == ["depth_unit"] and f"reads {unit:g} times" in found.warnings[0]
    assert abs(scored(simulation, found).scale_error) < 0.01
    np.testing.assert_allclose(next(found.depth.frames()).z_m, next(depth_film(simulation).frames()).z_m, rtol=1e-5)


def test_a_restamped_camera_sees_each_frame_at_the_same_time():
    own = replace(REAR, clock_drift=1e-3, drift_origin_ns=5 * 10**9)
    first = replace(FIRST, clock_drift=-2e-4, drift_origin_ns=10**9)
    clock = Restamping.between(own, first)
    for stamp_ns in (0, 600 * 10**9):
        times_ns = [each.first_row_ns(clock(stamp_ns)) for each in (first, clock.of(own))]
        assert times_ns == pytest.approx([own.first_row_ns(stamp_ns)] * 2, abs=5)
        assert clock.back(clock(stamp_ns)) == pytest.approx(stamp_ns, abs=2)


def test_depths_that_do_not_lie_at_their_features_are_named_and_left_out():
    simulation, films = filmed("right")
    film = depth_film(simulation)
    ramp = np.linspace(0.6, 1.6, FIRST.camera.height, dtype=np.float32)[:, None]  # as a floor, seen at a wrong pitch
    tilted = replace(film, frames=lambda: (replace(frame, z_m=ramp * frame.z_m) for frame in film.frames()))
    found = run(simulation, films[:1], FIRST, tilted)
    assert kinds(found.findings) == ["depth_mount"] and "mounting" in found.warnings[0] and found.depth is None
    assert abs(scored(simulation, found).scale_error) < 0.01


def test_odometry_takes_a_real_pair_s_images_and_starts_within_half_a_second(data_dir):
    recording = open_recording(data_dir / "euroc_stereo", duration_s=1.5)
    odometry, imu = Odometry(recording.calibration), recording.imu
    states = odometry.add_imu(imu.t_ns, imu.gyro_rad_s, imu.accel_m_s2)
    for left, right in zip(recording.frames(), recording.more_films[0].frames(), strict=False):
        states += odometry.add_image(right.stamp_ns, right.gray, camera=1) + odometry.add_image(
            left.stamp_ns, left.gray
        )
    poses = Poses(np.array([s.t_ns for s in states]), np.array([s.T_world_imu for s in states]))
    assert poses.t_ns[0] - next(recording.frames()).stamp_ns < 500_000_000 and not odometry.take_warnings()
    assert score(read_tum(data_dir / "euroc_stereo" / "groundtruth.tum"), poses).ate_m < 0.005
    with pytest.raises(InputError, match="no camera 2"):
        odometry.add_image(0, left.gray, camera=2)
