"""A repair reaches everything that depends on it, and `calibrate.repair` has one meaning."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from support.miscalibration import check
from support.runs import simulated

from ct_sfm_ros import InputError, Settings
from ct_sfm_ros.calibration import running
from ct_sfm_ros.calibration.clocks.steps import on_first_clock
from ct_sfm_ros.pipeline.front import Tracked
from ct_sfm_ros.pipeline.live import LivePipeline
from ct_sfm_ros.pipeline.recording import solve
from ct_sfm_ros.simulation import faults, motions
from ct_sfm_ros.simulation.vehicle import drive, gnss_fixes, wheel_readings
from ct_sfm_ros.verdict.grade import is_trusted

NO_REPAIR = Settings().updated({"calibrate.repair": False})
WALK = simulated(motions.orbit(1, 9.0), features=60)
CLEAN = faults.Take(WALK.tracks, WALK.imu, WALK.calibration)
LEGS = [(2, 0.8, 0.5), (1.5, 0.3, -0.7), (1.5, 0.9, 0.2), (1, 0.2, 0.9), (2, 0.8, -0.5), (1, 0.3, 0.6), (2, 0.9, -0.3)]


@pytest.fixture(scope="module")
def robot():
    return simulated(drive(LEGS + LEGS[:4]), frame_rate_hz=15.0, features=60, range_m=(2.0, 10.0))


def stepped(samples, size_ns=2_500_000_000):
    return replace(samples, t_ns=samples.t_ns + size_ns * (samples.t_ns > 8e9))


def streamed(take, wheels=None, wheel_lead_s=0.1, tracks=None):
    pipeline, states, sent_ns = LivePipeline(take.calibration, Settings()), [], -1
    pipeline.add_imu(take.imu)
    for frame in tracks or take.tracks:
        if wheels is not None:
            pipeline.add_wheels(wheels.between(sent_ns, sent_ns := frame.stamp_ns + round(1e9 * wheel_lead_s)))
        pipeline.add_tracks(frame)
        states += pipeline.update()
    return pipeline, states


@pytest.mark.parametrize("share_the_step", [True, False])
def test_wheels_and_fixes_follow_a_repaired_imu_clock_if_they_were_on_it(robot, share_the_step):
    wheels, fixes = wheel_readings(robot, (1.0, 1.03)), gnss_fixes(robot, (47.0, 8.0, 400.0))
    logged_wheels, logged_fixes = (stepped(each) if share_the_step else each for each in (wheels, fixes))
    mended = check(robot.tracks, stepped(robot.imu), robot.calibration, wheels=logged_wheels).evidence
    np.testing.assert_allclose(mended.wheels.t_ns, wheels.t_ns, atol=2e6)
    np.testing.assert_allclose(on_first_clock(logged_fixes, mended.slips).t_ns, fixes.t_ns, atol=2e6)


def test_a_wheel_repair_drops_the_audits_evidence_and_does_not_depend_on_batching(robot):
    wheels = wheel_readings(robot)
    faulty, tracks = replace(wheels, twist=wheels.twist * (1.0, -1.0)), robot.tracks[:120]
    (pipeline, one), (_, other) = (streamed(robot, faulty, lead_s, tracks) for lead_s in (0.1, 3.0))
    np.testing.assert_array_equal([s.T_world_imu for s in one], [s.T_world_imu for s in other])
    assert [finding.kind for finding in pipeline.take_findings()] == ["wheel_unit"]
    terms = [stretch.bundle.terms["wheels"] for stretch in pipeline.inspector.audit.stretches]
    turns_rad_s = [(np.interp(term.t_ns, wheels.t_ns, wheels.twist[:, 1]), term.values[:, 3]) for term in terms]
    assert terms and all(np.abs(true - used).max() < 0.1 for true, used in turns_rad_s)


def test_what_a_live_run_saves_has_its_clock_repair():
    pipeline, _ = streamed(CLEAN.with_stamps(lambda t_s: 0.1 * (t_s > 5.5)))
    found = pipeline.reconstruction()
    assert found.calibration.time_offset_s - CLEAN.calibration.time_offset_s == pytest.approx(-0.1, abs=0.003)
    assert found.frame_times_ns[-1] == pytest.approx(found.live.t_ns[-1], abs=1e6)
    assert pipeline.for_tracker.time_offset_s == pytest.approx(found.calibration.time_offset_s, abs=0.003)


def test_a_live_accelerometer_of_the_wrong_sign_is_repaired():
    pipeline, states = streamed(replace(CLEAN, imu=replace(CLEAN.imu, accel_m_s2=-CLEAN.imu.accel_m_s2)))
    assert pipeline.calibration.accel_axes == "xyz" and states[-1].t_ns > 8.5e9


@pytest.mark.parametrize(
    ("take", "words"),
    [
        (CLEAN.with_lens(fx=1.3 * WALK.calibration.camera.fx, fy=1.3 * WALK.calibration.camera.fy), "lens is wrong"),
        (replace(CLEAN, imu=replace(CLEAN.imu, gyro_rad_s=1.2 * CLEAN.imu.gyro_rad_s)), "gyro scale is wrong"),
    ],
    ids=["lens", "gyro"],
)
def test_with_repairs_off_a_gross_fault_is_a_doubt_and_stops_only_a_run_that_has_no_pose(take, words):
    try:
        found = solve(Tracked(take.tracks, take.imu, NO_REPAIR), take.calibration, NO_REPAIR, refine=False)
    except InputError as error:
        assert words in str(error) and "got a pose" in str(error)
    else:
        assert not is_trusted(found) and any(words in warning for warning in found.warnings)
        assert found.calibration.camera == take.calibration.camera and found.calibration.gyro_gain == (1, 1, 1)


def test_a_frame_waits_for_a_check_only_when_its_result_is_due(monkeypatch):
    may_end, examine = threading.Event(), running.examine
    monkeypatch.setattr(running, "examine", lambda *args: may_end.wait(60.0) and examine(*args))
    pipeline, states = streamed(CLEAN, tracks=CLEAN.tracks[:45])  # the first round begins at 1.35 s, due at 1.5 s
    assert not pipeline.inspector._round[1].done() and len(pipeline.queue) == 0
    may_end.set()
    for frame in CLEAN.tracks[45:90]:
        pipeline.add_tracks(frame)
    monkeypatch.undo()
    late, prompt = states + pipeline.update(), streamed(CLEAN, tracks=CLEAN.tracks[:90])[1]
    np.testing.assert_array_equal([s.T_world_imu for s in late], [s.T_world_imu for s in prompt])
