"""The `spline` topic, and the listener that gives another node the pose at any time."""

from collections import deque

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.nodes import messages
from ct_sfm_ros.spline.knots import Knots
from ct_sfm_ros.spline.spline import Spline
from ct_sfm_ros.spline.trajectory import Trajectory

_POSITION, _ROTATION = ("x", "y", "z"), ("qx", "qy", "qz", "qw")
_FIELDS, _PICTURE = (*_POSITION, *_ROTATION, "t"), ("picture_qx", "picture_qy", "picture_qz", "picture_qw")
_LONGEST_S, _FARTHEST_M = 1e6, 1e8
_FIX = "Leave this topic to the estimator."


def to_message(spline: Spline, frame_id: str) -> PointCloud2:
    """Return the control points, stamped with the spline's end. docs/ros.md defines the fields."""
    first_position = len(spline.rotation) if spline.kind == "split" else 0
    count, fields = first_position + len(spline.position), [*_FIELDS]
    parts = [(0, spline.rotation, _ROTATION), (first_position, spline.position, _POSITION)]
    if spline.picture is not None:
        parts.append((count, spline.picture, _PICTURE))
        count, fields = count + len(spline.picture), [*_FIELDS, *_PICTURE]
    points = np.full(count, np.nan, [(name, "<f8") for name in fields])
    for first, knots, names in parts:
        rows, values = points[first : first + len(knots)], knots.points
        values = values if names == _POSITION else rotations.to_xyzw(values)
        rows["t"] = (knots.times_ns - spline.end_ns) * 1e-9
        for name, column in zip(names, values.T, strict=True):
            rows[name] = column
    return messages.to_cloud(
        points, messages.to_header(spline.end_ns, frame_id), is_dense=count == len(spline.rotation)
    )


def from_message(message: PointCloud2) -> Spline:
    points, end_ns = messages.from_cloud(message, _FIELDS), messages.stamp_ns(message)

    def knots(names: tuple[str, ...]) -> Knots:
        rows = points[np.isfinite(points[names[0]])]
        if len(rows) < 4:
            raise InputError(f"A spline has {len(rows)} control points with {names[0]}, and needs 4. {_FIX}")
        values, t_s = np.column_stack([rows[name] for name in names]).astype(float), rows["t"].tolist()
        # Kernels check no bounds, so the knots must reach the spline's end.
        if not (-_LONGEST_S < t_s[0] <= 0 < t_s[0] + (len(rows) - 2) * (t_s[1] - t_s[0]) < _LONGEST_S):
            raise InputError(f"A spline's knots, from {t_s[0]:g} to {t_s[-1]:g} s, do not hold its end. {_FIX}")
        sizes = np.linalg.norm(values, axis=1)
        if not (sizes < _FARTHEST_M if names == _POSITION else np.abs(sizes - 1.0) < 0.1).all():
            raise InputError(f"A spline has a control point whose {', '.join(names)} are no pose. {_FIX}")
        first_ns, second_ns = round(t_s[0] * 1e9), round(t_s[1] * 1e9)
        values = values if names == _POSITION else rotations.from_xyzw(values)
        return Knots(end_ns + first_ns, max(second_ns - first_ns, 1), values)

    rotation, position = knots(_ROTATION), knots(_POSITION)
    picture = knots(_PICTURE) if set(_PICTURE) <= set(points.dtype.names or ()) else None
    start_ns = max(rotation.start_ns, position.start_ns)
    is_se3 = len(rotation) == len(position) == len(points) - len(picture or ())
    return Spline("se3" if is_se3 else "split", start_ns, rotation, position, end_ns, picture)


class SplineListener:
    """Keeps the last `keep_s` seconds of the estimator's trajectory, each part as it was last solved.

    Times are int64 nanoseconds on the IMU's clock, one or an array of them.
    """

    def __init__(self, node: Node, topic: str = "spline", keep_s: float = 10.0) -> None:
        self._keep_ns = round(keep_s * 1e9)
        self._splines: deque[Spline] = deque()
        self._trajectory: Trajectory | None = None
        self._logger = node.get_logger()
        node.create_subscription(PointCloud2, topic, self._on_spline, 10)

    def covers(self, t_ns: Array | int) -> Array:
        """Tell for each time whether it has a pose yet, or still."""
        trajectory = self._trajectory
        return np.zeros(np.shape(t_ns), bool) if trajectory is None else trajectory.covers(t_ns)

    def pose(self, t_ns: Array | int) -> Array:
        """Return T_odom_imu (..., 4, 4). Raises ValueError for a time that is not covered."""
        trajectory = self._trajectory
        if trajectory is None:
            raise ValueError("no spline has arrived yet")
        return trajectory.pose(t_ns)

    def _on_spline(self, message: PointCloud2) -> None:
        try:
            spline, kept = from_message(message), self._splines
        except InputError as error:  # it would end the user's node
            self._logger.warning(str(error), throttle_duration_sec=10.0)
            return
        if kept and spline.end_ns < kept[-1].end_ns:  # a bag has started again
            kept.clear()
        while kept and kept[-1].origin_ns >= spline.origin_ns:
            kept.pop()
        while kept and kept[0].end_ns < spline.end_ns - self._keep_ns:
            kept.popleft()
        kept.append(spline)
        self._trajectory = Trajectory(list(kept))  # where segments overlap, it reads the later one
