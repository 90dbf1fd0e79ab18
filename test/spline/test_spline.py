import numpy as np
import pytest
from scipy.linalg import expm, logm
from support.toy import START_NS, random_spline

from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.spline.spline import Spline

both_kinds = pytest.mark.parametrize("kind", ["split", "se3"])
TIMES_NS = START_NS + np.arange(3_500_000, 990_000_000, 13_000_000)  # off the knots, where the jerk jumps


@both_kinds
@pytest.mark.parametrize("turn_rad", [0.0, 0.02, 0.5])
def test_derivatives_agree_with_numerical_ones(kind, turn_rad):
    spline = random_spline(kind, turn_rad=turn_rad)
    now, before, after = (spline.at(TIMES_NS + shift_ns) for shift_ns in (0, -10_000, 10_000))
    np.testing.assert_allclose(now.velocity_world_m_s, (after.position_m - before.position_m) / 2e-5, atol=1e-6)
    change = (after.velocity_world_m_s - before.velocity_world_m_s) / 2e-5
    np.testing.assert_allclose(now.acceleration_world_m_s2, change, atol=1e-5)
    turn = rotations.log(before.R_world_imu.swapaxes(1, 2) @ after.R_world_imu) / 2e-5
    np.testing.assert_allclose(now.angular_rate_imu_rad_s, turn, atol=1e-6)


@both_kinds
def test_acceleration_and_angular_rate_are_continuous_at_knots(kind):
    spline = random_spline(kind, turn_rad=0.4)
    knots_ns = np.concatenate([spline.rotation.times_ns[1:5], spline.position.times_ns[1:5]])
    for before, after in zip(spline.at(knots_ns - 1), spline.at(knots_ns + 1), strict=True):
        np.testing.assert_allclose(before, after, atol=1e-5)


def test_se3_spline_is_the_papers_product_of_matrix_exponentials():
    spline, u = random_spline("se3", turn_rad=0.4), 0.3
    points = rotations.rigid(spline.rotation.points, spline.position.points)
    cumulative = np.array([5 + 3 * u - 3 * u**2 + u**3, 1 + 3 * u + 3 * u**2 - 2 * u**3, u**3]) / 6
    expected = points[2]
    for k, weight in enumerate(cumulative):
        expected = expected @ expm(weight * logm(np.linalg.inv(points[2 + k]) @ points[3 + k]).real)
    t_ns = START_NS + round((2 + u) * spline.rotation.spacing_ns)
    np.testing.assert_allclose(spline.at(t_ns).T_world_imu, expected, atol=1e-9)


@both_kinds
def test_moving_the_control_points_moves_the_whole_curve(kind):
    spline, T = random_spline(kind), rotations.rigid(rotations.exp([0.4, 2.0, -1.0]), np.array([5.0, 6.0, 7.0]))
    np.testing.assert_allclose(
        spline.transformed(T).at(TIMES_NS).T_world_imu, T @ spline.at(TIMES_NS).T_world_imu, atol=1e-12
    )


@both_kinds
def test_a_part_has_the_motion_of_the_whole(kind):
    spline, inside_ns = random_spline(kind), TIMES_NS[25:50]
    part = spline.since(inside_ns[0]).until(inside_ns[-1])
    assert len(part.rotation) < len(spline.rotation)
    np.testing.assert_allclose(part.at(inside_ns).T_world_imu, spline.at(inside_ns).T_world_imu, atol=1e-12)


@both_kinds
def test_fit_recovers_a_spline_from_its_poses(kind):
    t_ns = START_NS + np.arange(101) * 10_000_000
    T = random_spline(kind).at(t_ns).T_world_imu
    np.testing.assert_allclose(Spline.fit(kind, t_ns, T, 0.11, 0.17).at(t_ns).T_world_imu, T, atol=5e-4)
