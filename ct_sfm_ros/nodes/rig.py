"""What the estimator node learns of the robot from its parameters, `camera_info` and TF."""

import time
from functools import partial

from sensor_msgs.msg import CameraInfo
from tf2_msgs.msg import TFMessage

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.inputs.calibration.source import CalibrationSource
from ct_sfm_ros.nodes.base import PolledNode
from ct_sfm_ros.nodes.inbox import SILENCE_S, Inbox, Queue
from ct_sfm_ros.nodes.played import PlayedCalibration
from ct_sfm_ros.nodes.silence import silence
from ct_sfm_ros.nodes.transforms import TF_DEPTH, frame_name, from_transform
from ct_sfm_ros.pipeline.streams.frames import FrameTree, Link, Mount
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.settings.inputs import InputSettings

_TF_WAIT_FRAMES = 15  # for the camera's mounting or rectification, before it is taken as unknown


class Rig:
    def __init__(self, node: PolledNode, settings: InputSettings) -> None:
        camera_file = node.path_parameter("calibration", "Calibration file. If empty, camera_info and TF are used.")
        imu_file = node.path_parameter("imu_calibration", "IMU noise file. If empty, a consumer IMU is assumed.")
        self.base_frame = frame_name(node.parameter("base_frame", "", "Frame whose pose is given; empty: the IMU's."))
        self.odom_frame = frame_name(node.parameter("odom_frame", "odom", "The world's frame, with z up."))
        self.tf_rate_hz = node.parameter("tf_rate_hz", 100.0, "Transforms a second; 0 sends none.", 0.0, 1000.0)
        self.imu_frame = self.camera_frame = ""
        self.is_rectified, self._lacks_lens, self._fed_since_s = False, False, 0.0
        self._played = PlayedCalibration(node, imu_file, settings)
        self._node, self._source, self._tree = node, CalibrationSource(camera_file, imu_file, settings), FrameTree()
        self._mount: Mount | None = None
        self._wheel_mountings: dict[str, Array | None] = {}

    def connect(self) -> None:
        self._static = Queue(self._node, TFMessage, "/tf_static", TF_DEPTH, latched=True)
        self._moving = [Queue(self._node, TFMessage, "/tf", TF_DEPTH, reliable=False)]
        self._infos = Inbox(self._node, CameraInfo, "camera/camera_info", 2, may_be_latched=True)

    def _read_tf(self) -> None:
        for queue in (*self._moving, self._static):
            for link in (transform for message in queue.take() for transform in message.transforms):
                found = Link(frame_name(link.header.frame_id), partial(from_transform, link), queue is self._static)
                self._tree[frame_name(link.child_frame_id)], self._mount = found, None

    def mount(self) -> Mount:
        if self._mount is None:
            self._read_tf()
            self._mount = self._tree.mount(self.imu_frame, self.base_frame, self.odom_frame, self.tf_rate_hz > 0)
            self._node.health.hold("mount", self._mount.problem)
            if self._moving:  # /tf is about to carry this node's own poses
                self._moving.pop().close()
        return self._mount

    def wheel_mounting(self, frame: str) -> Array | None:
        """Return T_base_imu for the wheels of a frame: the calibration file's, or else TF's."""
        if (known := self._wheel_mountings.get(frame, self._source.T_base_imu)) is None:
            self._read_tf()
            known = self._wheel_mountings[frame] = self._tree.lookup(frame, self.imu_frame)
        return known

    def calibration(self, size: tuple[int, int] | None, waiting_frames: int) -> Calibration | None:
        """Return the calibration to start with, or None while more of it may come."""
        self._source = self._played.take() or self._source
        if infos := self._infos.take():
            self._source.add_info(infos[-1])
        if not (waiting_frames and self.imu_frame):
            return None
        self._fed_since_s = self._fed_since_s or time.monotonic()
        if not (self._source.has_lens or self._source.has_info or time.monotonic() - self._fed_since_s > SILENCE_S):
            return None
        self._read_tf()
        is_apart = self.camera_frame != self.imu_frame  # one name for both says nothing of the mounting
        T_cam_imu = self._tree.lookup(self.camera_frame, self.imu_frame) if is_apart else None
        findings: list[Finding] = []
        calibration = self._source.calibration(size, T_cam_imu, findings, self.is_rectified)
        lacks_projection = self.is_rectified and not self._source.has_info
        if (calibration.T_cam_imu is None or lacks_projection) and waiting_frames < _TF_WAIT_FRAMES:
            return None
        self._node.health.hold("input", None)
        self._node.health.notice(findings)
        self._lacks_lens = not calibration.has_lens
        return calibration

    def take_late_lens(self) -> bool:
        """Tell, once, that `camera_info` has brought a lens after the estimator started without one."""
        if self._lacks_lens and (infos := self._infos.take()):
            self._source.add_info(infos[-1])
            self._lacks_lens = not self._source.has_lens
            return self._source.has_lens
        return False

    def inspect(self) -> None:
        self._read_tf()
        is_told = self._source.has_lens or self._source.has_info
        quiet = None if is_told else silence(self._node, "the camera driver", self._infos)
        fix = "The lens is estimated from the motion; or name a file with -p calibration:=FILE, or publish camera_info."
        self._node.health.hold("no_lens", quiet and f"There is no calibration. {fix} {quiet}")
