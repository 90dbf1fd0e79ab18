"""Wheel odometry from a table or from a bag's topic."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs.stored import Contents
from ct_sfm_ros.inputs.vehicle.streams import from_bag, usable_rows
from ct_sfm_ros.inputs.vehicle.table import read_named
from ct_sfm_ros.inputs.vehicle.titles import Quantity
from ct_sfm_ros.wheels.samples import WheelSamples

BASE_FRAME = "base_link"
ODOMETRY = "nav_msgs/msg/Odometry"
WHEEL_TYPES = (ODOMETRY, "geometry_msgs/msg/TwistStamped", "geometry_msgs/msg/TwistWithCovarianceStamped")
_A_SECOND = "(p|per)?(s|sec|second)1?"
_SPEED = Quantity(
    "forward speed",
    r"v|vx|vel|velx|(wheel|forward|linear)?(speed|velocity)x?|.*linear(vel|velocity)?x|linear|forward",
    {f"m{_A_SECOND}": 1.0, f"cm{_A_SECOND}": 0.01, f"mm{_A_SECOND}": 0.001, "kmh|kph|kmph": 1 / 3.6, "mph": 0.44704},
)
_TURN = Quantity(
    "rate of turn",
    r"(w|ω|omega)z?|vth|vtheta|vyaw|(yaw|turn)(rate|speed|velocity)|turn|angular(speed|velocity)?|.*angular\w*z",
    {f"rad{_A_SECOND}": 1.0, f"deg{_A_SECOND}|dps": math.pi / 180, "rpm": math.pi / 30},
)


def read_wheels(
    source: str, T_base_imu: Array | None, contents: Contents, imu_span_ns: tuple[int, int]
) -> WheelSamples:
    """Read a file, a topic, or for `auto` a bag's only odometry. A mounting that is given overrides TF."""
    frame = BASE_FRAME
    if topic := from_bag(source, "--wheels", WHEEL_TYPES, contents):
        source, (t_ns, twist, frame) = topic[0], _from_messages(topic[1], frame)
    else:
        table = read_named(Path(source), (_SPEED, _TURN), "t,vx,wz", imu_span_ns, contents.findings)
        t_ns, twist = table.t_ns, np.column_stack([column.values for column in table.columns])
    is_sound = np.abs(twist).max(axis=1) < 1e9
    rows = usable_rows(source, t_ns, is_sound, imu_span_ns, "wheel readings", contents)
    if not is_sound.all():
        contents.warn(
            "damaged", f"{source}: {np.sum(~is_sound)} of {len(t_ns)} rows hold no reading, and were skipped."
        )
    if not twist[rows].any():
        raise InputError(f"{source}: speed and turn are 0 throughout. Give odometry whose twist is filled in.")
    if T_base_imu is None and (T_base_imu := contents.mounting(frame)) is None:
        raise InputError(
            "The wheels need the base's mounting, which is missing. Give a file with T_base_imu (4x4, the IMU's pose "
            f"on the base) to --calib, or record TF from {frame} to the IMU."
        )
    return WheelSamples(t_ns[rows], twist[rows], T_base_imu)


def _from_messages(messages: Iterable[Any], frame: str) -> tuple[Array, Array, str]:
    from ct_sfm_ros.inputs.bag.pictures import stamp_ns

    stamps_ns, twists = [], []
    for message in messages:
        twist = getattr(message.twist, "twist", message.twist)
        frame = getattr(message, "child_frame_id", message.header.frame_id) or frame
        stamps_ns.append(stamp_ns(message))
        twists.append((twist.linear.x, twist.angular.z))
    return np.array(stamps_ns, np.int64), np.reshape(twists, (-1, 2)), frame
