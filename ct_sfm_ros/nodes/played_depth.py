"""The player's depth camera. While nobody subscribes, it reads no image and sends no transform."""

import array
from collections.abc import Iterator

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, Image

from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.inputs.topic_names import info_beside
from ct_sfm_ros.nodes import messages, transforms
from ct_sfm_ros.nodes.channel import to_info
from ct_sfm_ros.nodes.tape import Tape
from ct_sfm_ros.sensors import Calibration, DepthFilm, DepthFrame

_FRAME = "depth_optical"
_STALE_NS = 500_000_000  # what was due before a subscriber came


class PlayedDepth:
    def __init__(self, node: Node, tape: Tape, film: DepthFilm, first_frame: str) -> None:
        """Images are stamped on the first camera's clock, and mounted on its frame, as a driver has them."""
        first, own = tape.calibration, film.beside(tape.calibration)
        T_own_first = np.eye(4) if film.calibration.T_cam_cam0 is None else film.calibration.T_cam_cam0
        if own.T_cam_imu is not None and first.T_cam_imu is not None:
            T_own_first = own.T_cam_imu @ rotations.invert(first.T_cam_imu)
        link = transforms.to_transform(0, first_frame, _FRAME, rotations.invert(T_own_first))
        self._frame, self._links = (first_frame, []) if np.allclose(T_own_first, np.eye(4)) else (_FRAME, [link])
        self._shift_ns = round(1e9 * (_middle_row_s(own) - _middle_row_s(first)))
        self._node, self._tape, self._film, self._info = node, tape, film, to_info(own)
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


def _middle_row_s(calibration: Calibration) -> float:
    return (calibration.time_offset_s or 0.0) + 0.5 * (calibration.readout_s or 0.0)
