"""A robot with wheel odometry, on simulated tracks."""

import re
from dataclasses import replace

import numpy as np
import pytest
from support.miscalibration import check
from support.runs import blanked, during, estimate, largest_jump_m, scores, simulated, wander_m

from ct_sfm_ros import Settings
from ct_sfm_ros.pipeline.live import LivePipeline
from ct_sfm_ros.results import Phase, Poses
from ct_sfm_ros.simulation.scoring import score
from ct_sfm_ros.simulation.vehicle import drive, wheel_readings

# Straight on, a bend, a stop, a turn on the spot, back, and on again.
LEGS = [(3, 0.8, 0.0), (2, 0.4, 0.6), (2, 0.0, 0.0), (2, 0.0, -0.8), (2, -0.5, 0.0), (2, 0.9, 0.3), (2, 0.3, -0.4)]
GAINS = (1.03, 0.94)


@pytest.fixture(scope="module")
def robot():
    return simulated(drive(LEGS), frame_rate_hz=15.0, features=60, range_m=(2.0, 10.0))


def run(robot, wheels, tracks=None, refine=False):
    return estimate(tracks or robot.tracks, robot.imu, robot.calibration, Settings(), refine, wheels)


def stream(robot, wheels, delay_ns=0):
    """Return the live poses and the pipeline, with the wheels arriving late."""
    pipeline, states, sent_ns = LivePipeline(robot.calibration, Settings()), [], -1
    pipeline.add_imu(robot.imu)
    for frame in robot.tracks:
        pipeline.add_wheels(wheels.between(sent_ns, until_ns := frame.stamp_ns + 10**8 - delay_ns))
        pipeline.add_tracks(frame)
        states, sent_ns = states + pipeline.update(), until_ns
    return Poses(np.array([s.t_ns for s in states]), np.array([s.T_world_imu for s in states])), pipeline


def test_it_starts_at_a_steady_speed_and_finds_the_errors_of_the_wheels(robot):
    found = run(robot, wheel_readings(robot, GAINS), refine=True)
    live, final = scores(robot, found)
    assert found.live.t_ns[0] < 1.5e9
    assert live.ate_m < 0.05 and final.ate_m < 0.015
    np.testing.assert_allclose(found.calibration.wheel_gain, GAINS, atol=0.005)
    assert any("wheels' errors" in note for note in found.notes) and not found.warnings


@pytest.mark.parametrize("frames_go_on", [True, False])
def test_the_wheels_carry_the_pose_while_the_camera_is_blind(robot, frames_go_on):
    tracks = [frame for frame in blanked(robot.tracks, 6.0, 12.5) if frames_go_on or len(frame)]
    found = run(robot, wheel_readings(robot, GAINS), tracks, refine=True)
    assert len(found.trajectory.spans_ns) == 1
    assert all(result.ate_m < 0.08 for result in scores(robot, found))
    assert any("Wheels and IMU" in warning for warning in found.warnings)


def test_blind_and_without_wheels_it_is_lost_as_ever(robot):
    found = run(robot, wheel_readings(robot).between(0, 7 * 10**9), blanked(robot.tracks, 6.0, 12.5))
    assert {"lost", "wheel_gap"} <= {finding.kind for finding in found.findings}


def test_slip_and_a_wheel_in_the_air_do_not_move_the_pose(robot):
    found = run(robot, wheel_readings(robot, GAINS, slips=[(3.0, 4.2), (5.9, 7.0), (11.5, 12.5)]))
    assert (
        scores(robot, found)[0].ate_m < 0.05 and wander_m(during(found.live, 6.0, 7.0)) < 0.03
    )  # the wheels claim 0.5 m
    assert abs(found.calibration.wheel_gain[0] - GAINS[0]) < 0.01


