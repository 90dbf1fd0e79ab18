import numpy as np
import pytest

from ct_sfm_ros.simulation import motions


def velocity_in_camera(motion, t_s):
    before, poses, after = (motion.T_world_cam(t_s + step_s) for step_s in (-1e-4, 0.0, 1e-4))
    return np.einsum("nji,nj->ni", poses[:, :3, :3], (after - before)[:, :3, 3] / 2e-4)


@pytest.mark.parametrize("make", [motions.free, motions.forward, motions.sideways, motions.walk, motions.orbit])
def test_motions_are_seeded_upright_and_rigid(make):
    t_s = np.linspace(0.0, 5.0, 50)
    poses, R = make(3, 5.0).T_world_cam(t_s), make(3, 5.0).T_world_cam(t_s)[:, :3, :3]
    np.testing.assert_array_equal(poses[:, :3, :3], R)
    assert not np.allclose(poses, make(5, 5.0).T_world_cam(t_s))
    np.testing.assert_allclose(np.cross(R[:, :, 0], R[:, :, 1]), R[:, :, 2], atol=1e-12)
    assert R[:, 2, 1].max() < -0.8  # the image's y axis points down


@pytest.mark.parametrize(("make", "axis"), [(motions.forward, 2), (motions.sideways, 0)])
@pytest.mark.parametrize("seed", range(4))
def test_a_cars_camera_is_locked_to_its_path(make, axis, seed):
    velocity = velocity_in_camera(make(seed), np.linspace(0.0, 5.0, 100))
    assert np.min(np.abs(velocity[:, axis]) / np.linalg.norm(velocity, axis=1)) > 0.9


def test_on_a_flat_road_a_car_turns_about_the_vertical_only():
    poses = motions.car(0, 20.0, flat=True).T_world_cam(np.linspace(0.0, 20.0, 100))
    np.testing.assert_allclose(poses[:, 2], np.tile([0.0, -1.0, 0.0, 0.0], (100, 1)), atol=1e-12)
    assert np.ptp(poses[:, 1, 2]) > 0.3


def test_a_walk_rests_cruises_and_pivots_when_told_to():
    motion = motions.walk(0, 12.0, rests=[(0.0, 2.0)], steady=[(2.8, 5.0)], pivots=[(7.0, 10.0)])
    resting, cruising, pivoting = (motion.T_world_cam(np.linspace(*span, 20)) for span in ((0, 2), (2.8, 5), (7, 10)))
    assert np.ptp(resting, axis=0).max() < 1e-12
    assert np.ptp(cruising[:, :3, :3], axis=0).max() < 1e-12
    np.testing.assert_allclose(np.linalg.norm(np.diff(cruising[:, :3, 3], axis=0), axis=1), 0.9 * 2.2 / 19)
    assert np.ptp(pivoting[:, :3, 3], axis=0).max() < 1e-12 < 0.1 < np.ptp(pivoting[:, :3, :3], axis=0).max()
    jerk = np.diff(motion.T_world_cam(np.arange(0.0, 12.0, 1e-3))[:, :3, 3], 3, axis=0) / 1e-9
    assert np.abs(jerk).max() < 200.0


def test_spans_that_leave_no_time_to_ramp_are_refused():
    with pytest.raises(ValueError, match="apart"):
        motions.walk(0, 10.0, rests=[(0.0, 2.0)], pivots=[(2.1, 4.0)])
