"""What the estimator node learns of the robot from its parameters, `camera_info` and TF."""

import time
from dataclasses import dataclass, replace
from functools import partial

from sensor_msgs.msg import CameraInfo

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.inputs.calibration.camera_info import from_message
from ct_sfm_ros.inputs.calibration.source import ANY_SIZE, CalibrationSource, Feed
from ct_sfm_ros.nodes.base import PolledNode
from ct_sfm_ros.nodes.camera_info import InfoReceiver
from ct_sfm_ros.nodes.camera_topics import declare_cameras
from ct_sfm_ros.nodes.depth import DepthReceiver
from ct_sfm_ros.nodes.inbox import SILENCE_S
from ct_sfm_ros.nodes.played import PlayedCalibration
from ct_sfm_ros.nodes.silence import watch_silence
from ct_sfm_ros.nodes.tf_listener import TfListener
from ct_sfm_ros.nodes.transforms import frame_name
from ct_sfm_ros.sensors import Calibration, DepthFrame
from ct_sfm_ros.settings.inputs import InputSettings
from ct_sfm_ros.streaming.estimation import Estimation
from ct_sfm_ros.streaming.frames import FrameTree, Mount

_TF_WAIT_FRAMES = 15  # for the camera's mounting or rectification, before it is taken as unknown
_LOOK_PERIOD_S = 0.2  # for what is still missing, once the estimator runs or while no data flow
_COUNT_PERIOD_S = 0.1


@dataclass(frozen=True)
class Heard:
    """What a camera's tracks say of its images."""

    frame: str = ""
    is_rectified: bool = False


