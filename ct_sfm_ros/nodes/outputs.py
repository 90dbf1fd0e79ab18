"""What the estimator node publishes. Everything carries the IMU's time, and TF for that time goes out first."""

import time

import numpy as np
from nav_msgs.msg import Odometry, Path
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String

from ct_sfm_ros.nodes import cdr, messages, spline, transforms
from ct_sfm_ros.nodes.robot import Robot
from ct_sfm_ros.results import Cloud
from ct_sfm_ros.streaming import body
from ct_sfm_ros.streaming.live_pose import StampedPose
from ct_sfm_ros.streaming.mapping import camera_text
from ct_sfm_ros.streaming.route import Trail
from ct_sfm_ros.streaming.worker import Update

_MAP_PERIOD_S = 0.5


class Outputs:
    def __init__(self, node: Node, robot: Robot, imu_rate_hz: float) -> None:
        self.counts = {"odometry": 0, "tf": 0}
        self._robot, self._odom_frame, self._imu_rate_hz = robot, robot.odom_frame, imu_rate_hz
        self._transform = transforms.to_transform(0, robot.odom_frame, "", np.eye(4))
        self._send_transform = transforms.broadcaster(node)
        self._odometry = node.create_publisher(Odometry, "odometry", 100)
        self.splines = node.create_publisher(PointCloud2, "spline", 10)
        self._calibration = node.create_publisher(String, "calibration", 1)
        self._path = node.create_publisher(Path, "path", 1)
        self.landmarks = node.create_publisher(PointCloud2, "landmarks", 1)
        self._stamp_ns: int | None = None
        self._spline_end_ns: int | None = None

    def clear(self) -> None:
        """Empty the path and the map, on the screen too."""
        self._trail, self.cloud, self._map_due_s = Trail(), Cloud(), 0.0
        self.publish_map()
        self._stamp_ns = self._spline_end_ns = None

    def publish_transforms(self, poses: list[StampedPose]) -> None:
        if poses and (mount := self._robot.mount()).tf_frame is not None:
            self._transform.child_frame_id = mount.tf_frame
            for t_ns, T_odom_imu in poses:
                pose = body.pose_of(T_odom_imu, mount.T_imu_tf)
                self._send_transform(transforms.set_transform(self._transform, t_ns, pose))
            self.counts["tf"] += len(poses)

    def publish_update(self, update: Update) -> None:
        gyro_variance = update.calibration.noise.gyro_density**2 * self._imu_rate_hz
        for state in update.states:
            mount = self._robot.mount()
            numbers = body.odometry_of(state, mount.T_imu_body, gyro_variance)
            self._odometry.publish(cdr.write_odometry(state.t_ns, self._odom_frame, mount.body_frame, numbers))
            self._trail.add(state.t_ns, numbers[body.POSE])
            self._stamp_ns = state.t_ns
        self.counts["odometry"] += len(update.states)
        if update.trajectory is not None and (newest := update.trajectory.segments[-1]).end_ns != self._spline_end_ns:
            self._spline_end_ns = newest.end_ns  # it changes with each keyframe
            solved = newest.until(min(self._stamp_ns or newest.end_ns, newest.end_ns))
            if self._calibration.get_subscription_count() and update.calibration.is_complete:
                self._calibration.publish(String(data=camera_text(update.calibration, self._robot.mount())))
            self.splines.publish(spline.to_message(solved, self._odom_frame))
        if update.landmarks is not None:
            self.cloud = update.landmarks

    def publish_map(self) -> None:
        """Send the path and the landmarks when they are due. They are repeated, for an RViz that opens late."""
        if self._stamp_ns is None or time.monotonic() < self._map_due_s:
            return
        self._map_due_s = time.monotonic() + _MAP_PERIOD_S
        if self._path.get_subscription_count():
            self._path.publish(cdr.write_path(self._stamp_ns, self._odom_frame, self._trail.poses))
        if self.landmarks.get_subscription_count():
            header = messages.to_header(self._stamp_ns, self._odom_frame)
            self.landmarks.publish(messages.to_landmarks(self.cloud.xyz_m, self.cloud.rgb, header))
