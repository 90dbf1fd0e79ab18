"""One camera of the player."""

from itertools import dropwhile

from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, Image

from ct_sfm_ros.frontend.ahead import ahead
from ct_sfm_ros.inputs.calibration.camera_info import message_fields
from ct_sfm_ros.nodes import messages
from ct_sfm_ros.nodes.camera_topics import CameraTopics
from ct_sfm_ros.nodes.tape import Tape
from ct_sfm_ros.outputs.drivers import camera_name
from ct_sfm_ros.sensors import Calibration, Frame

OPTICAL = "_optical"  # ends the name of a camera's frame


class Channel:
    def __init__(self, node: Node, topics: CameraTopics, tape: Tape, in_color: bool) -> None:
        self.number, self.frame = topics.number, camera_name(topics.number) + OPTICAL
        self.images = node.create_publisher(Image, topics.image, 30)
        self._infos = node.create_publisher(CameraInfo, topics.info, 30)
        self._tape, self._in_color, self._info = tape, in_color, to_info(tape.calibration.cameras[self.number])
        self.due_ns: int | None = None  # of the next image

    def start(self, now_ns: int) -> None:
        frames = self._tape.more_films[self.number - 1].frames() if self.number else self._tape.frames()
        frames = dropwhile(lambda frame: self._tape.due_ns(frame.stamp_ns, self.number) < now_ns, frames)
        self._upcoming = ahead(map(self._to_image, frames))  # the IMU must not wait for decoding
        self._advance()

    def publish(self) -> None:
        assert self._next is not None
        self._info.header = self._next.header
        self._infos.publish(self._info)
        self.images.publish(self._next)
        self._advance()

    def _advance(self) -> None:
        self._next = next(self._upcoming, None)
        self.due_ns = None if self._next is None else self._tape.due_ns(messages.stamp_ns(self._next), self.number)

    def _to_image(self, frame: Frame) -> Image:
        header = messages.to_header(frame.stamp_ns, self.frame)
        return messages.to_image(frame.rgb() if self._in_color else frame.gray, header)


def to_info(calibration: Calibration) -> CameraInfo:
    camera, (model, d, k, r, p) = calibration.camera, message_fields(calibration)
    info = CameraInfo(width=camera.width, height=camera.height, distortion_model=model, d=d.tolist())
    info.k[:], info.r[:], info.p[:] = k, r, p
    return info
