"""Poses as ROS messages, and back."""

from collections.abc import Callable

import numpy as np
from geometry_msgs.msg import Pose, Quaternion, TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.nodes.messages import set_xyz, to_header, xyz

TF_DEPTH = 100  # as in tf2_ros


def broadcaster(node: Node, static: bool = False) -> Callable[[TransformStamped], None]:
    """Return the function that sends a transform, through tf2_ros where that imports."""
    try:
        import tf2_ros
    except ImportError:
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        publisher = node.create_publisher(TFMessage, *(("/tf_static", latched) if static else ("/tf", TF_DEPTH)))
        return lambda transform: publisher.publish(TFMessage(transforms=[transform]))
    return (tf2_ros.StaticTransformBroadcaster if static else tf2_ros.TransformBroadcaster)(node).sendTransform


def to_transform(t_ns: int, parent: str, child: str, T_parent_child: Array) -> TransformStamped:
    message = TransformStamped(header=to_header(t_ns, parent), child_frame_id=child)
    set_xyz(message.transform.translation, T_parent_child[:3, 3])
    _set_rotation(message.transform.rotation, T_parent_child)
    return message


def to_pose(T: Array) -> Pose:
    pose = Pose()
    set_xyz(pose.position, T[:3, 3])
    _set_rotation(pose.orientation, T)
    return pose


def from_transform(message: TransformStamped) -> Array:
    q = message.transform.rotation
    return rotations.rigid(
        rotations.from_xyzw(np.array([q.x, q.y, q.z, q.w])), np.array(xyz(message.transform.translation))
    )


def frame_name(frame_id: str) -> str:
    return frame_id.lstrip("/")  # bags from ROS 1 have the slash, and tf2 refuses it


def _set_rotation(quaternion: Quaternion, T: Array) -> None:
    quaternion.x, quaternion.y, quaternion.z, quaternion.w = rotations.to_xyzw(T[:3, :3]).tolist()
