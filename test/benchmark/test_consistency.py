import numpy as np

from ct_sfm_ros.benchmark.bench import simulated
from ct_sfm_ros.benchmark.consistency import consistency, normalised_squares, state_errors
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.results import State
from ct_sfm_ros.simulation.motions import walk


def test_errors_are_about_the_axes_of_the_estimates_world_whatever_its_origin_and_heading():
    simulation, t_ns = simulated(walk(0, 3.0)), np.array([10**9, 2 * 10**9])
    T_world_true = rotations.rigid(rotations.about_z(2.0), np.array([5.0, -3.0, 1.0]))
    T, velocity = T_world_true @ simulation.pose(t_ns), simulation.velocity(t_ns) @ T_world_true[:3, :3].T
    error = 0.01 * np.arange(1, 10)
    T[1] = rotations.rigid(rotations.exp(-error[3:6]) @ T[1, :3, :3], T[1, :3, 3] - error[:3])
    velocity[1] -= error[6:]
    states = [State(*row, *np.zeros((3, 3)), np.eye(9)) for row in zip(t_ns, T, velocity, strict=True)]
    np.testing.assert_allclose(state_errors(states, simulation), [np.zeros(9), error], atol=1e-9)


def test_errors_drawn_from_their_covariance_score_one_a_degree_of_freedom():
    root = np.array([[2.0, 0.0, 0.0], [1.5, 0.1, 0.0], [-1.0, 0.3, 5.0]])
    errors = np.random.default_rng(0).standard_normal((4000, 3)) @ root.T
    assert abs(normalised_squares(errors, np.tile(root @ root.T, (4000, 1, 1))).mean() / 3 - 1) < 0.05


def test_a_short_run_publishes_errors_of_the_right_order():
    (table,) = consistency(None, seeds=1, seconds=4.0)
    assert [0.05 < row["RMS error"] / row["RMS published"] < 20 for row in table.to_json()["rows"]] == [True] * 3
