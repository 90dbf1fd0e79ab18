"""A robot's tree of frames, and which of them get a pose."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations


class Link(NamedTuple):
    parent: str
    T_parent_child: Callable[[], Array]  # on demand, since most of a robot's links are never looked up
    is_static: bool


class Mount(NamedTuple):
    body_frame: str  # of the odometry and the path
    T_imu_body: Array
    tf_frame: str | None  # the child of the odometry frame; None if TF cannot take one
    T_imu_tf: Array
    problem: str | None


class FrameTree(dict[str, Link]):
    """The newest link above every frame. Unlike a tf2 buffer, it tells which frames have a parent already."""

    def lookup(self, target: str, source: str) -> Array | None:
        """Return T_target_source, or None if no chain joins them."""
        above_target, above_source = self._ancestors(target), self._ancestors(source)
        common = next((frame for frame in above_source if frame in above_target), None)
        return None if common is None else rotations.invert(above_target[common]) @ above_source[common]

    def mount(self, imu_frame: str, base_frame: str, odom_frame: str, sends_tf: bool = True) -> Mount:
        """A frame has one parent (REP-105), so TF goes to the top of the static links above the body."""
        body_frame, problem = base_frame or imu_frame, None
        if (T_imu_body := self.lookup(imu_frame, body_frame)) is None:
            T_imu_body = np.eye(4)
            problem = (
                f"TF does not join base_frame {body_frame} to the IMU's frame {imu_frame}, so {body_frame} is given "
                "the IMU's own pose. Publish that transform on /tf_static, or unset base_frame."
            )
        top, T_top_body = self._ancestors(
            body_frame, lambda link: link.is_static and link.parent != odom_frame
        ).popitem()
        if top in self and sends_tf:
            problem = (
                f"Another node publishes {self[top].parent} -> {top}, and a frame has only one parent, so no TF is "
                "sent. Stop that transform, set base_frame to the robot's top frame, or set tf_rate_hz to 0 and use "
                "the odometry topic."
            )
        T_imu_top = T_imu_body @ rotations.invert(T_top_body)
        return Mount(body_frame, T_imu_body, None if top in self else top, T_imu_top, problem)

    def _ancestors(self, frame: str, follow: Callable[[Link], bool] = lambda link: True) -> dict[str, Array]:
        """Return T_ancestor_frame for the frame itself and all above it, upwards."""
        found = {frame: np.eye(4)}
        while (link := self.get(frame)) is not None and link.parent not in found and follow(link):
            found[link.parent] = link.T_parent_child() @ found[frame]
            frame = link.parent
        return found
