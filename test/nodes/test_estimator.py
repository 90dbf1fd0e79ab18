"""The estimator node alone, fed with simulated tracks."""

import json
import re
import time
from dataclasses import replace

import numpy as np
import pytest
from nav_msgs.msg import Odometry, Path
from sensor_msgs.msg import CameraInfo, Imu, PointCloud2
from support.ros import complaints, odometry_poses, slowed, tf_poses, to_tracks, transforms_in
from tf2_msgs.msg import TFMessage

from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.inputs.calibration.camera_info import message_fields
from ct_sfm_ros.inputs.calibration.load import load_calibration
from ct_sfm_ros.nodes import cdr, messages, spline
from ct_sfm_ros.nodes.transforms import to_transform
from ct_sfm_ros.outputs.camchain import save_camchain
from ct_sfm_ros.pipeline.live import LivePipeline
from ct_sfm_ros.results import Poses
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.simulation import motions, rigs
from ct_sfm_ros.simulation.scoring import score
from ct_sfm_ros.simulation.simulator import simulate

RIG = rigs.action_rig()
SIMULATION = simulate(motions.free(1, 4.0), RIG, 1, start_ns=1_700_000_000 * 10**9, features=80, range_m=(2, 8))
SLOW_SOLVER = "ct_sfm_ros.streaming.worker:Worker._finish_turn"
CORRECTION = 3e-3  # by a keyframe's solve, which the spline has and that frame's odometry has not


@pytest.fixture(scope="module")
def camchain(tmp_path_factory):
    path = tmp_path_factory.mktemp("rig") / "camchain.yaml"
    save_camchain(path, RIG)
    return path


@pytest.fixture(scope="module")
def expected(camchain):
    """The poses that the core gives for the same data."""
    core = LivePipeline(load_calibration([camchain]), Settings())
    core.add_imu(SIMULATION.imu)
    states = []
    for tracks in SIMULATION.tracks:
        core.add_tracks(tracks)
        states += core.update()
    return Poses(np.array([state.t_ns for state in states]), np.array([state.T_world_imu for state in states]))


class Feeder:
    def __init__(self, bench, reliable=True):
        self.bench = bench
        self.odometry, self.tf = bench.listen(Odometry, "odometry"), bench.listen(TFMessage, "/tf")
        self.paths, self.clouds = bench.listen(Path, "path"), bench.listen(PointCloud2, "landmarks")
        self.splines = bench.listen(PointCloud2, "spline")
        self.tracks = bench.publisher(PointCloud2, "tracks", reliable)
        self.imu = bench.publisher(Imu, "imu/resampled", reliable)
        self.frame_count = 0
        bench.connect(self.tracks, self.imu)

    def cloud(self, tracks):
        return to_tracks(tracks, (RIG.camera.width, RIG.camera.height), "camera_optical")

    def send(self, frames, imu):
        for message in cdr.write_imu(imu, "imu_link"):
            self.imu.publish(message)
        for tracks in frames:
            self.tracks.publish(self.cloud(tracks))
        self.frame_count += len(frames)

    def play(self, expected, between=lambda: None):
        """Send the simulation a few frames at a time, never so far ahead of the solver that it would drop any."""
        frames, sent_ns = SIMULATION.tracks, SIMULATION.start_ns
        for first in range(0, len(frames), 18):
            batch = frames[first : first + 18]
            until_ns = batch[-1].stamp_ns + 100_000_000
            self.send(batch, SIMULATION.imu.between(sent_ns, until_ns))
            sent_ns, due_ns = until_ns, RIG.first_row_ns(batch[-1].stamp_ns) - 10_000_000
            if due_ns > expected.t_ns[0]:
                self.bench.wait(lambda due_ns=due_ns: due_ns < self.newest_ns() < due_ns + 10**8, "odometry")
            else:
                self.bench.report("estimator", self.is_idle)
            between()

    def newest_ns(self):
        return messages.stamp_ns(self.odometry[-1]) if self.odometry else 0

    def is_idle(self, values):
        return (values["frames"], values["queued_frames"]) == (str(self.frame_count), "0")


def assert_same(found, expected, atol=1e-6):
    np.testing.assert_array_equal(found.t_ns, expected.t_ns)
    np.testing.assert_allclose(found.T_world_imu, expected.T_world_imu, atol=atol)


