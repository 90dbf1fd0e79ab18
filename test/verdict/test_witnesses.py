import pytest
from support.runs import simulated
from support.true_run import true_reconstruction

from ct_sfm_ros import Settings
from ct_sfm_ros.calibration.audit import solve as audit
from ct_sfm_ros.pipeline.front import Tracked
from ct_sfm_ros.pipeline.recording import solve
from ct_sfm_ros.simulation import motions
from ct_sfm_ros.verdict.grade import judge
from ct_sfm_ros.verdict.witnesses import unvouched


@pytest.mark.parametrize("rate_hz", [5.0, 7.5, 30.0])
@pytest.mark.parametrize("scale", [1.0, 1.2])
def test_a_live_path_of_another_length_is_a_doubt_at_any_frame_rate(rate_hz, scale):
    found = true_reconstruction(simulated(motions.walk(0, 5.0), frame_rate_hz=rate_hz, features=10))
    found.live.T_world_imu[:, :3, 3] *= scale
    assert ("unsteady" in [finding.kind for finding in unvouched(found)]) == (scale > 1.0)


def test_an_absurd_gain_is_named_and_not_put_down_to_too_little_motion(monkeypatch):
    monkeypatch.setattr(audit, "_ABSURD_GAIN", -1.0)
    walk = simulated(motions.walk(0, 4.0), features=40)
    verdict = judge(solve(Tracked(walk.tracks, walk.imu, Settings()), walk.calibration, Settings(), refine=False))
    assert verdict.headline == "In doubt" and "gain" in verdict.reason
