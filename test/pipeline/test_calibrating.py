from dataclasses import replace

import numpy as np
import pytest
from support.runs import simulated

from ct_sfm_ros import Settings
from ct_sfm_ros.calibration.checks import audit as audit_check
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.pipeline import calibrating
from ct_sfm_ros.pipeline.front import Tracked
from ct_sfm_ros.pipeline.recording import solve
from ct_sfm_ros.simulation import motions
from ct_sfm_ros.solver import rig
from ct_sfm_ros.verdict.grade import is_trusted


def test_a_repair_that_leaves_no_path_is_taken_back_and_the_run_is_doubted(monkeypatch):
    walk, audit = simulated(motions.orbit(1, 5.0), features=60), audit_check.audit

    def misled(*given, **options):
        found = audit(*given, **options)
        return replace(
            found, calibration=replace(found.calibration, gyro_gain=(0.2,) * 3), freed=found.freed | {"gyro"}
        )

    monkeypatch.setattr(audit_check, "audit", misled)
    found = solve(Tracked(walk.tracks, walk.imu, Settings()), walk.calibration, Settings(), refine=False)
    assert found.calibration.gyro_gain == (1.0, 1.0, 1.0)
    assert [finding.kind for finding in found.findings] == ["unsettled"] and not is_trusted(found)


def test_a_held_calibration_is_neither_checked_nor_refined():
    walk = simulated(motions.orbit(1, 5.0), features=60)
    askew = rotations.rigid(rotations.exp(np.radians([0.0, 0.0, 3.0])), np.zeros(3)) @ walk.calibration.T_cam_imu
    given = replace(walk.calibration, T_cam_imu=askew, readout_s=0.025)
    held, free = (
        solve(Tracked(walk.tracks, walk.imu, settings), given, settings)
        for settings in (Settings().updated({"estimator.hold_calibration": True}), Settings())
    )
    assert not rig.difference(held.calibration, given).any()
    assert np.abs(rig.difference(free.calibration, walk.calibration)[:6]).max() < 0.005
    assert free.calibration.readout_s == pytest.approx(walk.calibration.readout_s, abs=1e-3)
    assert free.warnings and not set(free.warnings) & set(held.warnings)


def test_the_timing_is_measured_to_half_a_millisecond_on_rough_ground():
    drive = simulated(motions.rough(2, 14.0), 2, features=120, range_m=(1.0, 15.0), lifetime_s=2.0)
    lens_only = replace(drive.calibration, T_cam_imu=None, time_offset_s=None, readout_s=None)
    found = calibrating.calibrate_tracked(Tracked(drive.tracks, drive.imu, Settings()), lens_only, Settings())
    assert np.abs(rig.difference(found.calibration, drive.calibration)[:2]).max() < 5e-4
