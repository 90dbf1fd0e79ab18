import numpy as np
import pytest
from support.runs import simulated

from ct_sfm_ros import EstimationError, Settings
from ct_sfm_ros.files.problems import read_problem
from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.pipeline.tracks_only import solve_tracks
from ct_sfm_ros.results import Poses
from ct_sfm_ros.simulation import motions
from ct_sfm_ros.simulation.scoring import score


def ate_m(truth, solution):
    t_ns = np.arange(solution.trajectory.start_ns, solution.trajectory.end_ns, 10_000_000)
    return score(truth, Poses(t_ns, solution.trajectory.pose(t_ns))).ate_m


def free_problem_errors_m(data_dir, changes, **options):
    paths = sorted((data_dir / "free_problems").glob("*.npz"))
    assert len(paths) >= 10
    solutions = (solve_tracks(*read_problem(path), Settings().updated(changes), **options) for path in paths)
    return np.array([ate_m(read_tum(path.with_suffix(".tum")), s) for path, s in zip(paths, solutions, strict=True)])


def test_free_problems_are_solved_to_millimetres(data_dir):
    errors_m = free_problem_errors_m(data_dir, {})
    assert errors_m.max() < 0.01
    assert np.median(errors_m) < 0.002


@pytest.mark.parametrize("spline", ["split", "se3"])
@pytest.mark.parametrize("projection", ["static", "newton", "lifting", "hybrid"])
def test_each_spline_and_projection_solves_the_free_problems(data_dir, spline, projection):
    errors_m = free_problem_errors_m(data_dir, {"solver.spline": spline, "solver.projection": projection})
    assert np.mean(errors_m < 0.05) >= 0.9


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_the_cold_start_solves_most_free_problems(data_dir, preset):
    assert np.mean(free_problem_errors_m(data_dir, {"solver.preset": preset}, init="cold") < 0.05) >= 0.8


@pytest.mark.parametrize("seconds", [4, 12])
def test_short_and_long_problems_with_biases_are_solved(seconds):
    simulation = simulated(motions.walk(4, seconds))
    solution = solve_tracks(simulation.tracks, simulation.imu, simulation.calibration, Settings())
    assert ate_m(simulation.truth, solution) < 0.02


def test_a_problem_without_scale_is_refused():
    simulation = simulated(motions.walk(4, 4, steady=[(0, 4)]))
    with pytest.raises(EstimationError, match="scale cannot be observed"):
        solve_tracks(simulation.tracks, simulation.imu, simulation.calibration, Settings())
