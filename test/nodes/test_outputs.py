import numpy as np
from support.ros import odometry_poses

from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.nodes.messages import xyz
from ct_sfm_ros.nodes.outputs import to_odometry
from ct_sfm_ros.results import State
from ct_sfm_ros.streaming.frames import Mount

T_IMU_BODY = rotations.rigid(rotations.exp(np.array([1.0, 0.4, -0.7])), np.array([0.5, -0.2, 0.3]))
T_ODOM_IMU = rotations.rigid(rotations.exp(np.array([-0.3, 0.9, 2.0])), np.array([4.0, 5.0, 6.0]))
VELOCITY, RATE = np.array([1.0, -2.0, 0.5]), np.array([0.3, 0.2, -0.9])


def odometry_at(T_odom_imu, velocity=VELOCITY, rate=RATE, covariance=None):
    covariance = np.zeros((9, 9)) if covariance is None else covariance
    state = State(0, T_odom_imu, velocity, rate, np.zeros(3), np.zeros(3), covariance)
    return to_odometry(state, Mount("base_link", T_IMU_BODY, "base_link", T_IMU_BODY, None), "odom", 0.0)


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
