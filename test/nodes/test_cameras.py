"""The nodes with several cameras."""

import array
import heapq
import json
import time
from dataclasses import replace

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, Image, Imu
from support.driver import launch_live
from support.recordings import PAIR, write_folder, write_video
from support.ros import complaints, odometry_poses, tf_poses, transforms_in
from tf2_msgs.msg import TFMessage

from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.geometry.rotations import invert, rigid
from ct_sfm_ros.inputs.calibration.load import load_calibration
from ct_sfm_ros.inputs.recording import open_recording
from ct_sfm_ros.nodes import cdr, messages
from ct_sfm_ros.nodes.channel import to_info
from ct_sfm_ros.nodes.tape import recorded_tape
from ct_sfm_ros.nodes.transforms import to_transform
from ct_sfm_ros.outputs.camchain import save_camchain
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.simulation.clip import courtyard_clip
from ct_sfm_ros.simulation.motions import Motion
from ct_sfm_ros.simulation.rigs import action_rig
from ct_sfm_ros.simulation.scoring import score

BASELINE_M = 0.2
T_RIGHT_LEFT = rigid(np.eye(3), np.array([-BASELINE_M, 0.0, 0.0]))
LEFT = replace(
    action_rig(), camera=Camera("radtan", 320, 200, 190.0, 190.0, 159.5, 99.5), readout_s=0.0, time_offset_s=0.0
)
RIGHT = replace(LEFT, T_cam_imu=T_RIGHT_LEFT @ LEFT.T_cam_imu)
PLAYED = "/camera/image_raw,/camera1/image_raw"


@pytest.fixture(scope="module")
def walk():
    """Return the clip, and each instant's two frames."""
    left = courtyard_clip(1.5, calibration=LEFT)
    motion = left.simulation.motion
    moved = Motion(motion.duration_s, lambda t_s: motion.T_world_cam(t_s) @ invert(T_RIGHT_LEFT))
    right = replace(left, simulation=replace(left.simulation, motion=moved, calibration=RIGHT))
    return left, list(zip(left.frames(), right.frames(), strict=True))


def drive(bench, walk, publishers, send, cameras=2):
    """Send the IMU and, through `send`, each instant's images. Check the poses, and return the saved rig."""
    clip, instants = walk
    odometry, samples = bench.listen(Odometry, "odometry"), bench.publisher(Imu, "imu")
    bench.connect(samples, *publishers)
    imu, sent_ns = clip.simulation.imu, clip.simulation.imu.t_ns[0]
    for count, frames in enumerate(instants, 1):
        for message in cdr.write_imu(imu.between(sent_ns, sent_ns := frames[0].stamp_ns + 10**8), "imu_link"):
            samples.publish(message)
        send(*frames)
        if count % 8 == 0:
            bench.report(
                "estimator", lambda seen, n=cameras * count: (seen["frames"], seen["queued_frames"]) == (str(n), "0")
            )
    bench.wait(lambda: len(odometry) > 30, "poses")
    poses = odometry_poses(odometry)
    assert poses.t_ns[0] < 0.5e9 and score(clip.truth, poses).ate_m < 0.02
    assert bench.call("estimator/save").success
    assert json.loads((bench.folder / "ct_sfm_results/summary.json").read_text())["cameras"] == cameras
    return load_calibration(bench.folder / "ct_sfm_results/camchain.yaml", all_cameras=True)


def baseline_m(rig):
    return -(rig.more_cameras[0].T_cam_imu @ invert(rig.T_cam_imu))[0, 3]