class Robot:
    def __init__(self, node: PolledNode, settings: InputSettings) -> None:
        camera_file = node.path_parameter("calibration", "Calibration file. If empty, camera_info and TF are used.")
        imu_file = node.path_parameter("imu_calibration", "IMU noise file. If empty, a consumer IMU is assumed.")
        self.base_frame = frame_name(node.parameter("base_frame", "", "Frame whose pose is given; empty: the IMU's."))
        self.odom_frame = frame_name(node.parameter("odom_frame", "odom", "The world's frame, with z up."))
        self.tf_rate_hz = node.parameter("tf_rate_hz", 100.0, "Transforms a second; 0 sends none.", 0.0, 1000.0)
        self.cameras, self._heard = declare_cameras(node), dict[int, Heard]()
        self._has_depth = node.parameter("depth", False, "Take the scale from depth/image_raw too.")
        self.imu_frame, self._fed_since_s, self._look_due_s = "", 0.0, 0.0
        self._played = PlayedCalibration(node, imu_file, settings)
        self._node, self._source, self._tree = node, CalibrationSource(camera_file, imu_file, settings), FrameTree()
        self._tf_topic, self._is_tf_wanted, self._count_due_s = node.resolve_topic_name("/tf"), False, 0.0
        self._mount: Mount | None = None
        self._of_depth: Calibration | None = None
        self._wheel_mountings: dict[str, Array] = {}
        self._lacks_wheel_mounting = self._is_mounted = False
        self.start_afresh()

    def connect(self) -> None:
        self._tf = TfListener(self._node, self._tree)
        self._infos = [InfoReceiver(self._node, camera.info) for camera in self.cameras]
        self._depth = DepthReceiver(self._node, self._tree) if self._has_depth else None

    def is_tf_wanted(self) -> bool:
        """Tell whether another node subscribes to /tf."""
        if self.tf_rate_hz and (now_s := time.monotonic()) >= self._count_due_s:
            self._count_due_s = now_s + _COUNT_PERIOD_S
            self._is_tf_wanted = self._node.count_subscribers(self._tf_topic) > self._tf.is_following
        return self._is_tf_wanted

    def add_depth(self, estimation: Estimation) -> None:
        """Hand over the depth images, once their lens and mounting are known."""
        if self._depth is None or not (images := self._depth.take()):
            return
        if self._of_depth is None:
            self._read_tf()
            self._of_depth = self._depth.against_first(self._first.frame)
        if (own := self._of_depth) is not None:
            frames = self._node.health.sift("depth images", lambda image: DepthFrame(image[0], image[1]()), images)
            estimation.worker.depth.extend((frame, own) for frame in frames)
            self._of_depth = own if frames else None  # they may have changed their size

    def hear(self, camera: int, frame_id: str, is_rectified: bool) -> None:
        self._heard[camera] = Heard(frame_name(frame_id) or self._heard.get(camera, Heard()).frame, is_rectified)

    def start_afresh(self) -> None:
        self._stated: Calibration | None = None  # what the estimator has been given
        self._of_depth = None
        self._fits_images = self._is_whole = self._has_lenses = False

    def mount(self) -> Mount:
        if self._mount is None:
            self._tf.read()
            frames = self.imu_frame, self.base_frame, self.odom_frame
            self._mount = self._tree.mount(*frames, self.tf_rate_hz > 0, self._first.frame, self._source.T_base_imu)
            self._node.health.hold("mount", self._mount.problem)
            self._is_mounted = True
            if self._mount.tf_frame is not None:
                self._tf.own_links.add((self.odom_frame, self._mount.tf_frame))
        return self._mount

    def wheel_mounting(self, frame: str) -> Array | None:
        """Return T_base_imu for the wheels of a frame: the calibration file's, or else TF's."""
        if (known := self._wheel_mountings.get(frame, self._source.T_base_imu)) is None:
            self._read_tf()
            if (known := self._tree.lookup(frame, self.imu_frame)) is not None:
                self._wheel_mountings[frame] = known
        self._lacks_wheel_mounting = known is None
        return known

    def calibrate(self, estimation: Estimation) -> None:
        """Give the estimator a calibration as soon as it can use one, and again when more of it has come."""
        if self._is_whole:
            return
        worker = estimation.worker
        is_pressing = (worker.frames and not self._fits_images) or (estimation.is_on_wheels and not worker.is_started)
        if (now_s := time.monotonic()) >= self._look_due_s:
            self._look_due_s = now_s + _LOOK_PERIOD_S
            self._infos[0].look_beside_images()
        elif not is_pressing:
            return
        self._source = self._played.take() or self._source
        for camera, infos in enumerate(self._infos):
            infos.take(partial(self._add_info, camera))
        if not self.imu_frame:
            return
        try:
            if worker.frames or self._fits_images:
                self._fit_images(estimation)
        except InputError as error:
            self._node.health.hold("input", str(error), "error")
            self._fits_images = False
            if worker.is_started or estimation.is_on_wheels:
                worker.frames.start_with_newest(0)  # the wheels go on alone
        if estimation.is_on_wheels and not worker.is_started:
            size = None if self._source.has_lens else ANY_SIZE
            self._state(estimation, self._source.calibration(size, None, [], further=self._feeds(estimation)))

    def inspect(self, is_calibrated: bool) -> None:
        self._read_tf()
        self._is_whole |= is_calibrated and self._fits_images and self._has_lenses
        lacks_base = self.base_frame and self._source.T_base_imu is None and self._T_base_imu() is None
        lacks_link = bool(lacks_base) or self._lacks_wheel_mounting or not self._is_whole
        if self._depth is not None:
            self._depth.inspect()
            lacks_link |= self._of_depth is None
        has_others = self._node.count_publishers("/tf") > 1
        self._tf.follow_motion(not self._is_mounted or (lacks_link and has_others))
        if self._source.has_lens or self._source.has_info():
            self._node.health.hold("no_lens", None)
            return
        fix = "The lens is estimated from the motion; or name a file with -p calibration:=FILE, or publish camera_info."
        preface = f"There is no calibration. {fix} "
        watch_silence(self._node, "no_lens", "the camera driver", *self._infos[0].inboxes, preface=preface)

    @property
    def _lacks_projection(self) -> bool:
        return any(own.is_rectified and not self._source.has_info(camera) for camera, own in self._heard.items())

    @property
    def _first(self) -> Heard:
        return self._heard.get(0, Heard())

    def _T_base_imu(self) -> Array | None:
        return self._tree.lookup(self.base_frame, self.imu_frame)

    def _read_tf(self) -> None:
        if self._tf.read():
            self._mount = None

    def _add_info(self, camera: int, topic: str, info: CameraInfo) -> None:
        if not (camera or self._source.has_lens):
            from_message(info)  # refuses a broken one, which beside a known lens does no harm
        if info.k[0] or not self._source.has_info(camera):
            self._source.add_info(info, camera, topic if len(self.cameras) > 1 else "")

    def _T_frame(self, frame: str, other: str) -> Array | None:
        return self._tree.lookup(frame, other) if frame != other else None  # one name for both says nothing

    def _feeds(self, estimation: Estimation) -> list[Feed]:
        feeds, first_frame = [], self._first.frame
        for camera in range(1, len(self.cameras)):
            own = self._heard.get(camera, Heard())
            T_cam_imu = self._T_frame(own.frame, self.imu_frame) if own.frame != first_frame else None
            size = estimation.image_sizes.get(camera)
            feeds.append(Feed(size, own.is_rectified, T_cam_imu, self._T_frame(own.frame, first_frame)))
        return feeds

    def _fit_images(self, estimation: Estimation) -> None:
        source, findings = self._source, list[Finding]()
        self._fed_since_s = self._fed_since_s or time.monotonic()
        may_wait = not (estimation.is_on_wheels or estimation.worker.is_started)
        if may_wait and not (source.has_lens or source.has_info() or time.monotonic() - self._fed_since_s > SILENCE_S):
            return
        self._read_tf()
        first, T_cam_imu = self._first, self._T_frame(self._first.frame, self.imu_frame)
        size = estimation.image_sizes.get(0, None if source.has_lens else ANY_SIZE)
        calibration = source.calibration(size, T_cam_imu, findings, first.is_rectified, self._feeds(estimation))
        is_lacking = self._lacks_projection or any(own.T_cam_imu is None for own in calibration.cameras)
        is_lacking |= not all(own.has_lens for own in calibration.more_cameras)
        if may_wait and is_lacking and len(estimation.worker.frames) < _TF_WAIT_FRAMES * len(estimation.image_sizes):
            return
        self._node.health.hold("input", None)
        if self._state(estimation, calibration):
            self._node.health.keep(findings)
        has_all = len(estimation.image_sizes) == len(self.cameras) and not self._lacks_projection
        self._has_lenses = has_all and all(own.has_lens for own in calibration.cameras)  # and nothing will change them
        self._fits_images, self._is_whole = True, self._has_lenses and not is_lacking

    def _state(self, estimation: Estimation, calibration: Calibration) -> bool:
        """Hand over a calibration, and tell whether it was news."""
        if (stated := self._stated) is not None and _essence(stated) == _essence(calibration):
            return False
        if stated is not None and self._fits_images:
            is_lens = [own.camera for own in stated.cameras] != [own.camera for own in calibration.cameras]
            self._node.health.say("camera_info has brought a lens." if is_lens else "The camera's mounting has come.")
        if calibration.T_base_imu is None and self.base_frame:
            calibration = replace(calibration, T_base_imu=self._T_base_imu())
        self._stated = calibration
        estimation.worker.start(calibration)
        return True


def _essence(calibration: Calibration) -> tuple[object, ...]:
    """Return what makes a fresh start worth it. A mounting on /tf may differ a little each time."""
    return tuple(
        (own.camera, own.has_lens, own.T_cam_imu is None, own.T_cam_cam0 is None, own.time_offset_s)
        for own in calibration.cameras
    )