def test_the_node_publishes_what_the_core_finds_and_saves_and_resets_on_request(bench, camchain, expected, tmp_path):
    node = bench.start("estimator", calibration=camchain, save_folder=tmp_path / "saved", use_sim_time=True)
    feeder = Feeder(bench, reliable=False)
    assert not bench.call("estimator/save").success
    feeder.play(expected)
    assert_same(odometry_poses(feeder.odometry), expected)
    assert np.linalg.eigvalsh(feeder.odometry[-1].pose.covariance.reshape(6, 6)).min() > 0

    tf = tf_poses(feeder.tf)
    assert {(link.header.frame_id, link.child_frame_id) for link in transforms_in(feeder.tf)} == {("odom", "imu_link")}
    assert 0 < np.diff(tf.t_ns).min() <= np.diff(tf.t_ns).max() <= 10_000_000
    assert score(SIMULATION.truth, tf).ate_m < 0.1

    end_ns = int(expected.t_ns[-1])
    bench.wait(
        lambda: all(seen and messages.stamp_ns(seen[-1]) == end_ns for seen in (feeder.paths, feeder.clouds)),
        "the map",
    )
    assert feeder.paths[-1].poses[-1].pose == feeder.odometry[-1].pose.pose and feeder.clouds[-1].width > 50
    newest = spline.from_message(feeder.splines[-1])
    row = expected.t_ns.tolist().index(newest.end_ns)
    assert end_ns - newest.end_ns < 5e8
    np.testing.assert_allclose(newest.at(newest.end_ns).T_world_imu, expected.T_world_imu[row], atol=CORRECTION)
    report = bench.report("estimator")
    assert (report["state"], report["dropped_frames"]) == ("tracking", "0")
    assert float(report["time_offset_s"]) == pytest.approx(RIG.time_offset_s, abs=0.003)
    assert complaints(node) == []

    assert bench.call("estimator/save").message == str(tmp_path / "saved")
    assert json.loads((tmp_path / "saved/summary.json").read_text())["landmarks"] > 50
    np.testing.assert_allclose(read_tum(tmp_path / "saved/live.tum").T_world_imu, expected.T_world_imu, atol=1e-4)
    assert bench.call("estimator/reset").success
    bench.wait(lambda: not feeder.paths[-1].poses and not feeder.clouds[-1].width, "an empty map")


def test_a_second_pass_of_a_bag_repeats_the_first_and_stray_stamps_reset_nothing(bench, camchain, expected):
    node, feeder = bench.start("estimator", calibration=camchain), Feeder(bench)
    old_imu = replace(SIMULATION.imu[:1], t_ns=np.array([10**9]))
    feeder.play(expected, between=lambda: feeder.send([replace(SIMULATION.tracks[0], stamp_ns=10**9)], old_imu))
    assert_same(odometry_poses(feeder.odometry), expected)
    assert "jumped back" not in node.log

    feeder.odometry.clear()
    feeder.play(expected)
    assert_same(odometry_poses(feeder.odometry), expected)
    assert node.log.count("jumped back") == 1
    assert any(not path.poses for path in feeder.paths)


