"""Broken messages on every topic that a node reads, in the middle of a run."""

import array
import json
from dataclasses import replace

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, Imu, PointCloud2
from std_msgs.msg import Float64MultiArray, Int64MultiArray, String
from support.ros import odometry_poses, to_tracks, transforms_in
from tf2_msgs.msg import TFMessage

from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.nodes import cdr, messages, spline
from ct_sfm_ros.nodes.transforms import from_transform, to_transform
from ct_sfm_ros.outputs.camchain import save_camchain
from ct_sfm_ros.simulation import motions, rigs
from ct_sfm_ros.simulation.scoring import score
from ct_sfm_ros.simulation.simulator import simulate
from ct_sfm_ros.spline.spline import Spline
from ct_sfm_ros.streaming.frames import Mount
from ct_sfm_ros.streaming.mapping import camera_text

RIG = rigs.action_rig()
RUN = simulate(motions.free(1, 4.0), RIG, 1, start_ns=1_700_000_000 * 10**9, features=80, range_m=(2, 8))
T_BASE_IMU = rotations.rigid(rotations.exp(np.array([0.0, 3.0, 0.5])), np.array([0.2, 0.1, 0.3]))


def broken_messages(t_ns):
    """Return by topic the messages that are wrong for it. Those in bytes are cut short or garbled."""
    header, nan = messages.to_header(t_ns, "imu_link"), float("nan")
    imu = replace(RUN.imu[:1], t_ns=np.array([t_ns]))
    wild_imu = [replace(imu, gyro_rad_s=np.full((1, 3), value)) for value in (nan, 1e300)]
    lidar = messages.to_landmarks(np.ones((50, 3)), np.zeros((50, 3), np.uint8), header)
    tracks = [to_tracks(replace(RUN.tracks[0], stamp_ns=t_ns), size, "") for size in ((0, 0), (320, 180), (0, 0))]
    tracks[-1].width, tracks[-1].height, tracks[-1].row_step = 2**31, 2**31, 0
    garbled = serialize_message(lidar).replace(b"imu_link", 8 * b"\xff")
    clouds = [PointCloud2(), lidar, *tracks, garbled, garbled[:40]]
    still = Spline.at_identity("split", t_ns - 10**9, t_ns, 0.1, 0.1)
    splines = [
        replace(still, end_ns=t_ns + 10**10),
        still.with_points(still.rotation.points, still.position.points + 1e30),
        Spline.at_identity("split", t_ns + 10**15, t_ns + 10**15 + 10**9, 0.1, 0.1),
    ]
    empty = spline.to_message(still, "odom")
    empty.width, empty.data = 0, array.array("B")
    imus = [*(next(cdr.write_imu(samples, "imu_link")) for samples in wild_imu), serialize_message(Imu())[:40]]
    wheels = Odometry(header=header)
    wheels.twist.twist.linear.x = nan
    unturned = to_transform(t_ns, "base_link", "imu_link", np.eye(4))
    unturned.transform.rotation.w = 0.0
    links = [TFMessage(), TFMessage(transforms=[unturned, to_transform(t_ns, "imu_link", "imu_link", np.eye(4))])]
    jpegs = [CompressedImage(), CompressedImage(header=header, format="jpeg", data=array.array("B", b"\xff\xd8no"))]
    lensless = json.loads(camera_text(RIG, Mount("", np.eye(4), "", np.eye(4), None))) | {"readout_s": None}
    texts = [String(data=text) for text in ("", "[]", "{: ]", "[" * 5000, json.dumps(lensless))]
    hints = [PoseWithCovarianceStamped(header=header), PoseWithCovarianceStamped(), PoseWithCovarianceStamped()]
    hints[-1].pose.pose.position.x = nan
    noise, optical = np.random.default_rng(0).bytes(4 * 60 * 60), messages.to_header(t_ns, "camera_optical")
    depths = [
        Image(header=optical, width=n, height=n, step=4 * n, encoding="32FC1", data=noise[: 4 * n * n])
        for n in (60, 40)
    ]
    return {
        "/camera/image_raw": (Image, [Image(), Image(header=header, width=640, height=360, encoding="mono8")]),
        "/camera/image_raw/compressed": (CompressedImage, jpegs),
        "/camera/camera_info": (CameraInfo, [CameraInfo(), CameraInfo(k=[nan] * 9, distortion_model="?")]),
        "/imu": (Imu, imus),
        "/imu/resampled": (Imu, imus),
        "/imu/resampled/batches": (
            PointCloud2,
            [*clouds, *(messages.write_batch(wild, "") for wild in wild_imu)],
        ),
        "/imu/resampled/wanted": (
            Int64MultiArray,
            [Int64MultiArray(data=data) for data in ([], [2**62, -(2**62)])],
        ),
        "/wheel_odometry": (Odometry, [wheels, serialize_message(wheels)[:60]]),
        "/tracks": (PointCloud2, clouds),
        "/tracks/extra": (PointCloud2, clouds),
        "/tracks/picture": (CompressedImage, jpegs),
        "/spline": (PointCloud2, [empty, *clouds, *(spline.to_message(each, "odom") for each in splines)]),
        "/calibration": (String, texts),
        "/player/calibration": (String, texts),
        "/initialpose": (PoseWithCovarianceStamped, hints),
        "/depth/image_raw": (Image, [Image(), messages.to_image(np.zeros((40, 40), np.uint8), header), *depths]),
        "/depth/camera_info": (CameraInfo, [CameraInfo(k=[nan] * 9, distortion_model="?"), CameraInfo()]),
        "/player/body": (Float64MultiArray, [Float64MultiArray(data=data) for data in ([1.0], [nan] * 8, [0.0] * 8)]),
        "/tf": (TFMessage, links),
        "/tf_static": (TFMessage, links),
    }