@pytest.fixture(autouse=True)
def saves_beside_the_logs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("topics", "shifts_m", "frames", "one_process"),
    [
        ("/camera/infra1/image_rect_raw,/camera/infra2/image_rect_raw", (0.0, -BASELINE_M), ("left", "left"), "true"),
        pytest.param(
            "/oak/left/image_raw,/oak/right/image_raw",
            (-BASELINE_M, 0.0),
            ("left", "right"),
            "false",
            marks=pytest.mark.long,
        ),
    ],
    ids=["RealSense", "OAK"],
)
def test_a_drivers_pair_needs_no_file(bench, walk, topics, shifts_m, frames, one_process):
    launch_live(bench, {"image_topic": topics, "one_process": one_process})
    static = TFMessage(transforms=[to_transform(0, "left", "imu_link", LEFT.T_cam_imu)])
    bench.publisher(TFMessage, "/tf_static", latched=True).publish(static)
    images = [bench.publisher(Image, topic) for topic in topics.split(",")]
    infos = [bench.publisher(CameraInfo, each.topic_name.rpartition("/")[0] + "/camera_info") for each in images]

    def send(*pair):
        for frame, image_topic, info_topic, shift_m, name in zip(pair, images, infos, shifts_m, frames, strict=True):
            info = to_info(LEFT)
            info.header, info.p[3] = messages.to_header(frame.stamp_ns, name), LEFT.camera.fx * shift_m
            info_topic.publish(info)
            image_topic.publish(messages.to_image(frame.gray, info.header))

    assert baseline_m(drive(bench, walk, [*images, *infos], send)) == pytest.approx(BASELINE_M, rel=0.02)


@pytest.mark.long
def test_the_halves_of_one_topic_are_two_cameras(bench, walk, tmp_path):
    save_camchain(tmp_path / "pair.yaml", replace(LEFT, more_cameras=(RIGHT,)))
    nodes = launch_live(
        bench, {"image_topic": "/both", "side_by_side": "true", "calibration": str(tmp_path / "pair.yaml")}
    )
    both = bench.publisher(Image, "/both")

    def send(left, right):
        both.publish(messages.to_image(np.hstack([left.gray, right.gray]), messages.to_header(left.stamp_ns, "usb")))

    assert baseline_m(drive(bench, walk, [both], send)) == pytest.approx(BASELINE_M, rel=0.02)
    assert [line for node in nodes.values() for line in complaints(node)] == []


@pytest.mark.long
def test_a_depth_camera_gives_the_scale_at_once(bench, walk, tmp_path):
    save_camchain(tmp_path / "left.yaml", LEFT)
    arguments = {"depth_topic": "/d/image", "one_process": "true", "calibration": str(tmp_path / "left.yaml")}
    (node,) = launch_live(bench, arguments).values()
    images, depths = bench.publisher(Image, "camera/image_raw"), bench.publisher(Image, "/d/image")
    infos, film = bench.publisher(CameraInfo, "/d/camera_info"), walk[0].depth()
    z_m = {frame.stamp_ns: frame.z_m for frame in film.frames()}

    def send(left, _):
        header = messages.to_header(left.stamp_ns, "optical")
        if left.stamp_ns in z_m:
            infos.publish(to_info(film.calibration))
            data = array.array("B", z_m[left.stamp_ns].tobytes())
            depths.publish(Image(header=header, height=120, width=160, encoding="32FC1", step=640, data=data))
        images.publish(messages.to_image(left.gray, header))

    drive(bench, walk, [images, depths, infos], send, cameras=1)
    assert complaints(node) == []


def test_the_player_sends_a_further_camera_and_its_frame_only_when_asked(bench, tmp_path):
    write_video(write_folder(tmp_path / "in", calibration=PAIR) / "cam1.mp4", range(20))
    player = bench.start("player", input=tmp_path / "in", rate=4, wait_for="imu")
    static = bench.listen(TFMessage, "/tf_static", latched=True)
    bench.wait(lambda: static, "the first camera's frame")
    assert [sent.child_frame_id for sent in transforms_in(static)] == ["camera_optical"]
    images = bench.listen(Image, "camera1/image_raw")
    bench.listen(Imu, "imu")
    bench.wait_for_log(player, "Played 60 frames")
    assert [messages.stamp_ns(image) for image in images] == [k * 50_000_000 for k in range(20)]
    np.testing.assert_allclose(tf_poses(static).T_world_imu[-1] @ PAIR.more_cameras[0].T_cam_imu, np.eye(4), atol=1e-9)


def start(bench, folder):
    files = {"calibration": str(folder / "camchain.yaml")}
    files |= {"imu_calibration": str(folder / "imu.yaml")} if (folder / "imu.yaml").exists() else {}
    nodes = launch_live(bench, {"image_topic": PLAYED, **files})
    return nodes, bench.listen(TFMessage, "/tf"), bench.listen(Odometry, "odometry")


