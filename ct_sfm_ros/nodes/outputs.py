"""What the estimator node publishes. Everything carries the IMU's time, and TF for that time goes out first."""

import time

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry, Path
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.nodes import messages, spline, transforms
from ct_sfm_ros.nodes.live_pose import StampedPose
from ct_sfm_ros.nodes.rig import Mount
from ct_sfm_ros.results import Cloud, State
from ct_sfm_ros.spline.trajectory import Trajectory

MAX_PATH_POSES = 1000
MAX_LANDMARKS = 20_000
_PATH_STEP_NS = 100_000_000
_MAP_PERIOD_S = 0.5


class Trail:
    """The whole route in a bounded number of poses: when it is full, every other one goes."""

    def __init__(self) -> None:
        self.poses: list[PoseStamped] = []
        self._step_ns = _PATH_STEP_NS

    def add(self, pose: PoseStamped) -> None:
        # The newest pose is always the last, and stays only if it is a step from the one before.
        if (
            len(self.poses) > 1
            and messages.stamp_ns(self.poses[-1]) - messages.stamp_ns(self.poses[-2]) < self._step_ns
        ):
            self.poses.pop()
        if len(self.poses) == MAX_PATH_POSES:
            self.poses, self._step_ns = self.poses[::2], 2 * self._step_ns
        self.poses.append(pose)


def merged(older: Cloud, window: Cloud) -> Cloud:
    """Return the newest landmarks of a map, with those of the window brought up to date."""
    kept = ~np.isin(older.ids, window.ids)
    columns = (older.xyz_m, window.xyz_m), (older.rgb, window.rgb), (older.ids, window.ids)
    return Cloud(*(np.concatenate([old[kept], new])[-MAX_LANDMARKS:] for old, new in columns))


def to_odometry(state: State, mount: Mount, odom_frame: str, gyro_variance: float) -> Odometry:
    """The pose is in the odometry frame, and the twist in the body's."""
    T_odom_body = state.T_world_imu @ mount.T_imu_body
    R_odom_imu, R_body_odom = state.T_world_imu[:3, :3], T_odom_body[:3, :3].T
    arm_m, rate_rad_s = R_odom_imu @ mount.T_imu_body[:3, 3], R_odom_imu @ state.angular_rate_imu_rad_s
    velocity_m_s = state.velocity_world_m_s + rotations.hat(rate_rad_s) @ arm_m

    d_pose = np.eye(6)
    d_pose[:3, 3:] = -rotations.hat(arm_m)
    d_velocity = R_body_odom @ np.hstack([rotations.hat(state.velocity_world_m_s), np.eye(3)])
    d_rate = np.vstack([-R_body_odom @ rotations.hat(arm_m), R_body_odom])
    twist_covariance: Array = gyro_variance * d_rate @ d_rate.T
    twist_covariance[:3, :3] += d_velocity @ state.covariance[3:, 3:] @ d_velocity.T

    odometry = Odometry(header=messages.to_header(state.t_ns, odom_frame), child_frame_id=mount.body_frame)
    odometry.pose.pose = transforms.to_pose(T_odom_body)
    odometry.pose.covariance[:] = (d_pose @ state.covariance[:6, :6] @ d_pose.T).ravel()
    messages.set_xyz(odometry.twist.twist.linear, R_body_odom @ velocity_m_s)
    messages.set_xyz(odometry.twist.twist.angular, R_body_odom @ rate_rad_s)
    odometry.twist.covariance[:] = twist_covariance.ravel()
    return odometry


class Outputs:
    def __init__(self, node: Node, odom_frame: str) -> None:
        self.transform_count = self.pose_count = 0
        self.cloud = Cloud()
        self._odom_frame = odom_frame
        self._send_transform = transforms.broadcaster(node)
        self._odometry = node.create_publisher(Odometry, "odometry", 100)
        self._spline = node.create_publisher(PointCloud2, "spline", 10)
        self._path = node.create_publisher(Path, "path", 1)
        self._landmarks = node.create_publisher(PointCloud2, "landmarks", 1)
        self._trail = Trail()
        self._stamp_ns: int | None = None
        self._spline_end_ns: int | None = None
        self._map_due_s = 0.0

    @property
    def wants_trajectory(self) -> bool:
        return bool(self._spline.get_subscription_count())

    def clear(self) -> None:
        """Empty the path and the map, on the screen too."""
        self._trail, self.cloud, self._map_due_s = Trail(), Cloud(), 0.0
        self.publish_map()
        self._stamp_ns = self._spline_end_ns = None

    def publish_transforms(self, poses: list[StampedPose], mount: Mount) -> None:
        if mount.tf_frame is not None:
            for t_ns, T_odom_imu in poses:
                T_odom_child = T_odom_imu @ mount.T_imu_tf
                self._send_transform(transforms.to_transform(t_ns, self._odom_frame, mount.tf_frame, T_odom_child))
            self.transform_count += len(poses)

    def publish_state(self, state: State, mount: Mount, gyro_variance: float) -> None:
        odometry = to_odometry(state, mount, self._odom_frame, gyro_variance)
        self._odometry.publish(odometry)
        self._trail.add(PoseStamped(header=odometry.header, pose=odometry.pose.pose))
        self._stamp_ns = state.t_ns
        self.pose_count += 1

    def publish_spline(self, trajectory: Trajectory, until_ns: int) -> None:
        newest = trajectory.segments[-1]
        if newest.end_ns != self._spline_end_ns:  # it changes with each keyframe
            self._spline_end_ns = newest.end_ns
            self._spline.publish(spline.to_message(newest.until(min(until_ns, newest.end_ns)), self._odom_frame))

    def add_landmarks(self, window: Cloud) -> None:
        self.cloud = merged(self.cloud, window)

    def publish_map(self) -> None:
        """Send the path and the landmarks when they are due. They are repeated, for an RViz that opens late."""
        if self._stamp_ns is None or time.monotonic() < self._map_due_s:
            return
        self._map_due_s = time.monotonic() + _MAP_PERIOD_S
        header = messages.to_header(self._stamp_ns, self._odom_frame)
        if self._path.get_subscription_count():
            self._path.publish(Path(header=header, poses=self._trail.poses))
        if self._landmarks.get_subscription_count():
            self._landmarks.publish(messages.to_landmarks(self.cloud.xyz_m, self.cloud.rgb, header))
