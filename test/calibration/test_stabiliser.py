"""A picture that turns against the IMU, and no log of that."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from support.miscalibration import RIG, check, inverted, record, restamped, turn_deg, with_gyro_times
from support.runs import poses_of, scores

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.inputs.recording import open_recording
from ct_sfm_ros.pipeline.front import Tracked
from ct_sfm_ros.pipeline.live import LivePipeline
from ct_sfm_ros.pipeline.recording import reconstruct, solve
from ct_sfm_ros.results import Poses
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.simulation import motions, stabilisers
from ct_sfm_ros.simulation.scoring import score
from ct_sfm_ros.verdict.grade import is_trusted

SETTINGS = Settings().updated({"map.enabled": False})
NOTHING = Calibration(replace(RIG.camera, distortion=()), has_lens=False)


@cache
def walk(stabiliser=None, seed=3, seconds=6.0):
    motion = motions.walk(seed, seconds)
    return record(motion, seed, picture=stabiliser and stabiliser(motion), range_m=(2.0, 15.0))


def solved(run, given):
    return solve(Tracked(run.tracks, run.imu, SETTINGS), given, SETTINGS)


def forced(stabiliser):
    return SETTINGS.updated({"calibrate.stabiliser": stabiliser})


def test_electronic_footage_needs_no_calibration():
    run = walk(stabilisers.electronic)
    found = solved(run, NOTHING)
    assert found.stabilised == "estimated" and is_trusted(found) and not found.warnings
    live, refined = scores(run, found)
    assert refined.ate_m < 0.02 and live.ate_m < 0.1 and refined.coverage > 0.95
    assert abs(refined.scale_error) < found.scale_sigma < 0.04
    assert found.calibration.camera.fx == pytest.approx(RIG.camera.fx, rel=0.01)
    t_ns = poses_of(found).t_ns
    R_imu_cam = found.trajectory.pose(t_ns)[:, :3, :3].swapaxes(1, 2)
    R_imu_cam = R_imu_cam @ found.trajectory.camera_pose(t_ns, found.calibration.T_cam_imu)[:, :3, :3]
    true = run.pose(t_ns)[:, :3, :3].swapaxes(1, 2) @ run.picture.T_world_cam(t_ns * 1e-9)[:, :3, :3]
    assert np.degrees(np.linalg.norm(rotations.log(R_imu_cam @ true.swapaxes(1, 2)), axis=1)).mean() < 1.0


def test_a_stream_is_followed_once_its_sway_has_shown_the_stabiliser():
    run, pipeline = walk(stabilisers.electronic), LivePipeline(RIG, SETTINGS)
    pipeline.add_imu(run.imu)
    for frame in run.tracks:
        pipeline.add_tracks(frame)
    states = pipeline.update(finish=True)
    poses = Poses(np.array([state.t_ns for state in states]), np.array([state.T_world_imu for state in states]))
    assert poses.t_ns[0] < 5e9 and score(run.truth, poses).ate_m < 0.05
    assert pipeline.for_tracker.stabiliser == "electronic"


def test_a_given_mounting_earns_a_warning_and_a_wrong_clock_is_repaired():
    run = walk(stabilisers.electronic)
    inspector = check(run.tracks, restamped(run.imu, 0.4), RIG)
    assert [(finding.kind, finding.severity) for finding in inspector.findings] == [
        ("stabilised", "warning"),
        ("time_offset", "warning"),
    ]
    assert inspector.calibration.time_offset_s == pytest.approx(RIG.time_offset_s + 0.4, abs=0.015)
    assert turn_deg(inspector.calibration, RIG) < 1e-6


@pytest.mark.parametrize("given", [RIG, NOTHING], ids=["calibrated", "not"])
def test_another_walks_log_is_refused(given):
    with pytest.raises(InputError, match="log belongs"):
        check(walk(stabilisers.electronic).tracks, walk(seed=4).imu, given)


def test_an_optical_stabiliser_is_named_and_followed():
    run = walk(stabilisers.optical)
    found = solved(run, RIG)
    assert found.calibration.stabiliser == "optical" and "its lens shifts" in found.warnings[0]
    assert is_trusted(found) and scores(run, found)[1].ate_m < 0.02


def test_a_rigid_camera_is_not_taken_for_a_stabilised_one():
    run, rng = walk(), np.random.default_rng(0)
    uneven = [replace(frame, stamp_ns=frame.stamp_ns + round(rng.normal(0.0, 3e6))) for frame in run.tracks]
    for tracks, imu in (
        (uneven, run.imu),
        (run.tracks, restamped(run.imu, 0.3)),
        (run.tracks, with_gyro_times(run.imu, (1.15, 1.0, 1.0))),
    ):
        assert check(tracks, imu, RIG).calibration.stabiliser is None
    with pytest.raises(InputError, match="inverse fits"):
        check(run.tracks, run.imu, inverted(RIG))


@pytest.mark.long
def test_the_setting_decides_either_way():
    assert check(walk().tracks, walk().imu, RIG, forced("optical")).calibration.stabiliser == "optical"
    with pytest.raises(InputError, match="disagree"):
        check(walk(stabilisers.electronic).tracks, walk().imu, RIG, forced("none"))


def test_steady_flight_gives_a_path_of_unknown_size():
    run = record(motions.walk(5, 4.0, steady=[(-1.0, 5.0)]), range_m=(2.0, 15.0))
    found = solved(run, replace(RIG, has_lens=False, is_stabilised=True))
    assert not is_trusted(found) and found.scale_sigma == np.inf
    assert any("scale is not known" in warning for warning in found.warnings)
    path_m = poses_of(found).T_world_imu[:, :3, 3]
    along, across, _ = np.linalg.svd(path_m - path_m.mean(axis=0), compute_uv=False)
    assert len(path_m) > 0.9 * len(run.tracks) and across < 0.02 * along


def test_a_cars_bends_tie_a_log_to_the_images_but_give_no_scale():
    motion = motions.car(4, 8.0)
    run = record(motion, 4, picture=stabilisers.electronic(motion), range_m=(2.0, 15.0))
    bumpless = replace(run.imu, accel_m_s2=gaussian_filter1d(run.imu.accel_m_s2, len(run.imu) / 30, axis=0))
    inspector = check(run.tracks, restamped(bumpless, 3.0), NOTHING)
    assert inspector.belief.lacks_scale and any("scale is not known" in str(each) for each in inspector.findings)
    assert inspector.calibration.time_offset_s == pytest.approx(RIG.time_offset_s + 3.0, abs=0.1)


def test_a_wrong_lever_arm_or_accelerometer_does_not_change_the_scale():
    run = walk(stabilisers.electronic)
    given = replace(RIG, T_cam_imu=rotations.rigid(np.eye(3), np.array([0.2, -0.3, 0.2])) @ RIG.T_cam_imu)
    found = solve(Tracked(run.tracks, replace(run.imu, accel_m_s2=1.1 * run.imu.accel_m_s2), SETTINGS), given, SETTINGS)
    assert abs(scores(run, found)[1].scale_error) < found.scale_sigma < 0.05


def of_clip(path):
    clip = open_recording(path)
    return reconstruct(clip.frames, clip.frame_count, clip.imu, clip.calibration, SETTINGS)


@pytest.mark.long
@pytest.mark.parametrize("name", ["hero7", "max-heromode"])
def test_real_walks_need_no_log_of_their_stabilisation(data_dir, name):
    found = of_clip(data_dir / f"files/gopro/{name}.mp4")
    result = score(read_tum(data_dir / f"files/gopro/{name}.reference.tum"), poses_of(found))
    assert found.stabilised == "estimated" and is_trusted(found)
    assert result.coverage > 0.9 and abs(result.scale_error) < 0.08 and result.ate_m < 0.4


@pytest.mark.long
def test_a_real_flight_on_a_gimbal_has_a_path_and_no_scale(data_dir):
    found = of_clip(data_dir / "files/gopro/karma.mp4")
    assert found.stabilised == "estimated" and not is_trusted(found) and found.scale_sigma == np.inf
    assert found.trajectory.covers(found.frame_times_ns).mean() > 0.9