def paced(bench, folder):
    """Stand in for the player on a busy machine, by waiting while the poses lag. Yield the time that is reached."""
    recording, odometry, samples = open_recording(folder), bench.heard["odometry"], bench.publisher(Imu, "imu")
    images = [bench.publisher(Image, topic) for topic in PLAYED.split(",")]
    bench.connect(samples, *images)
    tape = recorded_tape(recording, Settings(), print, cameras=2)

    def due(camera, film):
        return ((tape.due_ns(frame.stamp_ns, camera), camera, frame) for frame in film.frames())

    sent_ns, given_up_ns = recording.imu.t_ns[0], 0
    for now_ns, camera, frame in heapq.merge(due(0, recording), due(1, recording.more_films[0])):
        for message in cdr.write_imu(recording.imu.between(sent_ns, sent_ns := now_ns), "imu"):
            samples.publish(message)
        images[camera].publish(messages.to_image(frame.gray, messages.to_header(frame.stamp_ns, f"camera{camera}")))
        until_s = time.monotonic() + 2.0
        while now_ns - max(messages.stamp_ns(odometry[-1]) if odometry else 0, given_up_ns) > 0.2e9:
            bench.take()
            time.sleep(0.005)
            given_up_ns = now_ns if time.monotonic() > until_s else given_up_ns
        yield now_ns


@pytest.mark.long
@pytest.mark.parametrize("is_paced", [False, True], ids=["real_speed", "paced"])
@pytest.mark.parametrize(("name", "live_m"), [("euroc_stereo", 0.007), ("two_cameras", 0.19)])
def test_two_cameras_are_followed_with_no_dropped_frame(bench, data_dir, name, live_m, is_paced):
    nodes, tf, odometry = start(bench, data_dir / name)
    idle_s = {name: node.cpu_s() for name, node in nodes.items()}
    if is_paced:
        list(paced(bench, data_dir / name))
    else:
        bench.wait_for_log(
            bench.launch("player", input=data_dir / name, more_image_topics=PLAYED.split(",")[1]), "Played"
        )
    bench.report("estimator", lambda seen: seen["queued_frames"] == "0")
    dropped = {name: int(bench.report(name)["dropped_frames"]) for name in ("tracker", "tracker1", "estimator")}
    cpu_s = {name: round(node.cpu_s() - idle_s[name], 1) for name, node in nodes.items()}
    truth = read_tum(data_dir / name / "groundtruth.tum")
    on_tf, solved = score(truth, tf_poses(tf)), score(truth, odometry_poses(odometry))
    print(
        f"\n{name}: dropped {dropped}, CPU s {cpu_s}\nTF {on_tf}\nodometry {solved}",
        *complaints(nodes["estimator"]),
        sep="\n",
    )
    assert not any(dropped.values()) and on_tf.ate_m < 2 * live_m and on_tf.coverage > 0.9


@pytest.mark.long
@pytest.mark.parametrize(("killed", "kind"), [("tracker", "warning.no_tracks"), ("tracker1", "warning.no_tracks1")])
def test_a_tracker_that_is_killed_is_named_and_the_pose_goes_on(bench, data_dir, killed, kind):
    nodes, tf, _ = start(bench, data_dir / "euroc_stereo")
    for now_ns in paced(bench, data_dir / "euroc_stereo"):
        if now_ns > 8e9 and nodes[killed] in bench.processes:
            bench.processes.remove(nodes[killed])
            nodes[killed].process.kill()
    assert f"the {killed} node" in bench.report("estimator", lambda seen: kind in seen)[kind]
    assert f"cam{killed[7:] or 0} has sent nothing" in nodes["estimator"].log
    poses = tf_poses(tf)
    found, gap_s = score(read_tum(data_dir / "euroc_stereo/groundtruth.tum"), poses), np.diff(poses.t_ns).max() * 1e-9
    print(f"\n{found}, longest step of TF {gap_s:.3f} s", *complaints(nodes["estimator"]), sep="\n")
    assert found.ate_m < 0.03 and found.coverage > 0.9 and gap_s < 0.1
