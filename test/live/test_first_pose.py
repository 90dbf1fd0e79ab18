"""A robot that knows only what its drivers say, and a pose that goes on while the camera does not."""

from dataclasses import replace

import numpy as np
import pytest
from support.runs import blanked, largest_jump_m, simulated

from ct_sfm_ros import Settings
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.pipeline.live import LivePipeline
from ct_sfm_ros.results import Phase, Poses
from ct_sfm_ros.simulation import motions
from ct_sfm_ros.simulation.scoring import score
from ct_sfm_ros.simulation.vehicle import drive, wheel_readings

LEGS = [(2, 0.0, 0.0), (2, 0.7, 0.0), (2, 0.4, 0.7), (2, 0.8, 0.0), (2, 0.3, -0.8), (4, 0.7, 0.0)]
UNTIMED = {"time_offset_s": None, "readout_s": None}


@pytest.fixture(scope="module")
def robot():
    return simulated(drive(LEGS), frame_rate_hz=15.0, features=60, range_m=(2.0, 10.0))


def follow(take, given, tracks=None, wheels=None, imu=None):
    """Return the pipeline, its states and all that its status has said."""
    pipeline, states, said = LivePipeline(given, Settings()), [], set()
    pipeline.add_imu(imu or take.imu)
    if wheels is not None:
        pipeline.add_wheels(wheels)
    for frame in take.tracks if tracks is None else tracks:
        pipeline.add_tracks(frame)
        states += pipeline.update()
        said.add(pipeline.status.message)
    return pipeline, states, " ".join(said)


def poses(states):
    return Poses(np.array([s.t_ns for s in states]), np.array([s.T_world_imu for s in states]))


def miss_m(take, states):
    """Return the last position's error and its standard deviations, aligned at the first pose."""
    T = rotations.heading_alignment(states[0].T_world_imu, take.pose(states[0].t_ns)[0])
    error_m = (T @ take.pose(states[-1].t_ns)[0] - states[-1].T_world_imu)[:3, 3]
    return np.abs(error_m), np.sqrt(states[-1].covariance.diagonal()[:3])


@pytest.mark.parametrize(("has_wheels", "late_ns"), [(True, 0), (False, 0), (True, 60_000_000)])
def test_a_parked_robot_has_a_pose_at_once_and_learns_its_timing_with_no_jump(robot, has_wheels, late_ns):
    tracks = [replace(frame, stamp_ns=frame.stamp_ns + late_ns) for frame in robot.tracks]
    wheels = wheel_readings(robot) if has_wheels else None
    pipeline, states, _ = follow(robot, replace(robot.calibration, **UNTIMED), tracks, wheels)
    found = poses(states)
    assert found.t_ns[0] < 0.8e9 and np.diff(found.t_ns).max() < 0.2e9
    assert score(robot.truth, found).ate_m < 0.05 and largest_jump_m(robot, found) < 0.08
    true_s = robot.calibration.time_offset_s - late_ns * 1e-9
    assert pipeline.calibration.time_offset_s == pytest.approx(true_s, abs=3e-3)
    assert not [finding for finding in pipeline.take_findings() if finding.severity != "note"]


def test_wheels_give_the_pose_until_a_drive_has_shown_the_mounting(robot):
    given = replace(robot.calibration, T_cam_imu=None, **UNTIMED)
    pipeline, states, said = follow(robot, given, wheels=wheel_readings(robot, (1.02, 0.97)))
    found, R_error = poses(states), pipeline.calibration.T_cam_imu[:3, :3] @ robot.calibration.T_cam_imu[:3, :3].T
    assert found.t_ns[0] < 0.8e9 and np.diff(found.t_ns).max() < 0.2e9
    assert score(robot.truth, found).ate_m < 0.1 and largest_jump_m(robot, found) < 0.08
    assert np.linalg.norm(rotations.log(R_error)) < 0.02 and pipeline.status.phase is Phase.TRACKING
    assert "Drive through" in said and "two axes" not in said


def test_a_stand_in_for_the_mounting_is_never_given_out(robot):
    given = replace(robot.calibration, T_cam_imu=None, **UNTIMED)
    pipeline, states, _ = follow(robot, given, robot.tracks[:25], wheel_readings(robot))
    assert states and pipeline.calibration.T_cam_imu is None


def test_on_wheels_poses_go_on_with_no_image_at_all_and_a_late_calibration_is_taken_up(robot):
    wheels, blind = wheel_readings(robot), replace(robot.calibration, has_lens=False, T_cam_imu=None, **UNTIMED)
    pipeline, states = LivePipeline(blind, Settings()), []
    for t_ns in range(0, 12 * 10**9, 10**8):
        pipeline.add_imu(robot.imu.between(t_ns, t_ns + 10**8))
        pipeline.add_wheels(wheels.between(t_ns, t_ns + 10**8))
        if t_ns == 5 * 10**9:
            pipeline.restate(robot.calibration)
        if 5e9 <= t_ns < 8e9:
            for frame in (frame for frame in robot.tracks if 0 <= frame.stamp_ns - t_ns < 10**8):
                pipeline.add_tracks(frame)
        else:
            pipeline.add_silence()
        states += pipeline.update()
    found = poses(states)
    assert found.t_ns[0] < 0.8e9 and found.t_ns[-1] > 11.7e9 and np.diff(found.t_ns).max() < 0.25e9
    assert score(robot.truth, found).ate_m < 0.05 and largest_jump_m(robot, found) < 0.05


def test_without_wheels_silence_gives_no_pose(robot):
    pipeline = LivePipeline(robot.calibration, Settings())
    pipeline.add_imu(robot.imu)
    pipeline.add_silence()
    assert not pipeline.queue


@pytest.mark.parametrize("frames_go_on", [True, False])
def test_after_a_blind_time_the_pose_resumes_where_the_imu_has_taken_it(frames_go_on):
    walk = simulated(motions.walk(1, 13))
    tracks = [frame for frame in blanked(walk.tracks, 4, 9) if frames_go_on or len(frame)]
    _, states, _ = follow(walk, walk.calibration, tracks)
    error_m, sigma_m = miss_m(walk, states)
    assert not [state for state in states if 6.3e9 < state.t_ns < 9e9] and states[-1].t_ns > 12e9
    assert (error_m < 0.3).all() and (error_m < 3.0 * sigma_m).all() and (sigma_m > 0.1).all() and (sigma_m < 1.0).all()


def test_a_rig_that_stands_in_the_dark_resumes_where_it_stood():
    parked = simulated(motions.walk(1, 46, rests=[(3, 46)]), frame_rate_hz=10.0, features=40)
    _, states, _ = follow(parked, parked.calibration, blanked(parked.tracks, 5, 44))
    assert states[-1].t_ns > 45e9 and (miss_m(parked, states)[0] < 0.1).all()


def test_after_a_long_gap_in_the_imu_the_covariance_covers_the_way_that_was_missed():
    walk = simulated(motions.walk(1, 10))
    gapped = walk.imu[(walk.imu.t_ns < 4e9) | (walk.imu.t_ns > 6e9)]
    error_m, sigma_m = miss_m(walk, follow(walk, walk.calibration, imu=gapped)[1])
    assert error_m.max() > 1.0 and (error_m < 3.0 * sigma_m).all()
