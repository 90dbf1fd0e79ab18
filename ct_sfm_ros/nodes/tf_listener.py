"""The robot's frames, as /tf_static and /tf give them."""

import math
from functools import partial

from tf2_msgs.msg import TFMessage

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.nodes.base import PolledNode
from ct_sfm_ros.nodes.inbox import Queue
from ct_sfm_ros.nodes.messages import stamp_ns, xyz
from ct_sfm_ros.nodes.transforms import TF_DEPTH, frame_name, from_transform
from ct_sfm_ros.streaming.frames import FrameTree, Link

_FARTHEST_M = 1e8


class TfListener:
    def __init__(self, node: PolledNode, tree: FrameTree) -> None:
        self.own_links: set[tuple[str, str]] = set()  # parent and child of what this node sends, and will hear back
        self._node, self._tree = node, tree
        self._static = Queue(node, TFMessage, "/tf_static", TF_DEPTH, latched=True)
        self._moving: Queue | None = None
        self.follow_motion(True)

    @property
    def is_following(self) -> bool:
        return self._moving is not None

    def follow_motion(self, is_needed: bool) -> None:
        """/tf is busy, so it is read only while it is needed."""
        if is_needed and self._moving is None:
            self._moving = Queue(self._node, TFMessage, "/tf", TF_DEPTH, reliable=False)
        elif not is_needed and self._moving is not None:
            self._moving.close()
            self._moving = None

    def read(self) -> bool:
        """Bring the tree up to date, and tell whether it has changed."""
        added = self._moving.take(partial(self._add, is_static=False)) if self._moving else []
        return any(added + self._static.take(partial(self._add, is_static=True)))

    def _add(self, message: TFMessage, is_static: bool) -> bool:
        """One broken transform does not cost the others of its message."""
        count, broken = 0, []
        for sent in message.transforms:
            parent, child = frame_name(sent.header.frame_id), frame_name(sent.child_frame_id)
            q = sent.transform.rotation
            is_rigid = 0.9 < math.hypot(q.x, q.y, q.z, q.w) < 1.1
            if not (is_rigid and math.hypot(*xyz(sent.transform.translation)) < _FARTHEST_M and "" != parent != child):
                broken.append(f"{parent!r} -> {child!r}")
            elif (parent, child) not in self.own_links:
                self._tree.add(child, Link(parent, partial(from_transform, sent), is_static, stamp_ns(sent)))
                count += 1
        if broken:
            raise InputError(f"{broken[0]} is no rigid motion between two frames. Check its numbers and its names.")
        return count > 0
