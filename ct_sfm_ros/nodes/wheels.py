"""Wheel odometry and GNSS fixes as ROS messages."""

import struct
import time
from collections.abc import Iterator

import numpy as np
from nav_msgs.msg import Odometry
from sensor_msgs.msg import NavSatFix

from ct_sfm_ros.nodes import messages
from ct_sfm_ros.nodes.base import PolledNode
from ct_sfm_ros.nodes.inbox import Inbox
from ct_sfm_ros.nodes.rig import Rig
from ct_sfm_ros.nodes.transforms import frame_name
from ct_sfm_ros.sensors import Fixes, WheelSamples

BASE_FRAME = "base_link"
WHEELS_DEPTH = 400
_IDLE_PERIOD_S = 0.5
_POSE_BYTES = 8 * (7 + 36)  # between an Odometry's child_frame_id and its twist


class WheelReceiver:
    """The optional input `wheel_odometry`. Like the IMU's, its messages stay serialized."""

    def __init__(self, node: PolledNode, rig: Rig) -> None:
        self.inbox = Inbox(node, Odometry, "wheel_odometry", WHEELS_DEPTH, raw=True)
        self._health, self._rig = node.health, rig
        self._unmounted, self._due_s = "", 0.0

    def take(self) -> WheelSamples | None:
        if self.inbox.is_silent:  # most rigs have no wheels, and should not pay for looking
            if time.monotonic() < self._due_s:
                return None
            self._due_s = time.monotonic() + _IDLE_PERIOD_S
        if not (arrived := self.inbox.take()) or not self._rig.imu_frame:
            return None
        frames, twists = zip(*map(read_twist, arrived), strict=True)
        frame = frame_name(frames[-1]) or self._rig.base_frame or BASE_FRAME
        T_base_imu = self._rig.wheel_mounting(frame)
        self._unmounted = frame if T_base_imu is None else ""
        t_ns = np.array([*map(messages.stamp_ns, arrived)], np.int64)
        return None if T_base_imu is None else WheelSamples(t_ns, np.array(twists), T_base_imu)

    def inspect(self) -> None:
        topic = self.inbox.topic
        unmounted = (
            f"{topic} is not used: the base's mounting is missing, as TF does not join {self._unmounted} to "
            f"{self._rig.imu_frame}. Publish that on /tf_static, or add T_base_imu to the calibration file."
        )
        stopped = f"{topic} has stopped, and camera and IMU go on alone. Check the base's driver."
        self._health.hold("wheel_mount", self._unmounted and unmounted)
        self._health.hold("wheel_gap", stopped if self.inbox.count and self.inbox.is_silent else None)


def read_twist(data: bytes) -> tuple[str, tuple[float, float]]:
    """Return a serialized Odometry's child frame, with its forward speed and its turn."""
    order, at = "<" if data[1] & 1 else ">", messages.after_header(data) + 4
    end = at + struct.unpack_from(order + "I", data, at - 4)[0]
    twist = struct.unpack_from(order + "6d", data, end + (4 - end) % 8 + _POSE_BYTES)
    return data[at:end].rstrip(b"\0").decode(errors="replace"), (twist[0], twist[5])


def to_odometry(wheels: WheelSamples) -> Iterator[Odometry]:
    for t_ns, (speed_m_s, turn_rad_s) in zip(wheels.t_ns.tolist(), wheels.twist.tolist(), strict=True):
        message = Odometry(header=messages.to_header(t_ns, "odom"), child_frame_id=BASE_FRAME)
        message.twist.twist.linear.x, message.twist.twist.angular.z = speed_m_s, turn_rad_s
        yield message


def to_fixes(fixes: Fixes, frame_id: str) -> Iterator[NavSatFix]:
    for t_ns, place, sigma_m in zip(fixes.t_ns.tolist(), fixes.geodetic.tolist(), fixes.sigma_m, strict=True):
        message = NavSatFix(header=messages.to_header(t_ns, frame_id))
        message.status.status, (message.latitude, message.longitude, message.altitude) = 0, place
        if sigma_m > 0:
            message.position_covariance[::4] = sigma_m**2 * np.array([1.0, 1.0, 4.0])
            message.position_covariance_type = NavSatFix.COVARIANCE_TYPE_APPROXIMATED
        yield message
