"""Bags written with rosbags directly, so that the reader is not tested against our own writer."""

from fractions import Fraction

import av
import numpy as np
from rosbags import rosbag1, rosbag2
from support.recordings import CAMERA, FRAME_NS, HEIGHT, T_CAM_IMU, UNIX_NS, WIDTH, imu_samples, picture

from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.inputs.bag.storage import typestore


class Messages:
    """Collects (topic, message) in the order of recording."""

    def __init__(self, is_ros1=False):
        self.is_ros1, self.store, self.entries = is_ros1, typestore(is_ros1), []

    def make(self, name, *fields):
        return self.store.types[name.replace("/", "/msg/")](*fields)

    def header(self, stamp_ns, frame):
        stamp = self.make("builtin_interfaces/Time", *divmod(int(stamp_ns), 10**9))
        return self.make("std_msgs/Header", *[0] * self.is_ros1, stamp, frame)

    def vector(self, xyz):
        return self.make("geometry_msgs/Vector3", *xyz)

    def image(self, topic, stamp_ns, pixels, encoding="mono8", frame="optical"):
        layout = *pixels.shape[:2], encoding, 0, pixels[0].nbytes, pixels.view(np.uint8).ravel()
        self.entries.append((topic, self.make("sensor_msgs/Image", self.header(stamp_ns, frame), *layout)))

    def compressed(self, topic, stamp_ns, data):
        fields = self.header(stamp_ns, "optical"), "jpeg", np.frombuffer(data, np.uint8)
        self.entries.append((topic, self.make("sensor_msgs/CompressedImage", *fields)))

    def video(self, topic, type_name, encoder, indices=range(40), b_frames=0):
        """Add a stream's packets in the order of encoding, each with the stamp of its own frame."""
        codec = av.CodecContext.create(encoder, "w")
        codec.width, codec.height, codec.pix_fmt, codec.time_base = WIDTH, HEIGHT, "yuv420p", Fraction(1, 20)
        options = f"keyint=8:scenecut=0:open-gop=0:bframes={b_frames}:b-adapt=0"
        codec.options = {"crf": "8", "x264-params": options, "x265-params": f"{options}:log-level=none:pools=none"}
        frames = [
            av.VideoFrame.from_ndarray(
                np.vstack((picture(k), np.full((HEIGHT // 2, WIDTH), 128, np.uint8))), format="yuv420p"
            )
            for k in indices
        ]
        for frame, index in zip(frames, indices, strict=True):
            frame.pts = index
        for packet in (packet for frame in (*frames, None) for packet in codec.encode(frame)):
            header, data = (
                self.header(UNIX_NS + packet.pts * FRAME_NS, "optical"),
                np.frombuffer(bytes(packet), np.uint8),
            )
            fields = {
                "sensor_msgs/CompressedImage": (header, f"h{encoder[-3:]}", data),
                "foxglove_msgs/CompressedVideo": (header.stamp, "optical", data, f"h{encoder[-3:]}"),
                "ffmpeg_image_transport_msgs/FFMPEGPacket": (
                    header,
                    WIDTH,
                    HEIGHT,
                    encoder,
                    packet.pts,
                    0,
                    False,
                    data,
                ),
            }
            self.entries.append((topic, self.make(type_name, *fields[type_name])))
        return self

    def imu(self, topic, samples):
        none, level = np.zeros(9), self.make("geometry_msgs/Quaternion", 0, 0, 0, 1)
        for t_ns, gyro, accel in zip(samples.t_ns, samples.gyro_rad_s, samples.accel_m_s2, strict=True):
            fields = self.header(t_ns, "/imu_link"), level, none, self.vector(gyro), none, self.vector(accel), none
            self.entries.append((topic, self.make("sensor_msgs/Imu", *fields)))

    def info(self, topic, camera=CAMERA, focal_scale=1.0, shift_m=0.0):
        K = np.array([[camera.fx * focal_scale, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1]])
        P = np.array([70.0, 0, 48, 70.0 * shift_m, 0, 70, 32, 0, 0, 0, 1, 0])
        roi = self.make("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
        fields = camera.height, camera.width, "plumb_bob", np.array(camera.distortion), K.ravel(), np.eye(3).ravel(), P
        self.entries.append((topic, self.make("sensor_msgs/CameraInfo", self.header(0, "optical"), *fields, 0, 0, roi)))

    def transform(self, T):
        turn = self.make("geometry_msgs/Quaternion", *rotations.to_xyzw(T[:3, :3]))
        return self.make("geometry_msgs/Transform", self.vector(T[:3, 3]), turn)

    def static(self, parent, child, T_parent_child):
        pose = self.transform(T_parent_child)
        stamped = self.make("geometry_msgs/TransformStamped", self.header(0, parent), child, pose)
        self.entries.append(("/tf_static", self.make("tf2_msgs/TFMessage", [stamped])))

    def rig(self, indices=range(40), topic="/camera/image_raw"):
        """Add a whole rig, whose camera and IMU both hang from a base frame."""
        T_base_cam = rotations.rigid(rotations.exp(np.array([1.0, 0.2, 0.0])), np.array([0.3, 0.0, 0.1]))
        self.static("base", "optical", T_base_cam)
        self.static("base", "imu_link", T_base_cam @ T_CAM_IMU)
        self.info("/camera/camera_info")
        imu = imu_samples(len(indices) / 20, start_ns=UNIX_NS)
        for k, index in enumerate(indices):
            self.imu("/imu", imu[10 * k : 10 * k + 10])
            self.image(topic, UNIX_NS + index * FRAME_NS, picture(index))
        return self

    def write(self, path, storage="mcap", compression=None, rows=slice(None), image_tail=b""):
        """Write with receive times that have nothing to do with the stamps."""
        if self.is_ros1:
            writer, serialize = rosbag1.Writer(path), self.store.serialize_ros1
            writer.chunk_threshold = 40_000
            if compression:
                writer.set_compression(writer.CompressionFormat[compression])
        else:
            writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage.upper()])
            serialize = self.store.serialize_cdr
            if compression:
                writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
        with writer:
            links = {}
            for k, (topic, message) in list(enumerate(self.entries))[rows]:
                if topic not in links:
                    links[topic] = writer.add_connection(topic, message.__msgtype__, typestore=self.store)
                data = bytes(serialize(message, message.__msgtype__)) + image_tail * hasattr(message, "step")
                writer.write(links[topic], 10**9 + k, data)
        return path
