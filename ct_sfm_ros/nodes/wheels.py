"""Wheel odometry and GNSS fixes as ROS messages."""

import time
from collections.abc import Iterator

import numpy as np
from nav_msgs.msg import Odometry
from sensor_msgs.msg import NavSatFix

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.nodes import cdr, messages
from ct_sfm_ros.nodes.base import PolledNode
from ct_sfm_ros.nodes.inbox import SILENCE_S, Inbox
from ct_sfm_ros.nodes.robot import Robot
from ct_sfm_ros.nodes.transforms import frame_name
from ct_sfm_ros.sensors import Fixes
from ct_sfm_ros.wheels.samples import WheelSamples

BASE_FRAME = "base_link"
WHEELS_DEPTH = 400
_IDLE_PERIOD_S = 0.5
_LARGEST_READING = 1e6  # in any unit


class WheelReceiver:
    """The optional input `wheel_odometry`. Like the IMU's, its messages stay serialized."""

    def __init__(self, node: PolledNode, robot: Robot) -> None:
        self.inbox = Inbox(node, Odometry, "wheel_odometry", WHEELS_DEPTH, raw=True)
        self._health, self._robot = node.health, robot
        self._unmounted, self._due_s = "", 0.0

    def take(self) -> WheelSamples | None:
        if self.inbox.is_silent:  # most rigs have no wheels, and should not pay for looking
            if time.monotonic() < self._due_s:
                return None
            self._due_s = time.monotonic() + _IDLE_PERIOD_S
        if not (arrived := self.inbox.take(_read)) or not self._robot.imu_frame:
            return None
        t_ns, frames, twists = zip(*arrived, strict=True)
        frame = frame_name(frames[-1]) or self._robot.base_frame or BASE_FRAME
        T_base_imu = self._robot.wheel_mounting(frame)
        self._unmounted = frame if T_base_imu is None else ""
        return None if T_base_imu is None else WheelSamples(np.array(t_ns, np.int64), np.array(twists), T_base_imu)

    def inspect(self) -> None:
        topic = self.inbox.topic
        unmounted = (
            f"{topic} is not used: the base's mounting is missing, as TF does not join {self._unmounted} to "
            f"{self._robot.imu_frame}. Publish that on /tf_static, or add T_base_imu to the calibration file."
        )
        stopped = f"Nothing has arrived on {topic} for {SILENCE_S:g} s. Check the base's driver."
        self._health.hold("wheel_mount", self._unmounted and unmounted)
        self._health.hold("wheel_gap", stopped if self.inbox.count and self.inbox.is_silent else None)


def _read(data: bytes) -> tuple[int, str, tuple[float, float]]:
    frame, (speed, turn) = cdr.read_twist(data)
    if not abs(speed) + abs(turn) < _LARGEST_READING:
        raise InputError(f"Its speed is {speed:g} and its turn {turn:g}. Check the base's driver.")
    return cdr.stamp_ns(data), frame, (speed, turn)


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
