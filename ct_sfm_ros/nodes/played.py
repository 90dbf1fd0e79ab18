"""The topic `player/calibration`, on which the player gives the nodes the camchain.yaml that it has found."""

import tempfile

import yaml
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import String

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs.calibration.source import CalibrationSource
from ct_sfm_ros.nodes.inbox import Queue
from ct_sfm_ros.outputs.camchain import to_chain
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.settings.inputs import InputSettings

_TOPIC = "player/calibration"


def send_calibration(node: Node, calibration: Calibration) -> None:
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    text = yaml.safe_dump(to_chain(calibration, is_played=True))
    node.create_publisher(String, _TOPIC, latched).publish(String(data=text))


class PlayedCalibration:
    def __init__(self, node: Node, imu_file: str, settings: InputSettings) -> None:
        self._queue = Queue(node, String, _TOPIC, 1, latched=True)
        self._imu_file, self._settings = imu_file, settings

    def take(self) -> CalibrationSource | None:
        """Return what replaces the node's own calibration file, if that has just arrived."""
        return next(iter(self._queue.take(self._read)), None)

    def _read(self, message: String) -> CalibrationSource:
        file = tempfile.NamedTemporaryFile("w", buffering=1, suffix=".yaml")  # noqa: SIM115, it is read again
        file.write(message.data + "\n")
        source = CalibrationSource(file.name, self._imu_file, self._settings)
        if not source.has_lens:
            raise InputError("It holds no calibration. Leave this topic to the player.")
        self._file = file
        return source
