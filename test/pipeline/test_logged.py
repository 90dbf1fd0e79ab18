"""Footage whose stabilisation the camera has logged."""

from dataclasses import replace

import numpy as np
import pytest
from support.logged import GOPRO, filmed, log_of
from support.miscalibration import lens_only
from support.runs import poses_of

import ct_sfm_ros
from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.frontend.imu.steadied import steadied
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.pipeline.front import Tracked
from ct_sfm_ros.pipeline.recording import solve
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.simulation.scoring import score

SETTINGS = Settings().updated({"map.enabled": False})


def solved(tracks, imu, log, given):
    return solve(Tracked(tracks, imu, SETTINGS, picture_log=log), given, SETTINGS)


def wobble_deg(T, T_true):
    """Return how far two lists of rotations are from differing by one turn of the world."""
    apart = T[:, :3, :3] @ T_true[:, :3, :3].swapaxes(1, 2)
    return np.degrees(np.linalg.norm(rotations.log(apart @ apart[len(apart) // 2].T), axis=1).max())


def test_the_steadied_imu_reads_what_one_on_the_picture_would():
    body, picture = filmed(roll_deg=60.0)
    found = steadied(body.ideal_imu(body.imu.t_ns), log_of(body, picture))[20:-20]
    true = picture.ideal_imu(found.t_ns)
    np.testing.assert_allclose(found.gyro_rad_s, true.gyro_rad_s, atol=0.01)
    np.testing.assert_allclose(found.accel_m_s2, true.accel_m_s2, atol=0.01)


def test_under_a_locked_horizon_the_poses_are_the_bodys_and_the_pictures_are_kept():
    body, picture = filmed(roll_deg=60.0)
    found = solved(picture.tracks, body.imu, log_of(body, picture), lens_only(GOPRO))
    poses = poses_of(found)
    assert found.stabilised == "logged" and found.warnings == [] and "stabilised" in " ".join(found.notes)
    assert score(body.truth, poses).ate_m < 0.05
    assert wobble_deg(poses.T_world_imu, body.pose(poses.t_ns)) < 0.2
    assert wobble_deg(found.live.T_world_imu, body.pose(found.live.t_ns)) < 1.0
    T_world_cam = found.trajectory.camera_pose(poses.t_ns, found.calibration.T_cam_imu)
    assert wobble_deg(T_world_cam @ GOPRO.T_cam_imu, picture.pose(poses.t_ns)) < 0.1


def test_a_picture_that_hardly_turns_gets_its_lens_from_parallax():
    body, picture = filmed(smoothing_s=2.5)
    start = replace(GOPRO.camera, fx=350.0, fy=350.0, distortion=(0.04, 0.0, 0.0, 0.0))
    given = replace(lens_only(GOPRO), camera=start, has_lens=False, is_stabilised=True)
    found = solved(picture.tracks, body.imu, log_of(body, picture), given)
    assert found.stabilised == "logged" and score(body.truth, poses_of(found)).ate_m < 0.1


def test_a_given_mounting_is_warned_of():
    body, picture = filmed()
    found = solved(picture.tracks[:120], body.imu, log_of(body, picture), GOPRO)
    assert found.stabilised == "logged" and "stabilis" in found.warnings[0]


@pytest.mark.long
def test_a_log_that_the_images_refute_is_named_and_not_used():
    body, picture = filmed()
    found = solved(body.tracks, body.imu, log_of(body, picture), replace(lens_only(GOPRO), readout_s=0.0))
    assert found.stabilised == "no" and "do not bear out" in found.warnings[0]
    assert score(body.truth, poses_of(found)).ate_m < 0.05


def test_a_gopro_max_as_it_came_off_the_card(data_dir, tmp_path):
    summary = ct_sfm_ros.run(data_dir / "files/gopro/max-heromode.mp4", tmp_path)
    assert (summary["stabilised"], summary["trusted"], summary["frames_tracked"]) == ("logged", True, 315)
    error = score(read_tum(data_dir / "files/gopro/max-heromode.reference.tum"), read_tum(tmp_path / "trajectory.tum"))
    assert abs(error.scale_error) < 0.08 and error.ate_m < 0.35
