import numpy as np
from geometry_msgs.msg import PoseStamped
from support.ros import odometry_poses

from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.nodes.messages import stamp_ns, to_header, xyz
from ct_sfm_ros.nodes.outputs import MAX_LANDMARKS, MAX_PATH_POSES, Trail, merged, to_odometry
from ct_sfm_ros.nodes.rig import Mount
from ct_sfm_ros.results import Cloud, State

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


def test_the_path_of_half_an_hour_is_bounded_and_still_runs_evenly_from_start_to_end():
    trail, stamps_ns = Trail(), range(0, 1800 * 10**9, 10**8)
    for t_ns in stamps_ns:
        trail.add(PoseStamped(header=to_header(t_ns, "odom")))
    kept_ns = [stamp_ns(pose) for pose in trail.poses]
    assert MAX_PATH_POSES / 2 <= len(kept_ns) <= MAX_PATH_POSES
    assert (kept_ns[0], kept_ns[-1]) == (stamps_ns[0], stamps_ns[-1])
    assert np.diff(kept_ns).max() < 5e9


def test_the_map_is_bounded_and_holds_each_landmark_once_as_it_was_last_solved():
    cloud = Cloud()
    for first in range(0, 2 * MAX_LANDMARKS, 500):
        ids = np.arange(first, first + 1000, dtype=np.uint32)
        cloud = merged(cloud, Cloud(np.full((1000, 3), float(first)), np.zeros((1000, 3), np.uint8), ids))
    assert len(set(cloud.ids.tolist())) == len(cloud) == MAX_LANDMARKS
    assert cloud.ids[-1] == ids[-1] and (cloud.xyz_m[-1000:] == first).all()
