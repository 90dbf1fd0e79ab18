import numpy as np
import pytest
from nav_msgs.msg import Odometry, Path
from rclpy.serialization import deserialize_message
from support.ros import odometry_poses

from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.nodes import cdr
from ct_sfm_ros.nodes.messages import stamp_ns, xyz
from ct_sfm_ros.results import State
from ct_sfm_ros.streaming import body

T_IMU_BODY = rotations.rigid(rotations.exp(np.array([1.0, 0.4, -0.7])), np.array([0.5, -0.2, 0.3]))
T_ODOM_IMU = rotations.rigid(rotations.exp(np.array([-0.3, 0.9, 2.0])), np.array([4.0, 5.0, 6.0]))
VELOCITY, RATE = np.array([1.0, -2.0, 0.5]), np.array([0.3, 0.2, -0.9])


def odometry_at(T_odom_imu, velocity=VELOCITY, rate=RATE, covariance=None, gyro_variance=0.0, frame="base_link"):
    covariance = np.zeros((9, 9)) if covariance is None else covariance
    state = State(0, T_odom_imu, velocity, rate, np.zeros(3), np.zeros(3), covariance)
    numbers = body.odometry_of(state, T_IMU_BODY, gyro_variance)
    return deserialize_message(cdr.write_odometry(0, "odom", frame, numbers), Odometry)


def moved(shift, turn):
    return rotations.rigid(rotations.exp(turn) @ T_ODOM_IMU[:3, :3], T_ODOM_IMU[:3, 3] + shift)


def test_the_twist_is_the_body_poses_derivative_in_the_body_frame():
    step_s = 1e-6
    now, later = odometry_at(T_ODOM_IMU), odometry_at(moved(VELOCITY * step_s, T_ODOM_IMU[:3, :3] @ RATE * step_s))
    T_now, T_later = odometry_poses([now, later]).T_world_imu
    T_step = rotations.invert(T_now) @ T_later
    assert (now.header.frame_id, now.child_frame_id) == ("odom", "base_link")
    np.testing.assert_allclose(T_now, T_ODOM_IMU @ T_IMU_BODY, atol=1e-9)
    np.testing.assert_allclose(xyz(now.twist.twist.linear), T_step[:3, 3] / step_s, atol=1e-4)
    np.testing.assert_allclose(xyz(now.twist.twist.angular), rotations.log(T_step[:3, :3]) / step_s, atol=1e-4)


def test_the_covariances_carry_an_error_of_the_state_to_the_body():
    error = 1e-6 * np.random.default_rng(0).standard_normal(9)
    exact = odometry_at(T_ODOM_IMU, covariance=np.outer(error, error))
    off = odometry_at(moved(error[:3], error[3:6]), VELOCITY + error[6:])
    T_exact, T_off = odometry_poses([exact, off]).T_world_imu
    pose_error = np.r_[T_off[:3, 3] - T_exact[:3, 3], rotations.log(T_off[:3, :3] @ T_exact[:3, :3].T)]
    twist_error = np.r_[np.subtract(xyz(off.twist.twist.linear), xyz(exact.twist.twist.linear)), 0, 0, 0]
    np.testing.assert_allclose(exact.pose.covariance, np.outer(pose_error, pose_error).ravel(), atol=1e-16)
    np.testing.assert_allclose(exact.twist.covariance, np.outer(twist_error, twist_error).ravel(), atol=1e-16)


def test_the_gyros_noise_shows_in_the_twist_alone():
    exact, noisy = odometry_at(T_ODOM_IMU), odometry_at(T_ODOM_IMU, gyro_variance=4.0)

    def twist(odometry):
        return np.r_[xyz(odometry.twist.twist.linear), xyz(odometry.twist.twist.angular)]

    slopes = np.array([twist(odometry_at(T_ODOM_IMU, rate=RATE + step)) - twist(exact) for step in np.eye(3)])
    np.testing.assert_allclose(noisy.twist.covariance.reshape(6, 6), 4.0 * slopes.T @ slopes, atol=1e-12)
    assert not noisy.pose.covariance.any()


@pytest.mark.parametrize("frame", ["x" * length for length in range(9)])
def test_odometry_and_path_are_read_by_rclpy_whatever_the_padding(frame):
    odometry, numbers = odometry_at(T_ODOM_IMU, frame=frame), np.array(body.pose_of(T_ODOM_IMU, T_IMU_BODY))
    path = deserialize_message(cdr.write_path(9, frame, [(7, 0 * numbers), (8, numbers)]), Path)
    assert [(stamp_ns(each), each.header.frame_id) for each in (*path.poses, path)] == [(k, frame) for k in (7, 8, 9)]
    assert odometry.child_frame_id == frame
    for pose in (odometry.pose.pose, path.poses[1].pose):
        assert [*xyz(pose.position), *xyz(pose.orientation), pose.orientation.w] == pytest.approx(numbers)
