"""Poses as ROS messages, and back."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import Pose, Quaternion, TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.nodes.messages import to_header, xyz

TF_DEPTH = 100  # as in tf2_ros


def broadcaster(node: Node, static: bool = False) -> Callable[[TransformStamped | list[TransformStamped]], None]:
    """Return the function that sends one transform or several, through tf2_ros where that imports."""
    try:
        import tf2_ros
    except ImportError:
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        publisher = node.create_publisher(TFMessage, *(("/tf_static", latched) if static else ("/tf", TF_DEPTH)))
        return lambda sent: publisher.publish(TFMessage(transforms=sent if isinstance(sent, list) else [sent]))
    return (tf2_ros.StaticTransformBroadcaster if static else tf2_ros.TransformBroadcaster)(node).sendTransform


def to_transform(t_ns: int, parent: str, child: str, T_parent_child: Array) -> TransformStamped:
    message = TransformStamped(header=to_header(t_ns, parent), child_frame_id=child)
    return set_transform(message, t_ns, _numbers(T_parent_child))


def set_transform(message: TransformStamped, t_ns: int, pose: Sequence[float]) -> TransformStamped:
    """Fill a message anew, which costs a fifth of making one. The pose is a position and a quaternion."""
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(int(t_ns), 1_000_000_000)
    _set_pose(message.transform.translation, message.transform.rotation, pose)
    return message


def to_pose(T: Array) -> Pose:
    pose = Pose()
    _set_pose(pose.position, pose.orientation, _numbers(T))
    return pose


def from_transform(message: TransformStamped) -> Array:
    q = message.transform.rotation
    return rotations.rigid(
        rotations.from_xyzw(np.array([q.x, q.y, q.z, q.w])), np.array(xyz(message.transform.translation))
    )


def frame_name(frame_id: str) -> str:
    return frame_id.lstrip("/")  # bags from ROS 1 have the slash, and tf2 refuses it


def _numbers(T: Array) -> list[float]:
    return [*map(float, T[:3, 3]), *rotations.to_xyzw(T[:3, :3]).tolist()]


def _set_pose(position: Any, quaternion: Quaternion, pose: Sequence[float]) -> None:
    position.x, position.y, position.z, quaternion.x, quaternion.y, quaternion.z, quaternion.w = pose
