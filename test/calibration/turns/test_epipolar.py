import numpy as np
import pytest

from ct_sfm_ros.geometry import epipolar, rotations
from ct_sfm_ros.geometry.image_rotation import image_rotation

TURN = np.array([0.02, -0.05, 0.03])


def two_views(travel_m, depths_m, outliers=0):
    rng = np.random.default_rng(0)
    points = np.column_stack([rng.uniform(-0.8, 0.8, (48, 2)), np.ones(48)]) * rng.uniform(*depths_m, (48, 1))
    b = epipolar.unit((points - travel_m) @ rotations.exp(TURN)) + rng.normal(0.0, 2e-4, (48, 3))
    b[:outliers] += (0.02, 0.01, 0.0)
    return epipolar.unit(points)[None], epipolar.unit(b)[None], np.ones((1, 48), bool)


@pytest.mark.parametrize("axis", range(3))
def test_slopes_match_central_differences(axis):
    a, b, _ = two_views((0.1, 0.0, 0.1), (2.0, 9.0))
    t, step = epipolar.unit(np.array([[0.3, -0.2, 0.9]])), 1e-6 * np.eye(3)[axis]
    planes = epipolar.linearise(a, b, t)

    def slope(moved):
        return (epipolar.linearise(*moved(step)).error_rad - epipolar.linearise(*moved(-step)).error_rad) / 2e-6

    np.testing.assert_allclose(slope(lambda d: (a + np.cross(d, a), b, t)), planes.by_turn_a[..., axis], atol=1e-7)
    np.testing.assert_allclose(slope(lambda d: (a, b + np.cross(d, b), t)), planes.by_turn_b[..., axis], atol=1e-7)
    np.testing.assert_allclose(slope(lambda d: (a, b, epipolar.unit(t + d))), planes.by_direction[..., axis], atol=1e-7)


@pytest.mark.parametrize("travel_m", [(0.0, 0.0, 0.0), (0.0, 0.0, 0.4), (0.1, 0.0, 0.0)], ids=["none", "ahead", "side"])
@pytest.mark.parametrize("outliers", [0, 8])
def test_travel_and_a_moving_object_do_not_pass_for_rotation(travel_m, outliers):
    R_a_b, _, _ = image_rotation(*two_views(np.array(travel_m), (1.5, 8.0), outliers))
    np.testing.assert_allclose(rotations.log(R_a_b[0]), TURN, atol=3e-3)


def test_the_direction_of_travel_survives_outliers():
    a, b, valid = two_views(np.array([0.1, 0.0, 0.2]), (1.5, 8.0), outliers=10)
    direction = epipolar.best_direction(a, b @ rotations.exp(TURN).T, valid)[0]
    assert abs(direction @ epipolar.unit(np.array([0.1, 0.0, 0.2]))) > np.cos(np.radians(3.0))


@pytest.mark.parametrize("travel_m", [(0.05, 0.0, 0.0), (-0.03, 0.0, 0.01), (0.04, -0.03, 0.0)])
def test_travel_over_a_near_floor_is_not_taken_for_its_twin_solution(travel_m):
    rng = np.random.default_rng(1)
    rays = np.column_stack([rng.uniform(-0.8, 0.8, 48), rng.uniform(-0.3, 0.5, 48), np.ones(48)])
    points = rays * (0.5 / (rays @ (0.0, 0.8, 0.6)))[:, None]
    b = epipolar.unit((points - travel_m) @ rotations.exp(TURN)) + rng.normal(0.0, 1e-4, (48, 3))
    R_a_b, _, _ = image_rotation(epipolar.unit(points)[None], epipolar.unit(b)[None], np.ones((1, 48), bool))
    np.testing.assert_allclose(rotations.log(R_a_b[0]), TURN, atol=3e-3)
