import re
from dataclasses import replace
from functools import cache

import gpxpy
import numpy as np
import pymap3d
import pytest
from support.runs import simulated
from support.true_run import true_reconstruction

from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.gnss.placing import place, with_placement
from ct_sfm_ros.gnss.scaling import scaled
from ct_sfm_ros.inputs.recording import open_recording
from ct_sfm_ros.maps import LINK, POINT, Map, positions_m
from ct_sfm_ros.outputs.gpx import write_gpx
from ct_sfm_ros.results import Mapped, Poses
from ct_sfm_ros.simulation.scoring import score
from ct_sfm_ros.simulation.vehicle import T_BASE_CAM, drive, gnss_fixes
from ct_sfm_ros.spline.spline import Spline
from ct_sfm_ros.spline.trajectory import Trajectory
from ct_sfm_ros.verdict.grade import is_trusted

ORIGIN = (-33.9, 179.99995, 50.0)  # the path crosses the date line
LAPS = [(8, 3.0, 0.0), (7, 3.0, 0.45)] * 6
ELSEWHERE = rotations.rigid(rotations.about_z(2.5), np.array([40.0, -7.0, 3.0]))


def path_of(simulation, rows=slice(None), T_new_world=ELSEWHERE):
    t_ns, T = simulation.truth.t_ns[rows][::10], simulation.truth.T_world_imu[rows][::10]
    return Spline.fit("split", t_ns, T_new_world @ T, 0.2, 0.2)


def placed(simulation, splines, fixes, is_tied=False, **options):
    """Return the poses about the simulation's origin, their horizontal error, and the findings by kind."""
    placement, findings, _ = place(Trajectory(splines), simulation.truth.t_ns[::20], fixes, is_tied, **options)
    if placement is None:
        return None, np.inf, {f.kind: f for f in findings}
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
    placement, (finding,), _ = place(
        Trajectory([path_of(yard)]), yard.truth.t_ns, replace(fixes, t_ns=fixes.t_ns + 10**11)
    )
    assert placement is None and "not placed" in finding.evidence


def test_gpxpy_reads_the_track_with_its_length_and_times(tmp_path):
    road = simulated(drive([(20, 5.0, 0.0)]), exact=True, start_ns=1_700_000_000 * 10**9)
    placement, *_ = place(Trajectory([path_of(road)]), road.truth.t_ns[::20], gnss_fixes(road, (47.0, 8.0, 400.0)))
    write_gpx(tmp_path / "track.gpx", placement)
    track = gpxpy.parse((tmp_path / "track.gpx").read_text())
    assert track.length_2d() == pytest.approx(100.0, rel=0.005) and track.get_duration() == pytest.approx(20.0)
    assert track.tracks[0].segments[0].points[0].elevation == pytest.approx(400.3, abs=0.1)


TOWN = [(6, 3.0, 0.0), (5, 2.0, 0.6), (6, 6.0, 0.0), (4, 1.5, -0.8), (5, 4.0, 0.1), (6, 2.5, 0.7), (12, 5.0, 0.0)]


@cache
def town():
    trip = simulated(drive(TOWN), 5, features=10)
    return trip, [path_of(trip)], gnss_fixes(trip, ORIGIN, wander_m=0.7)


def figure(finding, after):
    return float(re.search(rf"{after} ([-+]?[\d.]*\d)", finding.evidence)[1])


def faults(findings):
    return {kind for kind, finding in findings.items() if finding.severity != "note"}


def test_sound_fixes_free_no_number_and_warn_of_nothing():
    _, error_m, findings = placed(*town())
    assert error_m < 1.2 and set(findings) == {"gnss_heading"} and not faults(findings)


@pytest.mark.parametrize("lag_s", [0.5, -2.0, 18.0])
def test_a_lag_is_found_and_named(lag_s):
    trip, path, fixes = town()
    _, error_m, findings = placed(trip, path, replace(fixes, t_ns=fixes.t_ns + round(lag_s * 1e9)))
    assert figure(findings["gnss_lag"], "a lag of") == pytest.approx(lag_s, abs=0.15)
    assert error_m < placed(*town())[1] + 0.4 and faults(findings) == {"gnss_lag"}


def test_late_fixes_are_not_used_if_nothing_may_be_repaired():
    trip, path, fixes = town()
    poses, _, findings = placed(trip, path, replace(fixes, t_ns=fixes.t_ns + 10**9), may_repair=False)
    assert poses is None and "calibrate.repair" in findings["gnss_lag"].fix


@pytest.mark.parametrize("arm_base_m", [(-0.56, 0.0, 0.0), (0.2, 0.15, 0.0), (1.5, -0.6, 0.0)])
def test_the_antennas_lever_arm_is_found(arm_base_m):
    trip, path, fixes = town()
    R_base_imu = (T_BASE_CAM @ trip.calibration.T_cam_imu)[:3, :3]
    places_m = (trip.pose(fixes.t_ns) @ np.r_[arm_base_m @ R_base_imu, 1.0])[:, :3]
    places_m += np.random.default_rng(0).normal(0.0, 0.02, places_m.shape)
    geodetic = np.column_stack(pymap3d.enu2geodetic(*places_m.T, *ORIGIN))
    _, error_m, findings = placed(trip, path, replace(fixes, geodetic=geodetic, sigma_m=np.full(len(fixes), 0.02)))
    assert figure(findings["gnss_antenna"], "lever arm of") == pytest.approx(np.linalg.norm(arm_base_m), abs=0.05)
    assert error_m < 0.05 and not faults(findings)


