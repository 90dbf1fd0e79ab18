"""One problem, solved by the paper's pipeline in several ways, and what is measured of each solution."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from ct_sfm_ros.errors import EstimationError
from ct_sfm_ros.experiments.journal import Record
from ct_sfm_ros.pipeline.tracks_only import Solution, solve_tracks
from ct_sfm_ros.results import Poses
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.simulation.problems import Problem, paper_problem
from ct_sfm_ros.simulation.scoring import score, soap_bubble_area_m2

INLIER_AREA_M2 = 0.25
_FAILED = {
    "costs": [1.0],
    "iterations": 0,
    "area_m2": math.inf,
    "ate_m": math.inf,
    **dict.fromkeys(("cpu_s", "knot_spacing_s", "readout_error_s", "gyro_rms", "accel_rms"), math.nan),
}


@dataclass(frozen=True)
class Method:
    """A way to solve a problem. The defaults are what the paper recommends."""

    spline: str = "split"
    projection: str = "static"
    half_the_landmarks: bool = False
    init: Literal["auto", "cold"] = "cold"
    knot_spacing_s: float | None = None  # None leaves it to Spline Error Weighting
    readout_guess_s: float | None = None  # None holds the readout at its true value
    iterations: int | None = None  # None takes the limit from the settings


@dataclass(frozen=True)
class Case:
    """A problem that is built only where and when it is solved."""

    dataset: str  # a motion, or a recording's name
    number: int  # the seed, or the slice
    build: Callable[[], Problem]
    fingerprint: str = ""  # of a recording's data


def synthetic(motion: str, count: int) -> list[Case]:
    return [Case(motion, seed, partial(paper_problem, motion, seed)) for seed in range(count)]


def solve_case(case: Case, methods: Mapping[str, Method], settings: Settings) -> dict[str, Record]:
    """Return a record under each method's key. All methods get the same measurements."""
    problem = case.build()
    path_m = float(np.linalg.norm(np.diff(problem.truth.T_world_imu[:, :3, 3], axis=0), axis=1).sum())
    return {key: {"path_m": path_m, **_solve(problem, method, settings)} for key, method in methods.items()}


def _solve(problem: Problem, method: Method, settings: Settings) -> Record:
    if method.half_the_landmarks:
        problem = problem.with_half_the_landmarks()
    calibration, free_readout = problem.calibration, method.readout_guess_s is not None
    changes: dict[str, object] = {"solver.spline": method.spline, "solver.projection": method.projection}
    if method.iterations is not None:
        changes["solver.max_iterations"] = method.iterations
    try:
        solution = solve_tracks(
            [frame for frame in problem.tracks if len(frame)],
            problem.imu,
            replace(calibration, readout_s=method.readout_guess_s) if free_readout else calibration,
            settings.updated(changes),
            init=method.init,
            knot_spacing_s=method.knot_spacing_s,
            free_readout=free_readout,
        )
    except EstimationError as error:
        return {**_FAILED, "failure": str(error)}
    return _measure(problem, solution)


def _measure(problem: Problem, solution: Solution) -> Record:
    trajectory = solution.trajectory
    t_ns = problem.truth.t_ns[trajectory.covers(problem.truth.t_ns)]
    estimate = Poses(t_ns, trajectory.pose(t_ns))
    imu = problem.imu[trajectory.covers(problem.imu.t_ns)]
    force_world = trajectory.acceleration(imu.t_ns) + np.array([0.0, 0.0, problem.calibration.gravity_m_s2])
    force_imu = np.einsum("nji,nj->ni", trajectory.pose(imu.t_ns)[:, :3, :3], force_world)
    return {
        "costs": [float(f"{cost:.7g}") for cost in solution.costs],
        "iterations": solution.iterations,
        "area_m2": soap_bubble_area_m2(problem.truth, estimate),
        "ate_m": score(problem.truth, estimate).ate_m,
        "cpu_s": solution.cpu_s,
        "knot_spacing_s": min(trajectory.knot_spacing_s),
        "readout_error_s": (solution.calibration.readout_s or 0.0) - (problem.calibration.readout_s or 0.0),
        "gyro_rms": math.sqrt(np.var(imu.gyro_rad_s - trajectory.angular_rate(imu.t_ns), axis=0).mean()),
        "accel_rms": math.sqrt(np.var(imu.accel_m_s2 - force_imu, axis=0).mean()),
    }
