"""A depth camera's topics: its images, the `camera_info` beside them, and its mounting from TF."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs.calibration.camera_info import as_delivered, from_message
from ct_sfm_ros.inputs.calibration.further import unknown_camera
from ct_sfm_ros.inputs.calibration.part import Part
from ct_sfm_ros.inputs.depth.images import decode_compressed_depth, decode_depth
from ct_sfm_ros.inputs.topic_names import info_beside, is_rectified
from ct_sfm_ros.nodes import cdr
from ct_sfm_ros.nodes.base import PolledNode
from ct_sfm_ros.nodes.inbox import Inbox
from ct_sfm_ros.nodes.silence import watch_silence
from ct_sfm_ros.nodes.transforms import frame_name
from ct_sfm_ros.sensors import Calibration, DepthFilm
from ct_sfm_ros.streaming.frames import FrameTree

_TOPIC, _SUFFIX = "depth/image_raw", "/compressedDepth"
_DEPTH = 30


class DepthReceiver:
    """The images stay serialized, since most are never looked at."""

    def __init__(self, node: PolledNode, tree: FrameTree) -> None:
        self._node, self._tree, self._name = node, tree, node.resolve_topic_name(_TOPIC)
        self._is_compressed = self._name.endswith(_SUFFIX)
        self._images = Inbox(node, CompressedImage if self._is_compressed else Image, _TOPIC, _DEPTH, raw=True)
        self._infos = Inbox(node, CameraInfo, info_beside(self._name), 2, may_be_latched=True)
        self._info: CameraInfo | None = None  # until the images' size is known
        self._lens: Part | None = None
        self._frame, self._size = "", (0, 0)
        self._lack: str | None = None
        self.T_depth_first: Array | None = None

    def take(self) -> list[tuple[int, Callable[[], Array]]]:
        """Return each image's stamp, and a way to its depths."""
        images = self._images.take(self._stamped)
        self._info = [self._info, *self._infos.take()][-1]
        if self._info is not None and self._size[0] and not (self._lens and self._lens.camera):
            lenses, self._info = self._node.health.sift(self._infos.topic, self._read_lens, [self._info]), None
            self._lens = next(iter(lenses), None)
        return images

    def against_first(self, first_frame: str) -> Calibration | None:
        """Return the depth camera as a DepthFilm has it: mounted on the first camera, and on that one's clock."""
        if not (self._size[0] and first_frame):
            return None
        self.T_depth_first = self._tree.lookup(self._frame, first_frame)
        camera = self._lens and self._lens.camera
        if self.T_depth_first is None:
            self._lack = f"TF does not join {self._frame} to {first_frame}. Publish that transform on /tf_static."
        elif camera is None and self._frame != first_frame:
            self._lack = f"{self._infos.topic} gives no lens. Publish it, or align the depth to the first camera."
        elif self._lens is not None or self._infos.is_silent:
            self._lack, own = None, Calibration(camera.resized(*self._size)) if camera else unknown_camera(self._size)
            return replace(own, T_cam_cam0=self.T_depth_first)
        return None

    def calibration(self, first: Calibration, first_frame: str) -> Calibration | None:
        """Return the depth camera as one with a global shutter, which opens with the first camera's middle row."""
        if (own := self.against_first(first_frame)) is None:
            return None
        offset_s = (first.time_offset_s or 0.0) + 0.5 * (first.readout_s or 0.0)
        return replace(DepthFilm(partial(iter, ()), 0, own).beside(first), time_offset_s=offset_s, readout_s=0.0)

    def inspect(self) -> None:
        watch_silence(self._node, "no_depth", "the depth camera's driver", self._images)
        self._node.health.hold("depth", self._lack and f"The depth images cannot be used: {self._lack}")

    def _stamped(self, data: bytes) -> tuple[int, Callable[[], Array]]:
        if not self._size[0]:
            height, width = self._decode(data).shape
            self._size = width, height
        self._frame = frame_name(cdr.frame_id(data))
        return cdr.stamp_ns(data), partial(self._read, data)

    def _read(self, data: bytes) -> Array:
        if (z_m := self._decode(data)).shape[::-1] != self._size:
            self._size, self._lens = (0, 0), self._lens if self._infos.is_silent else None  # a latched one is resized
            raise InputError(f"The images on {self._name} have changed their size, so one was left out.")
        return z_m

    def _decode(self, data: bytes) -> Array:
        if self._is_compressed:
            return decode_compressed_depth(*cdr.read_compressed(data), 0).z_m
        return decode_depth(*cdr.read_image(data), 0).z_m

    def _read_lens(self, info: CameraInfo) -> Part:
        return as_delivered(from_message(info, self._infos.topic), is_rectified(self._name), self._size)