def test_camera_info_and_tf_stand_in_for_a_file_and_a_robots_frame_for_the_imus(bench, expected):
    T_base_imu = rotations.rigid(rotations.exp(np.array([0.0, 3.0, 0.5])), np.array([0.2, 0.1, 0.3]))
    links = [
        ("base_link", "imu_link", T_base_imu),
        ("base_link", "camera_optical", T_base_imu @ rotations.invert(RIG.T_cam_imu)),
    ]
    static = bench.publisher(TFMessage, "/tf_static", latched=True)
    static.publish(TFMessage(transforms=[to_transform(0, *link) for link in links]))
    noise = bench.folder / "imu.yaml"
    noise.write_text(
        f"gyroscope_noise_density: {RIG.noise.gyro_density:e}\ngyroscope_random_walk: {RIG.noise.gyro_walk:e}\n"
        f"accelerometer_noise_density: {RIG.noise.accel_density:e}\naccelerometer_random_walk: {RIG.noise.accel_walk:e}"
    )
    timing = {"input.time_offset_s": RIG.time_offset_s, "input.readout_s": RIG.readout_s}
    node = bench.start(
        "estimator", base_frame="base_link", imu_calibration=noise, save_folder=bench.folder / "saved", **timing
    )
    feeder, infos = Feeder(bench), bench.publisher(CameraInfo, "/camera/camera_info")
    assert "-p calibration:=" in bench.wait_for_log(node, "There is no calibration")

    camera = RIG.camera.resized(2 * RIG.camera.width, 2 * RIG.camera.height)  # the driver bins 2x2
    info = CameraInfo(width=camera.width, height=camera.height, distortion_model="equidistant", d=camera.distortion)
    info.k = [camera.fx, 0.0, camera.cx, 0.0, camera.fy, camera.cy, 0.0, 0.0, 1.0]
    bench.report("estimator", lambda values: infos.publish(info) or "no calibration" not in values["message"])
    feeder.play(expected)

    found = odometry_poses(feeder.odometry)
    assert (
        {link.child_frame_id for link in transforms_in(feeder.tf)}
        == {feeder.odometry[0].child_frame_id}
        == {"base_link"}
    )
    first = found.T_world_imu[0]
    np.testing.assert_allclose([*first[:3, 3], first[1, 0]], 0.0, atol=1e-9)
    assert first[0, 0] > 0, "the base starts at the origin, facing along x"
    T_odom_world = rotations.heading_alignment(first @ T_base_imu, expected.T_world_imu[0])
    np.testing.assert_allclose(found.T_world_imu @ T_base_imu, T_odom_world @ expected.T_world_imu, atol=1e-3)
    np.testing.assert_allclose(tf_poses(feeder.tf).T_world_imu[0], first, atol=1e-9)
    newest = spline.from_message(feeder.splines[-1])
    T_odom_imu = found.T_world_imu[found.t_ns.tolist().index(newest.end_ns)] @ T_base_imu
    np.testing.assert_allclose(newest.at(newest.end_ns).T_world_imu, T_odom_imu, atol=CORRECTION)
    saved = read_tum(f"{bench.call('estimator/save').message}/live.tum")
    np.testing.assert_allclose(saved.T_world_imu, found.T_world_imu @ T_base_imu, atol=1e-4)
    assert "is for 1280x720 images, but these are 640x360" in node.log


def test_rectified_tracks_take_p_and_r_from_a_camera_info_that_may_come_late(bench, expected, tmp_path):
    save_camchain(tmp_path / "mount.yaml", replace(RIG, has_lens=False))
    node = bench.start("estimator", calibration=tmp_path / "mount.yaml")
    feeder, infos = Feeder(bench), bench.publisher(CameraInfo, "/camera/camera_info")
    pinhole, R = Camera("radtan", 640, 360, 200.0, 200.0, 320.0, 180.0), rotations.exp(np.array([0.0, 0.03, 0.0]))
    model, d, k, _, _ = message_fields(RIG)
    info = CameraInfo(width=640, height=360, distortion_model=model, d=d.tolist(), k=k, r=R.ravel())
    info.p = message_fields(Calibration(pinhole))[4]

    def rectified(tracks):
        tracks = replace(tracks, uv_px=pinhole.project(RIG.camera.unproject(tracks.uv_px) @ R.T))
        return to_tracks(tracks, (640, 360), "camera_optical", rectified=True)

    feeder.cloud = rectified
    feeder.send(SIMULATION.tracks[:1], SIMULATION.imu[:10])
    bench.report("estimator", lambda values: infos.publish(CameraInfo()) or feeder.is_idle(values))
    bench.wait(lambda: infos.publish(info) or "camera_info has brought a lens" in node.log, "a fresh start")
    feeder.play(expected)
    assert score(SIMULATION.truth, odometry_poses(feeder.odometry)).ate_m < 0.05
    assert "repaired" not in node.log.lower()


