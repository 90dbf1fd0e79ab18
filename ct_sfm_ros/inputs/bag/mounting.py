"""The transform between camera and IMU, from TF or from librealsense's own topics."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations

_FIRST_MESSAGES, _STRIDE = 500, 13  # of /tf, which can be most of a bag
_STILL = 1e-4  # metres and radians


class Links:
    """The rigid links of a bag's TF: those of /tf_static, and those of /tf that never move."""

    def __init__(self) -> None:
        self._static: dict[str, tuple[str, Array]] = {}  # each frame's parent, and T_parent_frame
        self._still: dict[str, tuple[str, Array]] = {}
        self._moving: set[str] = set()
        self._count = 0

    def wants(self, is_static: bool) -> bool:
        """Tell whether the next message is worth decoding."""
        self._count += not is_static
        return is_static or self._count < _FIRST_MESSAGES or self._count % _STRIDE == 0

    def add(self, transforms: Iterable[Any], is_static: bool) -> None:
        for message in transforms:
            parent, child = message.header.frame_id.strip("/"), message.child_frame_id.strip("/")
            if (is_static or child not in self._moving) and (T := _to_matrix(message.transform)) is not None:
                if is_static:
                    self._static[child] = parent, T
                elif np.abs(self._still.setdefault(child, (parent, T))[1] - T).max() > _STILL:
                    self._moving.add(child)
                    del self._still[child]

    def look_up(self, frame_a: str, frame_b: str) -> Array | None:
        """Return T_a_b, or None if the links do not connect two different frames."""
        parents, frame_a, frame_b = self._still | self._static, frame_a.strip("/"), frame_b.strip("/")
        (root_a, T_root_a), (root_b, T_root_b) = _to_root(parents, frame_a), _to_root(parents, frame_b)
        # Drivers that know no better give both sensors one frame, which says nothing of how they are mounted.
        return rotations.invert(T_root_a) @ T_root_b if root_a == root_b and frame_a != frame_b else None


def between_streams(camera: Any, imu: Any) -> Array | None:
    """Return T_cam_imu from librealsense's Transform messages, each of which maps one reference to its sensor."""
    T_cam_reference, T_imu_reference = _to_matrix(camera), _to_matrix(imu)
    if T_cam_reference is None or T_imu_reference is None:
        return None
    return T_cam_reference @ rotations.invert(T_imu_reference)


def _to_matrix(transform: Any) -> Array | None:
    p, q = transform.translation, transform.rotation
    position_m, xyzw = np.array((p.x, p.y, p.z)), np.array((q.x, q.y, q.z, q.w))
    is_sound = (abs(xyzw) < 1.1).all() and np.linalg.norm(xyzw) > 0.9 and (abs(position_m) < 1e9).all()
    return rotations.rigid(rotations.from_xyzw(xyzw), position_m) if is_sound else None


def _to_root(parents: dict[str, tuple[str, Array]], frame: str) -> tuple[str, Array]:
    T_root_frame, seen = np.eye(4), set()
    while frame in parents and frame not in seen:
        seen.add(frame)
        frame, T_parent_child = parents[frame]
        T_root_frame = T_parent_child @ T_root_frame
    return frame, T_root_frame
