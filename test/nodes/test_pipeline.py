"""The nodes together, from images and a raw IMU to TF."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from rosbags.rosbag2 import Reader, Writer
from rosbags.typesys import Stores, get_typestore
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image, Imu, PointCloud2
from support.ros import complaints, imu_samples, odometry_poses, own_cache, tf_poses
from support.true_run import small_rig
from tf2_msgs.msg import TFMessage

from ct_sfm_ros.benchmark.bench import Bench as Benchmark
from ct_sfm_ros.benchmark.node_costs import AWAITED_TOPICS, NODE_COMMAND, NODES
from ct_sfm_ros.benchmark.nodes import nodes as benchmark_nodes
from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.inputs.calibration.camera_info import from_message
from ct_sfm_ros.inputs.recording import open_recording
from ct_sfm_ros.nodes import cdr, messages
from ct_sfm_ros.outputs.camchain import save_camchain
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.simulation.clip import write_clip
from ct_sfm_ros.simulation.scoring import score


def start_nodes(bench, recording_dir, names=NODES, **parameters):
    files = {"calibration": recording_dir / "camchain.yaml", "imu_calibration": recording_dir / "imu.yaml"}
    nodes = [bench.launch(name, **files, **parameters) for name in names]
    for node in nodes:
        node.wait_until_ready()
    return nodes


@pytest.fixture(scope="module")
def offline(clip_dir, tmp_path_factory):
    tmp_path = tmp_path_factory.mktemp("offline")
    run = [sys.executable, "-m", "ct_sfm_ros.cli", "run", clip_dir, "--out", tmp_path / "out", "--no-refine"]
    subprocess.run(run, check=True, capture_output=True)
    return read_tum(tmp_path / "out/live.tum")


@pytest.mark.parametrize("names", [NODES, ["all_in_one"]], ids=["three", "one"])
def test_slow_playback_with_pauses_agrees_with_ct_sfm_run(bench, clip_dir, offline, names):
    expected, recording = offline, open_recording(clip_dir)
    nodes = start_nodes(bench, clip_dir, names, use_sim_time=True)
    tracks, odometry = bench.listen(PointCloud2, "tracks"), bench.listen(Odometry, "odometry")
    images, samples = bench.publisher(Image, "camera/image_raw"), bench.publisher(Imu, "imu")
    clock = bench.publisher(Clock, "/clock")
    bench.connect(images, samples)

    sent_ns = recording.imu.t_ns[0]
    for count, frame in enumerate(recording.frames(), start=1):
        until_ns = frame.stamp_ns + 150_000_000
        for message in cdr.write_imu(recording.imu.between(sent_ns, until_ns), "imu"):
            samples.publish(message)
        sent_ns = until_ns
        clock.publish(Clock(clock=messages.to_time(until_ns)))
        images.publish(messages.to_image(frame.gray, messages.to_header(frame.stamp_ns, "camera")))
        bench.wait(lambda count=count: len(tracks) == count, "tracks")
        if count % 15 == 0:
            bench.report("estimator", lambda v, count=count: (v["frames"], v["queued_frames"]) == (str(count), "0"))
    bench.wait(lambda: len(odometry) >= len(expected.t_ns) - 1, "the last poses")

    found = odometry_poses(odometry)
    count = len(found.t_ns)  # the resampler holds back the last frame's samples, since it cannot know of the end
    np.testing.assert_allclose(found.t_ns, expected.t_ns[:count], rtol=0, atol=1000)
    np.testing.assert_allclose(found.T_world_imu, expected.T_world_imu[:count], atol=1e-3)
    assert [line for node in nodes for line in complaints(node)] == []


def test_the_player_publishes_the_whole_recording_with_its_calibration_and_a_clock(bench, clip_dir):
    recording = open_recording(clip_dir, duration_s=0.5)
    player = bench.start("player", input=clip_dir, duration_s=0.5, rate=2, wait_for="imu")
    images, infos = bench.listen(Image, "camera/image_raw"), bench.listen(CameraInfo, "camera/camera_info")
    clocks, static = bench.listen(Clock, "/clock"), bench.listen(TFMessage, "/tf_static", latched=True)
    assert bench.report("player")["frames"] == "0"
    samples = bench.listen(Imu, "imu")
    bench.wait(lambda: player.process.poll() == 0, "the end")

    bench.take()
    assert [messages.stamp_ns(image) for image in images] == recording.stamps_ns.tolist()
    assert images[0].data.tobytes() == next(recording.frames()).gray.tobytes()
    imu = imu_samples(samples)
    assert imu.t_ns[-1] > recording.stamps_ns[-1]
    np.testing.assert_array_equal(imu.accel_m_s2, recording.imu.accel_m_s2[: len(imu)])
    info, calibration = infos[0], recording.calibration
    assert from_message(info).camera == calibration.camera
    np.testing.assert_allclose(tf_poses(static).T_world_imu[0] @ calibration.T_cam_imu, np.eye(4), atol=1e-9)
    times_s = [message.clock.sec + 1e-9 * message.clock.nanosec for message in clocks]
    assert np.diff(times_s).min() > 0 and times_s[-1] > 0.5


def test_the_player_finds_a_loggers_offset_hands_it_to_the_nodes_and_remembers_it(bench, tmp_path):
    rig = write_clip(tmp_path / "clip", seconds=8.0, calibration=small_rig()).simulation.calibration
    save_camchain(tmp_path / "lens.yaml", Calibration(rig.camera))
    table = np.loadtxt(tmp_path / "clip/imu.csv", delimiter=",", skiprows=1) + 1000 * np.eye(7)[0]
    np.savetxt(tmp_path / "log.csv", table, "%.6f", ",", header="t,gx,gy,gz,ax,ay,az", comments="")
    files = {
        "input": tmp_path / "clip/video.mp4",
        "imu_log": tmp_path / "log.csv",
        "calibration": tmp_path / "lens.yaml",
    }
    bench.variables = bench.variables | own_cache(tmp_path)
    nodes, player = bench.launch("all_in_one"), bench.launch("player", **files)
    report = bench.report("estimator", lambda values: values["state"] == "tracking")
    assert float(report["time_offset_s"]) == pytest.approx(1000 + rig.time_offset_s, abs=0.006)
    assert "Tracking: 50 %" in player.log and "Nothing has arrived" not in nodes.log
    again = bench.start("player", **files, wait_for="nobody")
    assert "found earlier" in again.log and "Tracking" not in again.log


def test_the_player_reads_the_bags_topic_that_it_is_remapped_to(bench, clip_dir, tmp_path):
    convert = [sys.executable, "-m", "ct_sfm_ros.cli", "convert", clip_dir, "--out", tmp_path / "one"]
    subprocess.run(convert, check=True, capture_output=True)
    with Reader(tmp_path / "one") as one, Writer(tmp_path / "two", version=8) as two:
        for source in one.connections:
            is_image = source.msgtype.endswith("Image")
            for topic, skipped in (("/left", 0), ("/right", 114)) if is_image else ((source.topic, 0),):
                target = two.add_connection(topic, source.msgtype, typestore=get_typestore(Stores.ROS2_HUMBLE))
                for _, t_ns, data in list(one.messages([source]))[skipped:]:
                    two.write(target, t_ns, data)
    remaps = "-r", "camera/image_raw:=/right", "-r", "imu:=/elsewhere"
    player = bench.launch(
        "player", *remaps, input=tmp_path / "two", calibration=clip_dir / "camchain.yaml", wait_for=""
    )
    bench.wait_for_log(player, "Played 6 frames")


def test_the_demonstration_loops(bench):
    bench.start("player", demo=True, duration_s=0.2, loop=True, color=True, wait_for="camera/image_raw")
    images = bench.listen(Image, "camera/image_raw")
    bench.wait(lambda: len(images) >= 12, "two passes")
    assert images[:6] == images[6:12] and images[0].encoding == "rgb8"


def test_a_player_with_nothing_to_play_exits_2(bench, tmp_path):
    player = bench.launch("player", input=tmp_path / "absent.mp4")
    assert player.process.wait(180) == 2 and "absent.mp4" in player.log


@pytest.fixture
def hosts(bench):
    """Two network namespaces, joined by one cable and to nothing else."""
    names = [f"ct_sfm_{role}_{os.getpid()}" for role in ("robot", "ground")]

    def ip(arguments):
        return subprocess.run(["ip", *arguments.split()], check=True, capture_output=True).stdout

    with ExitStack() as stack:
        for name in names:
            if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", name], capture_output=True).returncode:
                pytest.skip("network namespaces need root and iproute2")
            stack.callback(ip, f"netns delete {name}")
        ip(f"-n {names[0]} link add cable type veth peer name cable netns {names[1]}")
        for number, name in enumerate(names, start=1):
            for step in (f"address add 192.0.2.{number}/24 dev cable", "link set lo up", "link set cable up"):
                ip(f"-n {name} {step}")
        for name in names:  # Fast DDS looks for interfaces once, and the kernel reports a carrier up to 1 s late
            bench.wait(lambda name=name: b"state UP" in ip(f"-n {name} link show cable"), "the cable")
        yield *names, lambda: json.loads(ip(f"-n {names[0]} -s -j link show cable"))[0]["stats64"]["tx"]["bytes"]


def test_a_ground_station_estimates_from_tracks_that_cross_a_network(hosts, bench, clip_dir, tmp_path):
    robot, ground, bytes_sent = hosts
    profiles = {name: "" for name in bench.variables if name.endswith("PROFILES_FILE")}
    across = {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
        "ROS_LOCALHOST_ONLY": "0",
        "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",
    }
    bench.variables = bench.variables | profiles | across  # UDP only, since the two would share their memory

    def launch(host, name, **parameters):
        command = ("ip", "netns", "exec", host, *NODE_COMMAND)
        return bench.launch(name, command=command, calibration=clip_dir / "camchain.yaml", **parameters)

    nodes = [launch(robot, "tracker"), launch(robot, "imu_buffer"), launch(ground, "estimator")]
    probe = launch(ground, "probe", out=tmp_path / "probe.json")
    for node in (*nodes, probe):
        node.wait_until_ready()
    player = launch(robot, "player", input=clip_dir, rate=0.4, wait_for=AWAITED_TOPICS)
    player.wait_until_ready()
    before = bytes_sent()
    bench.wait(lambda: player.process.poll() == 0, "the end")
    sent = bytes_sent() - before
    bench.wait(lambda: probe.process.poll() == 0, "the last pose")

    seen = json.loads((tmp_path / "probe.json").read_text())
    print(f"{sent / 4e3:.0f} kB for each second of the recording")
    assert len(seen["poses"]) > 20 and seen["diagnostics"]["estimator"]["state"] in ("tracking", "stalled")
    assert 100e3 < sent / 4.0 < 500e3, "the images, at 7 MB/s, must stay on the robot"


@pytest.mark.realtime
def test_the_benchmark_measures_every_set_up_beside_the_peer(clip_dir):
    peer = [sys.executable, "-c", "print('cpu_ms_per_frame 20')"]
    costs, delays = (table.to_json()["rows"] for table in benchmark_nodes(Benchmark(clip_dir, peer), repeats=1))
    print(costs, delays)
    assert [row["Set-up"] for row in costs[3:]] == [f"{node} alone" for node in NODES]
    assert costs[0]["Ms a frame"] == pytest.approx(sum(row["Ms a frame"] for row in costs[3:]))
    for row in costs:
        assert row["Share of the peer's"] == row["Ms a frame"] / 20 > 0 and row["Peak memory, MB"] > 20
    for row in delays:
        assert row["Frames"] == 120 and row["Fewest poses"] > 0 and row["Most dropped"] >= 0
        assert 0 < row["Median, ms"] <= row["99th percentile"] <= row["Most"] and row["99th over median"] >= 1


@pytest.mark.realtime
def test_an_rc_car_is_followed_at_real_speed(bench, data_dir):
    start_nodes(bench, data_dir / "rccar")
    tf, clouds = bench.listen(TFMessage, "/tf"), bench.listen(PointCloud2, "landmarks")
    player = bench.launch("player", input=data_dir / "rccar")
    bench.wait(lambda: player.process.poll() == 0, "the end")
    report = bench.report("estimator", lambda values: values["queued_frames"] == "0")

    poses = tf_poses(tf)
    found = score(read_tum(data_dir / "rccar/groundtruth.tum"), poses)
    rate_hz = (len(poses.t_ns) - 1) / (poses.t_ns[-1] - poses.t_ns[0]) * 1e9
    print(found, rate_hz, clouds[-1].width, report)
    assert found.ate_m < 0.25 and found.coverage > 0.75
    assert rate_hz > 90 and clouds[-1].width > 50
