"""The images of one camera, raw or compressed. They stay serialized, so that their pixels are not copied."""

import time
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import CompressedImage, Image

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import check_image_size
from ct_sfm_ros.inputs.images import BitDepth, decode_compressed, decode_image, half_of
from ct_sfm_ros.inputs.topic_names import is_rectified
from ct_sfm_ros.nodes import cdr
from ct_sfm_ros.nodes.base import PolledNode
from ct_sfm_ros.nodes.inbox import Inbox
from ct_sfm_ros.nodes.silence import watch_silence
from ct_sfm_ros.sensors import Frame

Encoded = tuple[bytes, bool]  # a message, and whether it is a CompressedImage

_SUFFIX = "/compressed"
_DEPTH = 40
_QUICK_BYTES = 2_000_000
_LOOK_PERIOD_S = 0.1


class CameraInbox:
    """Raw images where there are any, else compressed ones. A remapping may name either topic, whatever its name."""

    def __init__(self, node: PolledNode, topic: str = "camera/image_raw", side: int | None = None) -> None:
        """`side` is the half to take of images that hold two cameras."""
        self._node, self._role, self._side, self._named = node, topic, side, node.resolve_topic_name(topic)
        raw, compressed = self._named.removesuffix(_SUFFIX), node.resolve_topic_name(topic + _SUFFIX)
        if compressed == node.resolve_topic_name(topic + _SUFFIX, only_expand=True):
            compressed = raw + _SUFFIX
        self._subscribe(raw, compressed)
        self.is_rectified = is_rectified(raw)
        self._compressed_until_ns: int | None = None
        self._look_due_s = 0.0
        self._depth = BitDepth()
        self._decoded: tuple[Encoded, Frame] | None = None

    def take(self) -> list[tuple[int, Encoded]]:
        if not (self._raw.count or self._compressed.count) and time.monotonic() > self._look_due_s:
            self._follow_type()
        if raw := self._raw.take(_stamped):
            self._compressed.pause()
            seen_ns, self._compressed_until_ns = self._compressed_until_ns, None
            return [(t_ns, (data, False)) for t_ns, data in raw if t_ns != seen_ns]
        if self._raw.is_silent:
            self._compressed.resume()
        if compressed := self._compressed.take(_stamped):
            self._compressed_until_ns = compressed[-1][0]
        return [(t_ns, (data, True)) for t_ns, data in compressed]

    def hurry(self, is_urgent: bool) -> None:
        """Have the loop wake for the next image, or not. It always does for one that takes long to decode."""
        self._raw.hurry(is_urgent or self._decoded is None or len(self._decoded[0][0]) > _QUICK_BYTES)

    def inspect(self) -> None:
        watch_silence(self._node, "no_images", "the camera's driver or the bag", self._raw, self._compressed)

    def decode(self, image: Encoded) -> Frame:
        """The newest frame is kept, in case it is asked for again."""
        if self._decoded is None or self._decoded[0] is not image:
            frame = self._decode(*image)
            self._decoded = image, frame if self._side is None else half_of(frame, self._side)
        return self._decoded[1]

    def _decode(self, data: bytes, is_compressed: bool) -> Frame:
        """Decode as the bag reader does, so that both track the same pixels; cv_bridge adds the encodings it lacks."""
        t_ns = cdr.stamp_ns(data)
        if is_compressed:
            return decode_compressed(*cdr.read_compressed(data), t_ns, self._depth)
        try:
            return decode_image(*cdr.read_image(data), t_ns, self._depth)
        except InputError as refusal:
            try:
                gray = np.ascontiguousarray(_bridge()(deserialize_message(data, Image), "mono8"))
                check_image_size(gray.shape[1], gray.shape[0], "Image message")
                return Frame(t_ns, gray)
            except Exception:  # it fails in many ways: absent, built for another NumPy or OpenCV, or refusing too
                raise refusal from None

    def _subscribe(self, raw: str, compressed: str) -> None:
        self._raw, self._compressed = (
            Inbox(self._node, kind, topic, _DEPTH, raw=True, urgent=True)
            for kind, topic in ((Image, raw), (CompressedImage, compressed))
        )
        self._raw.role = self._role

    def _follow_type(self) -> None:
        """The type that the named topic is published with counts for more than the end of its name."""
        self._look_due_s = time.monotonic() + _LOOK_PERIOD_S
        offered = {info.topic_type.split("/")[-1] for info in self._node.get_publishers_info_by_topic(self._named)}
        for inbox, topics in (
            (self._raw, (self._named, self._named + _SUFFIX)),
            (self._compressed, (self._named + "/raw", self._named)),
        ):
            if offered == {inbox.type_name} and inbox.topic != self._named:
                self._raw.pause()  # first, since a process may use a topic with only one type
                self._compressed.pause()
                self._subscribe(*topics)


def _stamped(data: bytes) -> tuple[int, bytes]:
    return cdr.stamp_ns(data), data


@cache
def _bridge() -> Callable[..., Any]:
    from cv_bridge import CvBridge

    return CvBridge().imgmsg_to_cv2
