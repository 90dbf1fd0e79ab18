import numpy as np
import pytest

from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.streaming.frames import FrameTree, Link

T_BASE_IMU = rotations.rigid(rotations.exp(np.array([0.3, -1.0, 2.0])), np.array([0.2, 0.0, 0.1]))
T_FOOT_BASE = rotations.rigid(np.eye(3), np.array([0.0, 0.0, 0.3]))


@pytest.fixture
def tree():
    """A robot whose frames are base_footprint -> base_link -> imu_link."""
    return FrameTree(
        base_link=Link("base_footprint", lambda: T_FOOT_BASE, True),
        imu_link=Link("base_link", lambda: T_BASE_IMU, True),
    )


@pytest.mark.parametrize(("base_frame", "T_imu_body"), [("", np.eye(4)), ("base_link", rotations.invert(T_BASE_IMU))])
def test_a_frame_with_a_static_parent_is_not_given_a_second(tree, base_frame, T_imu_body):
    mount = tree.mount("imu_link", base_frame, "odom")
    assert (mount.body_frame, mount.tf_frame, mount.problem) == (base_frame or "imu_link", "base_footprint", None)
    np.testing.assert_allclose(mount.T_imu_body, T_imu_body, atol=1e-9)
    np.testing.assert_allclose(mount.T_imu_tf, rotations.invert(T_FOOT_BASE @ T_BASE_IMU), atol=1e-9)


def test_tf_is_left_to_a_wheel_odometry_that_publishes_it_already(tree):
    tree["base_footprint"] = Link("odom", lambda: np.eye(4), False)
    mount = tree.mount("imu_link", "base_link", "odom")
    assert mount.tf_frame is None and "odom -> base_footprint" in mount.problem


def test_another_parent_is_no_problem_where_no_tf_is_asked_for(tree):
    tree["base_footprint"] = Link("odom", lambda: np.eye(4), False)
    assert tree.mount("imu_link", "base_link", "odom", sends_tf=False).problem is None


def test_a_base_frame_that_tf_does_not_know_is_announced(tree):
    mount = tree.mount("imu_link", "chassis", "odom")
    assert mount.tf_frame == "chassis" and "chassis is given the IMU's own pose" in mount.problem


def test_the_calibrations_mounting_stands_in_for_one_that_tf_lacks(tree):
    mount = tree.mount("imu_link", "chassis", "odom", T_base_imu=T_BASE_IMU)
    assert mount.problem is None and np.allclose(mount.T_imu_tf @ T_BASE_IMU, np.eye(4))


def test_a_link_between_camera_and_imu_is_rigid_even_if_it_comes_on_tf(tree):
    tree.add("camera", Link("base_link", lambda: np.eye(4), True))
    tree.add("imu_link", Link("camera", lambda: T_BASE_IMU, False))
    assert tree.mount("imu_link", "", "odom", camera_frame="camera").tf_frame == "base_footprint"


def test_a_pose_is_interpolated_between_transforms_and_never_extrapolated(tree):
    def T_odom_foot(share):
        return rotations.rigid(rotations.about_z(share), np.array([share, 0.0, 0.0]))

    for t_ns, share in ((100, 0.0), (10**18, 9.0), (200, 1.0)):  # with a stray stamp
        tree.add("base_footprint", Link("odom", lambda share=share: T_odom_foot(share), False, t_ns))
    np.testing.assert_allclose(tree.pose("odom", "base_link", 125), T_odom_foot(0.25) @ T_FOOT_BASE, atol=1e-9)
    assert tree.pose("odom", "base_link", 201) is None and tree.pose("world", "base_link", 125) is None
