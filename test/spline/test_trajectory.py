from dataclasses import replace

import numpy as np
import pytest
from support.toy import START_NS, random_spline

from ct_sfm_ros import InputError, Trajectory
from ct_sfm_ros.geometry import rotations

SECOND_NS = 10**9
T_CAM_IMU = rotations.rigid(rotations.exp([0.3, -1.0, 0.2]), [0.02, 0.01, -0.03])


@pytest.fixture
def trajectory():
    """A split segment, a gap of a second, and a segment on SE(3)."""
    later = random_spline("se3", seconds=3.0, seed=1).since(START_NS + 2 * SECOND_NS)
    return Trajectory([random_spline("split"), later])


def test_a_saved_trajectory_loads_with_the_same_motion(trajectory, tmp_path):
    trajectory.save(tmp_path / "saved")
    loaded, t_ns = (
        Trajectory.load(tmp_path / "saved"),
        START_NS + np.array([0, 123_456_789, 2_500_000_000, 3 * SECOND_NS]),
    )
    assert loaded.spans_ns == trajectory.spans_ns
    for name in ("pose", "velocity", "acceleration", "angular_rate"):
        np.testing.assert_array_equal(getattr(loaded, name)(t_ns), getattr(trajectory, name)(t_ns))


@pytest.fixture
def stabilised(trajectory):
    first, later = trajectory.segments
    return Trajectory([replace(first, picture=random_spline("split", seed=2).rotation), later])


def test_a_stabiliser_turns_the_picture_and_leaves_the_lens_where_the_body_carries_it(trajectory, stabilised):
    t_ns = START_NS + np.array([0, 123_456_789, SECOND_NS])
    rigid, turned = trajectory.camera_pose(t_ns, T_CAM_IMU), stabilised.camera_pose(t_ns, T_CAM_IMU)
    np.testing.assert_allclose(rigid @ T_CAM_IMU, stabilised.pose(t_ns), atol=1e-12)
    np.testing.assert_allclose(turned[:, :3, 3], rigid[:, :3, 3], atol=1e-12)
    own = random_spline("split", seed=2).at(t_ns).R_world_imu
    np.testing.assert_allclose(turned[:, :3, :3] @ T_CAM_IMU[:3, :3], own, atol=1e-12)
    np.testing.assert_array_equal(stabilised.camera_pose(t_ns[1], T_CAM_IMU), turned[1])


def test_the_picture_moves_with_the_world_and_outlasts_a_cut(stabilised):
    spline, t_ns, T = stabilised.segments[0], START_NS + 500_000_000, T_CAM_IMU
    moved = spline.transformed(T).since(t_ns - 10**8).until(t_ns + 10**8)
    np.testing.assert_allclose(moved.camera_pose(t_ns, T), T @ spline.camera_pose(t_ns, T), atol=1e-12)


def test_the_pictures_rotation_is_saved_only_where_there_is_one(trajectory, stabilised, tmp_path):
    stabilised.save(tmp_path / "saved")
    loaded, t_ns = Trajectory.load(tmp_path / "saved"), START_NS + np.array([123_456_789, 2_500_000_000])
    np.testing.assert_allclose(loaded.camera_pose(t_ns, T_CAM_IMU), stabilised.camera_pose(t_ns, T_CAM_IMU), atol=1e-12)
    assert not Trajectory.from_arrays(trajectory.to_arrays()).is_stabilised


def test_a_file_of_format_1_keeps_its_meaning(tmp_path):
    quarter_turn = [[0.0, -1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, 1.0]]
    np.savez(
        tmp_path / "v1.npz",
        format_version=1,
        segments=[[0, START_NS, START_NS + SECOND_NS, START_NS, SECOND_NS, 4, START_NS, SECOND_NS // 2, 5]],
        rotations=[quarter_turn] * 4,
        positions_m=[[k - 1.0, 0.0, 2.0] for k in range(5)],
    )
    loaded, t_ns = Trajectory.load(tmp_path / "v1.npz"), START_NS + 750_000_000
    np.testing.assert_allclose(loaded.pose(t_ns)[:3], np.column_stack([quarter_turn, [1.5, 0.0, 2.0]]), atol=1e-12)
    np.testing.assert_allclose(loaded.velocity(t_ns), [2.0, 0.0, 0.0], atol=1e-12)


def test_there_is_no_pose_outside_or_between_segments(trajectory):
    t_ns = START_NS + np.array([-1, 0, SECOND_NS, SECOND_NS + 1, 2 * SECOND_NS, 3 * SECOND_NS + 1])
    assert trajectory.covers(t_ns).tolist() == [False, True, True, False, True, False]
    with pytest.raises(ValueError, match=f"no pose at {START_NS + SECOND_NS + 1}"):
        trajectory.pose(t_ns[1:])


def test_seconds_are_not_mistaken_for_nanoseconds(trajectory):
    with pytest.raises(ValueError, match="whole nanoseconds"):
        trajectory.pose(START_NS * 1e-9)


@pytest.mark.parametrize(
    ("key", "damage", "message"),
    [
        ("format_version", lambda _: np.array(2), "version is 2"),
        ("positions_m", lambda points: points[:-1], "segment 1 does not match"),
        ("segments", lambda table: table * np.array([1, 1, 1, 1, 0, 1, 1, 1, 1]), "segment 0 does not match"),
        ("picture_rotations", lambda points: points[:-1], "picture of segment 1 does not match"),
        ("picture_rotations", lambda points: 0.5 * points, "no rotations"),
        ("picture_segments", lambda table: table[:1], "no rotations for each segment"),
    ],
)
def test_a_damaged_file_is_refused_by_name(stabilised, tmp_path, key, damage, message):
    arrays = stabilised.to_arrays()
    np.savez(tmp_path / "bad.npz", **(arrays | {key: damage(arrays[key])}))
    with pytest.raises(InputError, match=f"bad.npz.*{message}"):
        Trajectory.load(tmp_path / "bad.npz")
