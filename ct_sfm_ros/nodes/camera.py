"""The images of one camera, raw or compressed."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import CompressedImage, Image

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs.images import BitDepth, decode_compressed, decode_image
from ct_sfm_ros.inputs.topic_names import is_rectified
from ct_sfm_ros.nodes.inbox import Inbox, silence
from ct_sfm_ros.nodes.messages import stamp_ns
from ct_sfm_ros.sensors import Frame

_TOPIC = "camera/image_raw"
_SUFFIX = "/compressed"
_DEPTH = 40


class CameraInbox:
    """Raw images where there are any, else compressed ones. A remapping may name either topic."""

    def __init__(self, node: Node) -> None:
        raw = node.resolve_topic_name(_TOPIC).removesuffix(_SUFFIX)
        compressed = node.resolve_topic_name(_TOPIC + _SUFFIX)
        if compressed == node.resolve_topic_name(_TOPIC + _SUFFIX, only_expand=True):
            compressed = raw + _SUFFIX
        self._node, self.is_rectified = node, is_rectified(raw)
        self._raw = Inbox(node, Image, raw, _DEPTH)
        self._compressed = Inbox(node, CompressedImage, compressed, _DEPTH)
        self._compressed_until_ns: int | None = None
        self._depth = BitDepth()

    def take(self) -> list[Image | CompressedImage]:
        raw = self._raw.take()
        if raw:
            self._compressed.pause()
            seen_ns, self._compressed_until_ns = self._compressed_until_ns, None
            return [message for message in raw if stamp_ns(message) != seen_ns]
        if self._raw.is_silent:
            self._compressed.resume()
        compressed = self._compressed.take()
        if compressed:
            self._compressed_until_ns = stamp_ns(compressed[-1])
        return compressed

    def silence(self) -> str | None:
        return silence(self._node, "the camera's driver or the bag", self._raw, self._compressed)

    def decode(self, message: Image | CompressedImage) -> Frame:
        """Decode as the bag reader does, so that both track the same pixels; cv_bridge adds the encodings it lacks."""
        data, t_ns = np.frombuffer(message.data, np.uint8), stamp_ns(message)
        if isinstance(message, CompressedImage):
            return decode_compressed(message.format, data, t_ns, self._depth)
        layout = message.encoding, message.width, message.height, message.step, message.is_bigendian
        try:
            return decode_image(*layout, data, t_ns, self._depth)
        except InputError as refusal:
            try:
                return Frame(t_ns, np.ascontiguousarray(_bridge()(message, "mono8")))
            except Exception:  # it fails in many ways: absent, built for another NumPy or OpenCV, or refusing too
                raise refusal from None


@cache
def _bridge() -> Callable[..., Any]:
    from cv_bridge import CvBridge

    return CvBridge().imgmsg_to_cv2
