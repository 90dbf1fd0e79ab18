import numpy as np
import pytest

from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.results import Poses
from ct_sfm_ros.simulation.scoring import alignment, score, soap_bubble_area_m2

ANGLES = np.linspace(0.0, 2 * np.pi, 1001)
T_NS = 1_700_000_000_000_000_000 + 10_000_000 * np.arange(1001)


def circle(radius_m):
    position_m = radius_m * np.column_stack([np.cos(ANGLES), np.sin(ANGLES), 0 * ANGLES])
    return Poses(T_NS, rotations.rigid(rotations.exp(np.outer(ANGLES, (0, 0, 1))), position_m))


def test_another_origin_and_heading_are_no_error_but_a_tilt_is():
    T_other_world = rotations.rigid(rotations.about_z(1.0), np.array([5.0, 6.0, 7.0]))
    moved = Poses(T_NS, T_other_world @ circle(2.0).T_world_imu)
    result = score(circle(2.0), moved)
    assert (result.ate_m, result.scale_error, result.tilt_deg, result.coverage) == pytest.approx((0, 0, 0, 1), abs=1e-9)
    np.testing.assert_allclose(alignment(circle(2.0), moved) @ T_other_world, np.eye(4), atol=1e-9)
    tilted = rotations.rigid(rotations.exp(np.radians([2.0, 0, 0])), np.zeros(3)) @ moved.T_world_imu
    assert score(circle(2.0), Poses(T_NS, tilted)).tilt_deg == pytest.approx(2.0)


def test_a_wrong_scale_is_not_aligned_away():
    result = score(circle(2.0), circle(2.2))
    assert (result.ate_m, result.scale_error) == pytest.approx((0.2, 0.1), rel=1e-3)


def test_soap_bubble_between_two_circles_is_their_ring():
    assert soap_bubble_area_m2(circle(2.0), circle(2.2)) == pytest.approx(np.pi * (2.2**2 - 2.0**2), rel=1e-3)


def test_a_gap_lowers_the_coverage():
    kept = np.r_[:400, 599:1001]
    assert score(circle(2.0), Poses(T_NS[kept], circle(2.0).T_world_imu[kept])).coverage == pytest.approx(0.8)


def test_an_estimate_on_another_clock_is_not_scored():
    with pytest.raises(ValueError, match="only 0 poses"):
        score(circle(2.0), Poses(T_NS + 10**11, circle(2.0).T_world_imu))