def test_a_slow_solver_costs_frames_but_no_imu_sample_and_every_output_is_inside_tf(bench, camchain, expected):
    node = bench.start("estimator", calibration=camchain, command=slowed(SLOW_SOLVER, 0.2))
    feeder, seen = Feeder(bench), []
    feeder.send(SIMULATION.tracks[:90], SIMULATION.imu)
    bench.report("estimator", feeder.is_idle)
    feeder.send(SIMULATION.tracks[90:], SIMULATION.imu[:0])

    def is_done():
        """Look up each output's stamp, as RViz would, in the TF that was sent before it."""
        outputs = [*feeder.odometry, *feeder.paths, *feeder.clouds, *feeder.splines]
        bench.take()
        if outputs:
            tf_ns = [messages.stamp_ns(link) for link in transforms_in(feeder.tf)]
            seen.append(all(tf_ns[0] <= messages.stamp_ns(output) <= tf_ns[-1] for output in outputs))
        return feeder.newest_ns() > expected.t_ns[-2] + 10_000_000 and feeder.paths and feeder.clouds

    bench.wait(is_done, "the last pose")
    assert seen and all(seen)
    report = bench.report("estimator")
    assert int(report["dropped_frames"]) > 0 and int(report["imu_samples"]) == len(SIMULATION.imu)
    assert "faster than they are solved" in node.log
    assert score(SIMULATION.truth, tf_poses(feeder.tf)).ate_m < 0.2


@pytest.mark.parametrize("side", [-1, 1])
def test_different_clocks_are_named_with_both_stamps_and_give_no_pose(bench, camchain, side):
    node, feeder = bench.start("estimator", calibration=camchain), Feeder(bench)
    period_ns, t_ns = 20_000_000, iter(range(5 * 10**9, 10**12, 20_000_000))

    def stream():
        image_ns = imu_ns = next(t_ns)
        image_ns, imu_ns = (
            (image_ns + SIMULATION.start_ns, imu_ns) if side < 0 else (image_ns, imu_ns + SIMULATION.start_ns)
        )
        imu = replace(SIMULATION.imu[:4], t_ns=imu_ns + np.arange(4) * period_ns // 4)
        feeder.send([replace(SIMULATION.tracks[0], stamp_ns=image_ns)], imu)
        time.sleep(period_ns * 1e-9)
        return next((line for line in node.log.splitlines() if "different clocks" in line), None)

    numbers = [float(number) for number in re.findall(r"(-?[\d.]+) s\b", bench.wait(stream, "the message"))]
    assert numbers[1] - numbers[0] == pytest.approx(numbers[2], abs=0.002)
    assert numbers[2] == pytest.approx(side * 1_700_000_000, abs=30)
    assert not feeder.odometry and not feeder.tf


def test_a_gyro_in_degrees_is_named_with_its_parameter_and_gives_no_pose(bench, camchain):
    node, feeder = bench.start("estimator", calibration=camchain), Feeder(bench)
    feeder.send([], replace(SIMULATION.imu, gyro_rad_s=np.degrees(SIMULATION.imu.gyro_rad_s)))
    for first in range(0, len(SIMULATION.tracks), 20):
        feeder.send(SIMULATION.tracks[first : first + 20], SIMULATION.imu[:0])
        if bench.report("estimator", feeder.is_idle)["level"] == 2:
            break
    assert "[ERROR]" in bench.wait_for_log(node, "-p input.gyro_unit:=deg/s")
    assert not feeder.odometry and not feeder.tf


def test_tracks_of_a_crop_give_no_pose(bench, camchain):
    node, feeder = bench.start("estimator", calibration=camchain), Feeder(bench)
    feeder.send([], SIMULATION.imu)
    for tracks in SIMULATION.tracks:
        feeder.tracks.publish(to_tracks(tracks, (480, 360), "camera_optical"))
    assert "640x360 images, but these are 480x360" in bench.wait_for_log(node, "aspect ratio")
    report = bench.report("estimator")
    assert report["level"] == 2 and "aspect ratio" in report["error.input"] and not feeder.odometry


def test_a_calibration_file_that_is_missing_exits_2_with_its_name(bench, tmp_path):
    node = bench.launch("estimator", calibration=tmp_path / "absent.yaml")
    assert node.process.wait(180) == 2 and "absent.yaml" in node.log


def test_ctrl_c_during_the_first_compile_exits_0_and_nothing_was_subscribed(bench, tmp_path):
    bench.variables = {**bench.variables, "NUMBA_CACHE_DIR": str(tmp_path)}
    node = bench.launch("estimator")
    bench.wait_for_log(node, "Compiling")
    bench.wait(
        lambda: any(status.message == "preparing" for m in bench.heard["/diagnostics"] for status in m.status),
        "diagnostics",
    )
    assert bench.node.count_subscribers("/tracks") == 0
    assert node.stop() == 0
