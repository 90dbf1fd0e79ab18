"""TF in and out."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from geometry_msgs.msg import Pose, Quaternion, TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.nodes.inbox import Queue
from ct_sfm_ros.nodes.messages import set_xyz, to_header, xyz

_DEPTH = 100  # as in tf2_ros


def broadcaster(node: Node, static: bool = False) -> Callable[[TransformStamped], None]:
    """Return the function that sends a transform, through tf2_ros where that imports."""
    try:
        import tf2_ros
    except ImportError:
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        publisher = node.create_publisher(TFMessage, *(("/tf_static", latched) if static else ("/tf", _DEPTH)))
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


@dataclass(frozen=True)
class _Link:
    parent: str
    message: TransformStamped
    is_static: bool


class FrameTree:
    """The newest link above every frame. Unlike a tf2 buffer, it tells which frames have a parent already."""

    def __init__(self, node: Node) -> None:
        self._links: dict[str, _Link] = {}
        self._static = Queue(node, TFMessage, "/tf_static", _DEPTH, latched=True)
        self._moving: Queue | None = Queue(node, TFMessage, "/tf", _DEPTH, reliable=False)

    def update(self) -> bool:
        """Read what has arrived, and tell whether a static link was among it."""
        static = self._static.take()
        for is_static, messages in ((False, self._moving.take() if self._moving else []), (True, static)):
            for link in (transform for message in messages for transform in message.transforms):
                self._links[frame_name(link.child_frame_id)] = _Link(frame_name(link.header.frame_id), link, is_static)
        return bool(static)

    def ignore_moving(self) -> None:
        """Stop listening to /tf, which is about to carry this node's own poses."""
        if self._moving is not None:
            self._moving.close()
            self._moving = None

    def parent(self, frame: str) -> str | None:
        return self._links[frame].parent if frame in self._links else None

    def rigid_top(self, frame: str, below: str) -> str:
        """Return the highest frame that static links join to `frame`, stopping short of `below`."""
        *_, top = self._ancestors(frame, lambda link: link.is_static and link.parent != below)
        return top

    def lookup(self, target: str, source: str) -> Array | None:
        """Return T_target_source, or None if no chain joins them."""
        above_target, above_source = self._ancestors(target), self._ancestors(source)
        common = next((frame for frame in above_source if frame in above_target), None)
        return None if common is None else rotations.invert(above_target[common]) @ above_source[common]

    def _ancestors(self, frame: str, follow: Callable[[_Link], bool] = lambda link: True) -> dict[str, Array]:
        """Return T_ancestor_frame for the frame itself and all above it, upwards."""
        found = {frame: np.eye(4)}
        while (link := self._links.get(frame)) is not None and link.parent not in found and follow(link):
            found[link.parent] = from_transform(link.message) @ found[frame]
            frame = link.parent
        return found
