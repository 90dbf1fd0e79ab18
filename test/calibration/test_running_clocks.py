"""Clocks that step or drift under a live stream."""

from dataclasses import replace

import numpy as np
import pytest
from support.runs import during, simulated

from ct_sfm_ros import Settings
from ct_sfm_ros.pipeline.live import LivePipeline
from ct_sfm_ros.simulation import faults, motions
from ct_sfm_ros.simulation.scoring import score
from ct_sfm_ros.verdict.grade import is_trusted

WALK = simulated(motions.orbit(1, 14.0), features=60)
CLEAN = faults.Take(WALK.tracks, WALK.imu, WALK.calibration)


def streamed(take, settings=None, batch=1):
    pipeline, sent_ns = LivePipeline(take.calibration, settings or Settings()), int(take.imu.t_ns[0])
    for k, frame in enumerate(take.tracks):
        pipeline.add_tracks(frame)
        if k % batch == 0:
            pipeline.add_imu(take.imu.between(sent_ns, sent_ns := max(sent_ns, frame.stamp_ns)))
            pipeline.update()
    pipeline.add_imu(take.imu[take.imu.t_ns >= sent_ns])
    pipeline.update(finish=True)
    return pipeline, pipeline.take_findings()


def moved_ms(finding):
    return float(finding.evidence.split(" ms")[0].split()[-1])


def stepped(size_s):
    return CLEAN.with_stamps(lambda t_s: size_s * (t_s > 7.0))


@pytest.mark.parametrize(("size_s", "kind"), [(0.02, "exposure"), (0.2, "clock_step"), (-0.08, "clock_step")])
def test_a_step_is_named_and_undone(size_s, kind):
    pipeline, findings = streamed(stepped(size_s))
    found = pipeline.reconstruction()
    (finding,) = (finding for finding in findings if finding.kind != "image_gap")
    assert finding.kind == kind and "by 7." in finding.evidence
    assert pipeline.calibration.time_offset_s - CLEAN.calibration.time_offset_s == pytest.approx(-size_s, abs=0.002)
    assert (np.diff(found.live.t_ns) > 0).all() and (np.diff(found.frame_stamps_ns) > 0).all()
    assert score(WALK.truth, found.live).ate_m < 0.05 and score(WALK.truth, during(found.live, 9.5, 14.0)).ate_m < 0.012
    assert found.pieces == 1 and is_trusted(found)


def test_a_step_in_the_imus_stamps_moves_the_poses_onto_its_new_clock():
    imu = replace(WALK.imu, t_ns=WALK.imu.t_ns + 40_000_000 * (WALK.imu.t_ns > 7e9))
    pipeline, findings = streamed(replace(CLEAN, imu=imu))
    (step,) = (finding for finding in findings if finding.kind == "clock_step")
    later = during(pipeline.reconstruction().live, 10.0, 14.0)
    assert moved_ms(step) == pytest.approx(40.0, abs=4.0)
    assert score(WALK.truth, replace(later, t_ns=later.t_ns - 40_000_000)).ate_m < 0.02


def test_batching_changes_nothing():
    one, many = (streamed(stepped(-0.08), batch=batch)[0].reconstruction().live for batch in (1, 7))
    assert np.array_equal(one.t_ns, many.t_ns) and np.allclose(one.T_world_imu, many.T_world_imu, atol=1e-9)


def test_a_drift_is_named_and_followed():
    pipeline, findings = streamed(CLEAN.with_stamps(lambda t_s: 0.008 * max(t_s - 3.0, 0.0)))
    (drift,) = (finding for finding in findings if finding.kind == "clock_drift")
    assert moved_ms(drift) == pytest.approx(-8.0, abs=1.5)
    assert pipeline.calibration.time_offset_s - CLEAN.calibration.time_offset_s == pytest.approx(-0.088, abs=0.01)


def test_without_repairs_a_step_is_one_doubt():
    _, findings = streamed(stepped(0.05), Settings().updated({"calibrate.repair": False}))
    (step,) = (finding for finding in findings if finding.kind == "clock_step")
    assert step.is_doubt and moved_ms(step) == pytest.approx(-50.0, abs=2.0)


def test_steady_clocks_raise_nothing():
    assert streamed(CLEAN)[1] == []