@pytest.mark.parametrize("kept", [5, 30, 150])
def test_repeats_are_dropped_and_counted_and_nothing_is_placed_far_out(kept):
    trip, path, fixes = town()
    stale = replace(fixes, geodetic=fixes.geodetic[np.minimum(np.arange(len(fixes)), kept - 1)])
    poses, error_m, findings = placed(trip, path, stale)
    assert f"{len(fixes) - kept} of {len(fixes)} GNSS fixes repeat" in findings["gnss_stale"].evidence
    assert poses is None or error_m < placed(*town())[1] + 1.0
    assert ("no_fix" in findings) == (kept < 150)


def test_a_logger_that_is_faster_than_its_receiver_is_no_fault():
    trip, path, fixes = town()
    _, error_m, findings = placed(trip, path, replace(fixes, geodetic=fixes.geodetic[np.arange(len(fixes)) // 5 * 5]))
    assert error_m < 1.2 and set(findings) == {"gnss_heading"}


@pytest.mark.parametrize("sign", [(1, -1, 1), (-1, 1, 1)])
def test_a_lost_minus_places_nothing(sign):
    trip, path, fixes = town()
    poses, _, findings = placed(trip, path, replace(fixes, geodetic=fixes.geodetic * sign))
    assert poses is None and re.search("do not fit the path.*mirror image", findings["gnss_misfit"].evidence)


def test_the_fixes_of_another_trip_place_nothing():
    trip, path, _ = town()
    poses, _, findings = placed(trip, path, gnss_fixes(simulated(drive(LAPS)), ORIGIN))
    assert poses is None and "do not fit the path" in findings["gnss_misfit"].evidence


@pytest.mark.long
def test_the_headings_sigma_covers_its_error_however_much_worse_the_fixes_are_than_they_say():
    trip, path, _ = town()
    errors = []
    for seed, wander_m in enumerate([0.5, 1.0, 2.0] * 3):
        fixes = gnss_fixes(replace(trip, seed=seed), ORIGIN, wander_m)
        poses, _, findings = placed(trip, path, replace(fixes, sigma_m=np.full(len(fixes), 0.3)))
        turn_rad = rotations.log(poses.T_world_imu[0, :3, :3] @ trip.pose(poses.t_ns[:1])[0, :3, :3].T)[2]
        errors.append(np.degrees(turn_rad) / figure(findings["gnss_heading"], "known to"))
    assert 0.3 < np.sqrt(np.mean(np.square(errors))) < 2.0


@cache
def true_town():
    return true_reconstruction(town()[0])


@pytest.mark.parametrize(("factor", "scale_sigma"), [(0.2, np.inf), (3.0, np.inf), (1.15, 0.1), (1.3, 0.01)])
def test_the_fixes_give_the_scale_that_a_run_lacks(factor, scale_sigma):
    trip, _, fixes = town()
    weak = [Finding("weak_scale", "The scale is uncertain.", is_doubt=True)] * (scale_sigma > 0.05)
    given = replace(scaled(true_town(), factor), scale_sigma=scale_sigma, findings=weak)
    found = with_placement(given, t_ns := trip.truth.t_ns[::20], fixes)
    assert abs(score(trip.truth, Poses(t_ns, found.trajectory.pose(t_ns))).scale_error) < 2 * found.scale_sigma < 0.08
    assert is_trusted(found) == bool(weak)  # a run that was sure of a wrong scale is not


def test_a_scale_that_is_better_known_than_by_the_fixes_is_kept():
    trip, _, fixes = town()
    found = with_placement(true_town(), trip.truth.t_ns[::20], fixes)
    assert found.trajectory is true_town().trajectory and found.scale_sigma == true_town().scale_sigma


def test_camera_landmarks_and_map_are_scaled_alike():
    before, t_ns, points = true_town(), town()[0].truth.t_ns[100:-100:50], np.zeros(1, POINT)
    points["origin_m"], points["direction"], points["inverse_depth"] = (1.0, 2.0, 3.0), (0.0, 0.6, 0.8), 0.5
    places = Map.of(ELSEWHERE[None], np.eye(1, 3), points, np.zeros(0, LINK))
    after = scaled(replace(before, mapped=Mapped(places, before.live, [], before.live, 1, False)), 2.0)
    old_m, new_m = (
        (found.trajectory.pose(t_ns) @ rotations.invert(found.calibration.T_cam_imu))[:, :3, 3]
        for found in (before, after)
    )
    np.testing.assert_allclose(new_m, 2.0 * old_m, atol=1e-4)
    np.testing.assert_allclose(after.landmarks.xyz_m, 2.0 * before.landmarks.xyz_m)
    np.testing.assert_allclose(positions_m(after.mapped.map.points), 2.0 * positions_m(points))
    np.testing.assert_allclose(after.mapped.map.T_map_place[0, :3, 3], 2.0 * ELSEWHERE[:3, 3])


@pytest.mark.parametrize(("lag_s", "sign", "kinds"), [(0, 1, set()), (1, 1, {"gnss_lag"}), (0, -1, {"gnss_misfit"})])
def test_a_cars_real_fixes(data_dir, lag_s, sign, kinds):
    folder = data_dir / "kitti39"
    fixes, truth = open_recording(folder, gnss=folder / "gnss.csv").fixes, read_tum(folder / "groundtruth.tum")
    path = Trajectory([Spline.fit("split", truth.t_ns, ELSEWHERE @ truth.T_world_imu, 0.5, 0.5)])
    fixes = replace(fixes, t_ns=fixes.t_ns + lag_s * 10**9, geodetic=fixes.geodetic * (1, sign, 1))
    assert faults({f.kind: f for f in place(path, truth.t_ns, fixes, scale_sigma=0.02).findings}) == kinds
