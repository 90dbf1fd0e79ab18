from dataclasses import replace

import gpxpy
import numpy as np
import pymap3d
import pytest
from support.runs import simulated

from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.gnss.placing import place
from ct_sfm_ros.outputs.gpx import write_gpx
from ct_sfm_ros.results import Poses
from ct_sfm_ros.simulation.scoring import score
from ct_sfm_ros.simulation.vehicle import drive, gnss_fixes
from ct_sfm_ros.spline.spline import Spline
from ct_sfm_ros.spline.trajectory import Trajectory

ORIGIN = (-33.9, 179.99995, 50.0)  # the path crosses the date line
LAPS = [(8, 3.0, 0.0), (7, 3.0, 0.45)] * 6
ELSEWHERE = rotations.rigid(rotations.about_z(2.5), np.array([40.0, -7.0, 3.0]))


def path_of(simulation, rows=slice(None), T_new_world=ELSEWHERE):
    t_ns, T = simulation.truth.t_ns[rows][::10], simulation.truth.T_world_imu[rows][::10]
    return Spline.fit("split", t_ns, T_new_world @ T, 0.2, 0.2)


def placed(simulation, splines, fixes, is_tied=False):
    """Return the poses about the simulation's origin, their horizontal error, and the findings by kind."""
    placement, findings = place(Trajectory(splines), simulation.truth.t_ns[::20], fixes, is_tied)
    T = placement.poses.T_world_imu.copy()
    T[:, :3, 3] += pymap3d.geodetic2enu(*placement.origin, *ORIGIN)
    errors_m = np.linalg.norm((T - simulation.pose(placement.poses.t_ns))[:, :2, 3], axis=1)
    return Poses(placement.poses.t_ns, T), np.sqrt(np.mean(errors_m**2)), {f.kind: f for f in findings}


@pytest.mark.parametrize("seed", range(3))
def test_wandering_fixes_place_the_path_without_bending_it_and_jumps_are_rejected(seed):
    laps = simulated(drive(LAPS), seed)
    fixes = gnss_fixes(laps, ORIGIN, wander_m=0.7, jumps=[(0.0, 3.0), (40.0, 52.0)])
    poses, error_m, findings = placed(laps, [path_of(laps)], fixes)
    assert error_m < 1.2 and score(laps.truth, poses).ate_m < 0.05
    assert "17%" in findings["gnss_jump"].evidence and findings["gnss_heading"].severity == "note"
    turned = poses.T_world_imu[:, :3, :3] @ laps.pose(poses.t_ns)[:, :3, :3].swapaxes(1, 2)
    assert np.abs(rotations.log(turned)).max() < 0.04


def test_on_a_long_run_the_fixes_take_out_the_drift():
    road = simulated(drive([(100, 15.0, 0.0), (10, 15.0, 0.1), (100, 15.0, 0.0)]))
    spline = path_of(road)
    steps_m = np.diff(spline.position.points, axis=0, prepend=0.0)
    turns = rotations.exp(np.linspace(0.0, 0.02, len(steps_m))[:, None] * (0.0, 0.0, 1.0))
    drifted = spline.with_points(spline.rotation.points, 1.015 * np.cumsum(rotations.rotate(turns, steps_m), axis=0))
    _, error_m, findings = placed(road, [drifted], gnss_fixes(road, ORIGIN))
    assert error_m < 2.0 and "gnss_jump" not in findings


def test_each_segment_finds_its_own_place():
    laps, astray = simulated(drive(LAPS)), ELSEWHERE @ rotations.rigid(np.eye(3), np.array([4.0, 3.0, 0.0]))
    splines = [path_of(laps, slice(8000)), path_of(laps, slice(9000, None), astray)]
    assert placed(laps, splines, gnss_fixes(laps, ORIGIN, wander_m=0.5))[1] < 1.0


def test_segments_that_a_map_has_tied_stay_so():
    laps = simulated(drive(LAPS))
    splines = [path_of(laps, slice(8000)), path_of(laps, slice(9000, None))]
    assert score(laps.truth, placed(laps, splines, gnss_fixes(laps, ORIGIN), is_tied=True)[0]).ate_m < 0.06


def test_a_path_too_short_to_show_north_is_named():
    yard = simulated(drive([(6, 0.2, 0.0)]))
    finding = placed(yard, [path_of(yard)], gnss_fixes(yard, ORIGIN))[2]["gnss_heading"]
    assert finding.severity == "warning" and "too short" in finding.evidence


def test_fixes_from_another_time_place_nothing():
    yard = simulated(drive([(6, 1.0, 0.0)]))
    fixes = gnss_fixes(yard, ORIGIN)
    placement, (finding,) = place(
        Trajectory([path_of(yard)]), yard.truth.t_ns, replace(fixes, t_ns=fixes.t_ns + 10**11)
    )
    assert placement is None and "not placed" in finding.evidence


def test_gpxpy_reads_the_track_with_its_length_and_times(tmp_path):
    road = simulated(drive([(20, 5.0, 0.0)]), exact=True, start_ns=1_700_000_000 * 10**9)
    placement, _ = place(Trajectory([path_of(road)]), road.truth.t_ns[::20], gnss_fixes(road, (47.0, 8.0, 400.0)))
    write_gpx(tmp_path / "track.gpx", placement)
    track = gpxpy.parse((tmp_path / "track.gpx").read_text())
    assert track.length_2d() == pytest.approx(100.0, rel=0.005) and track.get_duration() == pytest.approx(20.0)
    assert track.tracks[0].segments[0].points[0].elevation == pytest.approx(400.3, abs=0.1)
