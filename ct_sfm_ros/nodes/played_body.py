"""The topic `player/body`: how the body turned against an IMU that is played as a stabiliser has steadied it.

It holds rows of a time in seconds and the rotation vector of R_imu_steady, or none.
"""

import array

import numpy as np
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Float64MultiArray

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.nodes.inbox import Queue
from ct_sfm_ros.results import Reconstruction

_TOPIC = "player/body"


def send_body(node: Node, t_ns: Array, R_imu_steady: Array) -> None:
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    rows = np.column_stack([t_ns * 1e-9, rotations.log(R_imu_steady)])
    message = Float64MultiArray(data=array.array("d", rows.tobytes()))
    node.create_publisher(Float64MultiArray, _TOPIC, latched).publish(message)


class PlayedBody:
    def __init__(self, node: Node) -> None:
        self._queue = Queue(node, Float64MultiArray, _TOPIC, 1, latched=True)
        self._rows = np.empty((0, 4))

    def take(self) -> None:
        self._rows = next(iter(self._queue.take(_read)), self._rows)

    def put_back(self, found: Reconstruction) -> Reconstruction:
        """Return a run with the body's poses, if it is of the recording that was played."""
        t_s, T = self._rows[:, 0], rotations.rigid(rotations.exp(self._rows[:, 1:]), np.zeros(3))
        if len(t_s) < 2 or not t_s[0] < 0.5e-9 * (found.trajectory.start_ns + found.trajectory.end_ns) < t_s[-1]:
            return found
        from ct_sfm_ros.pipeline.body import turned_to_body  # with parts of SciPy that a robot has no use for

        return turned_to_body(found, lambda t_ns: rotations.interpolated(T, t_s, t_ns * 1e-9)[:, :3, :3])


def _read(message: Float64MultiArray) -> Array:
    values = np.array(message.data)
    if len(values) % 4 or not np.isfinite(values).all() or (np.diff(values[::4]) <= 0).any():
        raise InputError("It holds no rotations. Leave this topic to the player.")
    return values.reshape(-1, 4)
