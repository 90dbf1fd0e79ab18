from dataclasses import replace

from support.runs import simulated

from ct_sfm_ros import Settings
from ct_sfm_ros.pipeline import calibrating
from ct_sfm_ros.pipeline.front import Tracked
from ct_sfm_ros.pipeline.recording import solve
from ct_sfm_ros.simulation import motions
from ct_sfm_ros.verdict.grade import is_trusted


def test_a_repair_that_leaves_no_path_is_taken_back_and_the_run_is_doubted(monkeypatch):
    walk, audit = simulated(motions.orbit(1, 5.0), features=60), calibrating.audit

    def misled(*given, **options):
        found = audit(*given, **options)
        return replace(
            found, calibration=replace(found.calibration, gyro_gain=(0.2,) * 3), freed=found.freed | {"gyro"}
        )

    monkeypatch.setattr(calibrating, "audit", misled)
    found = solve(Tracked(walk.tracks, walk.imu, Settings()), walk.calibration, Settings(), refine=False)
    assert found.calibration.gyro_gain == (1.0, 1.0, 1.0)
    assert [finding.kind for finding in found.findings] == ["unsettled"] and not is_trusted(found)
