"""The player's depth camera. While nobody subscribes, it reads no image and sends no transform."""

import array
from collections.abc import Iterator

from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, Image

from ct_sfm_ros.inputs.topic_names import info_beside
from ct_sfm_ros.nodes import messages, transforms
from ct_sfm_ros.nodes.channel import to_info
from ct_sfm_ros.nodes.tape import Tape
from ct_sfm_ros.outputs.drivers import depth_as_driven
from ct_sfm_ros.sensors import DepthFilm, DepthFrame

_FRAME = "depth_optical"
_STALE_NS = 500_000_000  # what was due before a subscriber came


class PlayedDepth:
    def __init__(self, node: Node, tape: Tape, film: DepthFilm, first_frame: str) -> None:
        T_first_own, self._shift_ns = depth_as_driven(film, tape.calibration)
        self._links = [] if T_first_own is None else [transforms.to_transform(0, first_frame, _FRAME, T_first_own)]
        self._frame = _FRAME if self._links else first_frame
        self._node, self._tape, self._film, self._info = node, tape, film, to_info(film.beside(tape.calibration))
        self._images = node.create_publisher(Image, "depth/image_raw", 30)
        self._infos = node.create_publisher(CameraInfo, info_beside(self._images.topic_name), 30)
        self.rewind()

    def rewind(self) -> None:
        self._upcoming: Iterator[DepthFrame] | None = None
        self._next: DepthFrame | None = None

    def publish_due(self, now_ns: int) -> None:
        """Send one image at most, so that the IMU never waits for long."""
        if not self._images.get_subscription_count():
            return
        if self._links:
            transforms.broadcaster(self._node, static=True)(self._links.pop())
        self._upcoming = self._upcoming or iter(self._film.frames())
        if (frame := self._next or next(self._upcoming, None)) is None:
            return
        late_ns = now_ns - self._tape.due_ns(frame.stamp_ns + self._shift_ns)
        self._next = frame if late_ns < 0 else None
        if 0 <= late_ns < _STALE_NS:
            self._info.header = header = messages.to_header(frame.stamp_ns + self._shift_ns, self._frame)
            (height, width), data = frame.z_m.shape, array.array("B", frame.z_m.astype("<f4").tobytes())
            self._infos.publish(self._info)
            self._images.publish(
                Image(header=header, height=height, width=width, encoding="32FC1", step=4 * width, data=data)
            )