def test_no_message_ends_a_node_or_a_run_and_the_map_goes_through_a_filters_odometry(bench, tmp_path):
    save_camchain(tmp_path / "camchain.yaml", RIG)
    parameters = {"calibration": tmp_path / "camchain.yaml", "base_frame": "base_link", "tf_rate_hz": 0, "grid": True}
    names = ("tracker", "imu_buffer", "estimator", "mapper")
    for process in [bench.launch(name, **parameters) for name in names]:
        process.wait_until_ready()
    odometry, tf = bench.listen(Odometry, "odometry"), bench.listen(TFMessage, "/tf")
    bench.listen(PointCloud2, "landmarks")
    latched = ("/tf_static", "/player/calibration", "/player/body")
    senders = {
        topic: bench.publisher(kind, topic, reliable=topic != "/tf", latched=topic in latched)
        for topic, (kind, _) in broken_messages(RUN.start_ns).items()
    }
    senders["/tf_static"].publish(TFMessage(transforms=[to_transform(0, "base_link", "imu_link", T_BASE_IMU)]))
    bench.connect(*(sender for topic, sender in senders.items() if topic != "/tf"))
    read = {topic for name in names for topic, _ in bench.node.get_subscriber_names_and_types_by_node(name, "/")}
    assert read == senders.keys()

    def T_odom_base(t_ns):
        """The filter's, which began elsewhere and drifts."""
        drift = rotations.rigid(rotations.about_z(1.0), np.array([5.0 + 0.02e-9 * (t_ns - RUN.start_ns), 2.0, 0.0]))
        return drift @ RUN.pose(np.array([t_ns]))[0] @ rotations.invert(T_BASE_IMU)

    sent_ns = RUN.start_ns
    for number, first in enumerate(range(0, len(RUN.tracks) - 18, 18)):
        frames = RUN.tracks[first : first + 18]
        if number in (1, 4):  # before the first pose, and after it
            for topic, (_, broken) in broken_messages(frames[0].stamp_ns - 10**7).items():
                for message in broken:
                    senders[topic].publish(message)
            for name, topic in (("estimator", "/imu/resampled/batches"), ("mapper", "/spline"), ("tracker", "image")):
                bench.report(name, lambda values, key=topic: any(k.endswith(f".{key}") for k in values), fresh=False)
        span_ns, sent_ns = (sent_ns, frames[-1].stamp_ns + 10**8), frames[-1].stamp_ns + 10**8
        for t_ns in range(*span_ns, 30_000_000):
            senders["/tf"].publish(TFMessage(transforms=[to_transform(t_ns, "odom", "base_link", T_odom_base(t_ns))]))
        senders["/imu/resampled/batches"].publish(messages.write_batch(RUN.imu.between(*span_ns), "imu_link"))
        for tracks in frames:
            senders["/tracks"].publish(to_tracks(tracks, (640, 360), "camera_optical"))
        if number >= 2:
            due_ns = frames[-1].stamp_ns
            bench.wait(lambda due_ns=due_ns: odometry and messages.stamp_ns(odometry[-1]) > due_ns, "odometry")
        else:
            bench.report("estimator", lambda values: values["queued_frames"] == "0")

    found = odometry_poses(odometry)
    assert np.diff(found.t_ns).max() < 5e7 and found.t_ns[0] < RUN.start_ns + 2.5e9
    assert score(RUN.truth, replace(found, T_world_imu=found.T_world_imu @ T_BASE_IMU)).ate_m < 0.05
    report = bench.report("estimator")
    assert report["state"] == "tracking" and not {"error./tracks", "error./imu/resampled/batches"} & report.keys()

    to_map = [link for link in transforms_in(tf) if link.header.frame_id == "map"]
    assert to_map and max(map(messages.stamp_ns, to_map)) < found.t_ns[-1] + 10**9
    for link in to_map[1:]:
        row = np.abs(found.t_ns - (messages.stamp_ns(link) - 600_000_000)).argmin()
        T_map_base = from_transform(link) @ T_odom_base(int(found.t_ns[row]))
        np.testing.assert_allclose(T_map_base, found.T_world_imu[row], atol=0.02)
