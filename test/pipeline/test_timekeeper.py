"""Clocks that step or drift under a live stream."""

import numpy as np
import pytest
from support.runs import during, simulated

from ct_sfm_ros import Settings
from ct_sfm_ros.pipeline.live import LivePipeline
from ct_sfm_ros.pipeline.verdict import is_trusted
from ct_sfm_ros.simulation import faults, motions
from ct_sfm_ros.simulation.scoring import score

WALK = simulated(motions.orbit(1, 14.0), features=60)
CLEAN = faults.Take(WALK.tracks, WALK.imu, WALK.calibration)


def streamed(take, settings=None, batch=1):
    pipeline = LivePipeline(take.calibration, settings or Settings())
    pipeline.add_imu(take.imu)
    for k, frame in enumerate(take.tracks):
        pipeline.add_tracks(frame)
        if k % batch == 0:
            pipeline.update()
    pipeline.update(finish=True)
    return pipeline, pipeline.take_findings()


def stepped(size_s):
    return CLEAN.with_stamps(lambda t_s: size_s * (t_s > 7.0))


@pytest.mark.parametrize(("size_s", "kind"), [(0.012, "exposure"), (0.2, "clock_step"), (-0.08, "clock_step")])
def test_a_step_is_named_and_undone(size_s, kind):
    pipeline, findings = streamed(stepped(size_s))
    found = pipeline.reconstruction()
    (finding,) = (finding for finding in findings if finding.kind != "image_gap")
    assert finding.kind == kind and "by 7." in finding.evidence
    assert pipeline.calibration.time_offset_s - CLEAN.calibration.time_offset_s == pytest.approx(-size_s, abs=0.002)
    assert (np.diff(found.live.t_ns) > 0).all() and (np.diff(found.frame_stamps_ns) > 0).all()
    assert score(WALK.truth, found.live).ate_m < 0.05 and score(WALK.truth, during(found.live, 9.5, 14.0)).ate_m < 0.01
    assert found.pieces == 1 and is_trusted(found)


def test_batching_changes_nothing():
    one, many = (streamed(stepped(0.05), batch=batch)[0].reconstruction().live for batch in (1, 7))
    assert np.array_equal(one.t_ns, many.t_ns) and np.allclose(one.T_world_imu, many.T_world_imu, atol=1e-9)


def test_a_drift_is_named_and_followed():
    pipeline, findings = streamed(CLEAN.with_stamps(lambda t_s: 0.005 * max(t_s - 4.0, 0.0)))
    (drift,) = (finding for finding in findings if finding.kind == "clock_drift")
    assert float(drift.evidence.split("by ")[1].split()[0]) == pytest.approx(-5.0, abs=1.0)
    assert pipeline.calibration.time_offset_s - CLEAN.calibration.time_offset_s == pytest.approx(-0.05, abs=0.005)


def test_without_repairs_a_step_is_one_doubt():
    _, findings = streamed(stepped(0.05), Settings().updated({"calibrate.repair": False}))
    (step,) = (finding for finding in findings if finding.kind == "clock_step")
    assert step.is_doubt and "-50 ms" in step.evidence


def test_steady_clocks_raise_nothing():
    assert streamed(CLEAN)[1] == []