@pytest.mark.parametrize(("first_s", "delay_s"), [(0.0, 0.3), (8.0, 0.0)])
def test_a_stream_may_lag_or_begin_late(robot, first_s, delay_s):
    wheels = wheel_readings(robot, GAINS).between(round(first_s * 1e9), 10**12)
    poses, pipeline = stream(robot, wheels, round(delay_s * 1e9))
    assert score(robot.truth, poses).ate_m < 0.06 and largest_jump_m(robot, poses) < 0.06
    assert poses.t_ns[0] < (6e9 if first_s else 2e9)
    np.testing.assert_allclose(pipeline.calibration.wheel_gain, GAINS, atol=0.015)
    assert not [finding for finding in pipeline.take_findings() if finding.severity != "note"]


@pytest.mark.parametrize(
    ("factors", "words"),
    [((-1, 1), "speed.*wrong sign"), ((1, -1), "turn.*wrong sign"), ((3.6, 1), "km/h"), ((1000, 57.3), "deg/s")],
)
def test_a_wrong_sign_or_unit_is_named_and_repaired(robot, factors, words):
    wheels = wheel_readings(robot, GAINS)
    faulty = replace(wheels, twist=wheels.twist * factors)
    inspector = check(robot.tracks, robot.imu, robot.calibration, wheels=faulty)
    assert re.search(words, str(inspector.findings[-1]))
    np.testing.assert_allclose(inspector.usable(faulty).twist, wheels.twist, rtol=1e-3)
    no_repair = Settings().updated({"calibrate.repair": False})
    assert check(robot.tracks, robot.imu, robot.calibration, no_repair, faulty).usable(faulty) is None


def test_a_wrong_sign_that_got_past_the_imu_is_named_by_the_path_and_does_not_bend_it(robot):
    wheels = wheel_readings(robot)
    found = run(robot, replace(wheels, twist=wheels.twist * (-1.0, 1.0)))
    assert any("wrong sign" in warning for warning in found.warnings) and scores(robot, found)[1].ate_m < 0.1


def test_sound_wheels_raise_no_alarm_even_if_they_slip_and_skid(robot):
    wheels = wheel_readings(robot, (0.9, 1.8), slips=[(3.0, 4.0)])
    assert not check(robot.tracks, robot.imu, robot.calibration, wheels=wheels).findings


@pytest.mark.parametrize("factor", [-1.0, 3.6])
def test_a_live_stream_of_the_wrong_sign_or_unit_is_named_and_ends_right(robot, factor):
    wheels = wheel_readings(robot)
    poses, pipeline = stream(robot, replace(wheels, twist=wheels.twist * (factor, 1.0)))
    assert "wheel_unit" in [finding.kind for finding in pipeline.take_findings()]
    assert pipeline.status.phase is Phase.TRACKING
    assert abs(score(robot.truth, during(poses, 11.0, 15.0)).scale_error) < 0.03


@pytest.mark.parametrize("factor", [3.4, 2.2, 0.5])
def test_a_wrong_wheel_size_is_measured_in_both_channels_and_taken_for_no_unit(robot, factor):
    wheels = wheel_readings(robot)
    faulty = replace(wheels, twist=factor * wheels.twist)
    inspector = check(robot.tracks, robot.imu, robot.calibration, wheels=faulty)
    assert ["wheel size" in str(finding) and "unit" not in finding.evidence for finding in inspector.findings] == [
        True
    ] * 2
    np.testing.assert_allclose(inspector.usable(faulty).twist, wheels.twist, rtol=0.05)


def test_a_twist_in_the_odometrys_frame_is_said_not_to_fit(robot):
    wheels = wheel_readings(robot)
    heading_rad = 1.0 + np.cumsum(wheels.twist[:, 1]) / 50.0
    found = run(
        robot, replace(wheels, twist=wheels.twist * np.column_stack([np.cos(heading_rad), np.ones(len(wheels))]))
    )
    assert any("do not fit the path" in warning for warning in found.warnings) and "sign" not in str(found.warnings)
