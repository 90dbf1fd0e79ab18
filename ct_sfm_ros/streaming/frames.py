"""A robot's tree of frames, and which of them get a pose."""

from collections import defaultdict, deque
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations

_PAST_LINKS = 1000  # kept of each moving one
_REACH_NS = 1_000_000_000  # between a time and the transforms round it


class Link(NamedTuple):
    parent: str
    T_parent_child: Callable[[], Array]  # on demand, since most of a robot's links are never looked up
    is_static: bool
    t_ns: int = 0


class Mount(NamedTuple):
    body_frame: str  # of the odometry and the path
    T_imu_body: Array
    tf_frame: str | None  # the child of the odometry frame; None if the estimator sends no TF
    T_imu_tf: Array
    problem: str | None


class FrameTree(dict[str, Link]):
    """The newest link above every frame. Unlike a tf2 buffer, it tells which frames have a parent already."""

    @cached_property
    def _past(self) -> dict[str, deque[Link]]:
        return defaultdict(lambda: deque(maxlen=_PAST_LINKS))

    def add(self, child: str, link: Link) -> None:
        if child in self and self[child].parent != link.parent:
            self._past[child].clear()
        self[child] = link
        if not link.is_static:
            self._past[child].appendleft(link)

    def has_child(self, frame: str) -> bool:
        return any(link.parent == frame for link in self.values())

    def pose(self, ancestor: str, frame: str, t_ns: int) -> Array | None:
        """Return T_ancestor_frame at a time, or None if a link is missing or was not sent both before and after."""
        T = np.eye(4)
        for child in self._ancestors(frame):
            if child == ancestor:
                return T
            if child not in self or (T_parent_child := self._link_at(child, t_ns)) is None:
                break
            T = T_parent_child @ T
        return None

    def lookup(self, target: str, source: str) -> Array | None:
        """Return T_target_source, or None if no chain joins them."""
        above_target, above_source = self._ancestors(target), self._ancestors(source)
        common = next((frame for frame in above_source if frame in above_target), None)
        return None if common is None else rotations.invert(above_target[common]) @ above_source[common]

    def mount(
        self,
        imu_frame: str,
        base_frame: str,
        odom_frame: str,
        sends_tf: bool = True,
        camera_frame: str = "",
        T_base_imu: Array | None = None,
    ) -> Mount:
        """A frame has one parent (REP-105), so TF goes to the top of the rigid links above the body.

        Those between the IMU and the camera are rigid even if they come on /tf. `T_base_imu` stands in for TF's.
        """
        body_frame, problem = base_frame or imu_frame, None
        above_imu, above_camera = set(self._ancestors(imu_frame)), set(self._ancestors(camera_frame))
        rigid = above_imu ^ above_camera if above_imu & above_camera else set()
        if (T_imu_body := self.lookup(imu_frame, body_frame)) is None and T_base_imu is not None:
            T_imu_body = rotations.invert(T_base_imu)
        elif T_imu_body is None:
            T_imu_body = np.eye(4)
            problem = (
                f"TF does not join base_frame {body_frame} to the IMU's frame {imu_frame}, so {body_frame} is given "
                "the IMU's own pose. Publish that transform on /tf_static, or unset base_frame."
            )
        top, T_top_body = self._ancestors(
            body_frame, lambda child: (self[child].is_static or child in rigid) and self[child].parent != odom_frame
        ).popitem()
        if top in self and sends_tf:
            problem = (
                f"Another node publishes {self[top].parent} -> {top}, and a frame has only one parent, so no TF is "
                "sent. Stop that transform, set base_frame to the robot's top frame, or set tf_rate_hz to 0 and use "
                "the odometry topic."
            )
        T_imu_top = T_imu_body @ rotations.invert(T_top_body)
        return Mount(body_frame, T_imu_body, top if sends_tf and top not in self else None, T_imu_top, problem)

    def _link_at(self, child: str, t_ns: int) -> Array | None:
        if (newest := self[child]).is_static:
            return newest.T_parent_child()
        near = [link for link in self._past[child] if abs(link.t_ns - t_ns) < _REACH_NS]
        before = max((link for link in near if link.t_ns <= t_ns), key=lambda link: link.t_ns, default=None)
        after = min((link for link in near if link.t_ns >= t_ns), key=lambda link: link.t_ns, default=None)
        if before is None or after is None:
            return None
        T, T_after = before.T_parent_child(), after.T_parent_child()
        share, R = (t_ns - before.t_ns) / max(after.t_ns - before.t_ns, 1), T[:3, :3]
        turn = rotations.exp(share * rotations.log(R.T @ T_after[:3, :3]))
        return rotations.rigid(R @ turn, T[:3, 3] + share * (T_after - T)[:3, 3])

    def _ancestors(self, frame: str, follow: Callable[[str], bool] = lambda child: True) -> dict[str, Array]:
        """Return T_ancestor_frame for the frame itself and all above it, upwards."""
        found = {frame: np.eye(4)}
        while (link := self.get(frame)) is not None and link.parent not in found and follow(frame):
            found[link.parent] = link.T_parent_child() @ found[frame]
            frame = link.parent
        return found
