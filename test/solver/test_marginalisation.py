from dataclasses import replace

import numpy as np
import pytest
from support.toy import START_NS, toy_problem

from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.solver import rig
from ct_sfm_ros.solver.equations import Equations
from ct_sfm_ros.solver.linearisation import Linearisation
from ct_sfm_ros.solver.marginalisation import eliminate, marginalise
from ct_sfm_ros.solver.prior import Prior
from ct_sfm_ros.solver.problem import Observations

CUT_NS = START_NS + 830_000_000


def test_elimination_gives_the_full_solution_and_covariance_of_a_linear_problem():
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(60, 20)), rng.normal(size=60)
    gone, kept = np.split(rng.permutation(20), [7])
    hessian, gradient = eliminate(A.T @ A, -A.T @ b, gone, kept)
    np.testing.assert_allclose(
        np.linalg.solve(hessian, -gradient), np.linalg.lstsq(A, b, rcond=None)[0][kept], atol=1e-9
    )
    np.testing.assert_allclose(np.linalg.inv(hessian), np.linalg.inv(A.T @ A)[np.ix_(kept, kept)], atol=1e-9)


def with_landmarks(problem, parameters, chosen):
    seen, rows = problem.observations, np.repeat(chosen, 4)
    seen = Observations(4 * np.arange(chosen.sum() + 1), *seen.at(rows))
    problem = replace(problem, observations=seen, depth_prior=problem.depth_prior[chosen])
    return problem, replace(parameters, landmarks=parameters.landmarks[chosen])


def after_the_cut(problem, parameters):
    """Marginalise the start, and return the problem that is left."""
    seen = problem.observations
    old = rig.first_rows_ns(parameters.calibration, seen.stamp_ns[seen.anchors]) < CUT_NS
    prior, motion = marginalise(*with_landmarks(problem, parameters, old), CUT_NS)
    rest, parameters = with_landmarks(problem, parameters, ~old)
    rest = replace(
        rest,
        imu=problem.imu.between(CUT_NS, 2 * CUT_NS),
        prior=prior,
        walk_information=problem.walk_information[-(len(motion.biases) - 1) :],
        rest_information=np.empty((0, 1)),
    )
    return rest, replace(motion, landmarks=parameters.landmarks)


@pytest.mark.parametrize(("kind", "cameras"), [("split", 1), ("se3", 1), ("split", 2)])
def test_a_window_with_its_prior_takes_the_step_of_the_full_problem(kind, cameras):
    problem, parameters = toy_problem(kind, seconds=2.0, landmarks=60, cameras=cameras)
    layout = parameters.layout
    problem.held.rig[rig.COLUMNS["accel_delay_s"]] = True  # as in a window: its Jacobian is smoothed across the cut
    pinned = np.concatenate([layout.rotation[1], layout.position[1], layout.rig])
    problem = replace(problem, prior=Prior.measuring(parameters, 1e3 * np.eye(layout.size)[pinned]))
    rest, remaining = after_the_cut(problem, parameters)
    full, window = Linearisation(problem, parameters).step(0.0), Linearisation(rest, remaining).step(0.0)
    for name in ("rotation", "position", "bias", "rig"):
        part, whole = getattr(remaining.layout, name), getattr(layout, name)
        np.testing.assert_allclose(window.motion[part], full.motion[whole[-len(part) :]], rtol=1e-4, atol=1e-7)
    np.testing.assert_allclose(window.landmarks, full.landmarks[-len(window.landmarks) :], rtol=1e-4, atol=1e-6)


def test_a_prior_invents_no_position_or_heading_when_the_estimate_moves():
    problem, parameters = toy_problem(seconds=2.0, landmarks=60)
    rest, remaining = after_the_cut(replace(problem, rest_information=np.empty((0, 1))), parameters)
    layout = remaining.layout
    step = np.zeros(layout.size)
    step[layout.position] = 0.01 * np.random.default_rng(0).normal(size=layout.position.shape)
    moved = remaining.moved(step, 0.0)
    turned = moved.spline.transformed(rotations.rigid(rotations.about_z(0.3), np.array([1.0, 2.0, 3.0])))
    cost = rest.prior.add_to(moved, None)
    assert cost > 1e3
    assert rest.prior.add_to(replace(moved, spline=turned), None) == pytest.approx(cost, rel=1e-6)

    equations, heading = Equations(layout), np.zeros(layout.size)
    rest.prior.add_to(moved, equations)
    heading[layout.rotation[:, 2]] = 1.0
    heading[layout.position] = np.cross([0.0, 0.0, 1.0], moved.spline.position.points)
    assert abs(heading @ equations.matrix() @ heading) < 1e-3
    assert abs(heading @ equations.gradient) < 1e-3


def test_a_prior_has_the_gradient_of_its_cost_after_a_tilt():
    problem, parameters = toy_problem(seconds=2.0, landmarks=60)
    rest, remaining = after_the_cut(problem, parameters)
    layout, rng = remaining.layout, np.random.default_rng(0)
    prior = replace(rest.prior, hessian=np.eye(len(rest.prior.hessian)), gradient=0.0 * rest.prior.gradient)
    tilt = rotations.rigid(rotations.exp([0.01, -0.02, 0.0]), np.zeros(3))
    moved = replace(remaining, spline=remaining.spline.transformed(tilt))
    moved = replace(moved, biases=moved.biases.with_points(rng.normal(0.0, 0.1, moved.biases.points.shape)))
    prior.add_to(moved, equations := Equations(layout))
    for step in 1e-6 * np.eye(layout.size)[layout.rotation[1, :2]]:
        ahead, behind = (prior.add_to(moved.moved(s * step, 0.0), None) for s in (1, -1))
        assert 4 * equations.gradient @ step == pytest.approx(ahead - behind, rel=0.02)
