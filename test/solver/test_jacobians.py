from dataclasses import replace

import numpy as np
import pytest
from support.toy import CAMERAS, toy_problem

from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.solver.linearisation import Evaluation, Linearisation
from ct_sfm_ros.solver.problem import Problem
from ct_sfm_ros.solver.stabiliser import Steadiness, with_picture
from ct_sfm_ros.spline.knots import sample_times_ns


def settled(problem, parameters):
    """Give Lifting's times their best values, at which the cost is a function of the other parameters alone."""
    for _ in range(6 if problem.image.projection == "lifting" else 0):
        parameters = replace(parameters, lifted_rows=Evaluation(problem, parameters).rows)
    return parameters


def nudged(parameters, index, amount):
    size = parameters.layout.size
    step = np.zeros(size + parameters.landmarks.size)
    step[index] = amount
    return parameters.moved(step[:size], step[size:].reshape(-1, 3))


def full_gradient(problem, parameters):
    here = Linearisation(problem, settled(problem, parameters), dense=True)
    return np.concatenate([here.equations.gradient, here._gradient.ravel()])


@pytest.mark.parametrize(
    ("kind", "projection", "model"),
    [(kind, projection, "equidistant") for kind in ("split", "se3") for projection in ("static", "newton", "lifting")]
    + [("split", "newton", "radtan"), ("split", "static", "atan")]
    + [("split", "static", model) for model in CAMERAS if model not in ("radtan", "equidistant", "atan")],
)
@pytest.mark.parametrize("terms", ["images", "imu"])
def test_gradient_by_every_parameter_matches_central_differences(kind, projection, model, terms):
    problem, parameters = toy_problem(kind, projection, model, cameras=3 if model == "equidistant" else 1)
    if terms == "images":
        problem = replace(problem, imu=problem.imu.between(0, 0))
    else:
        problem = replace(problem, image=replace(problem.image, sigma_px=1e6))
    analytic = 2.0 * full_gradient(problem, parameters)
    numeric = numeric_gradient(problem, parameters)
    assert np.abs(numeric).max() > 100
    np.testing.assert_allclose(analytic, numeric, rtol=2e-4, atol=2e-5 * np.abs(numeric).max())


def stabilised(parameters, stabiliser="electronic"):
    """Give the picture knots of its own, and a sway of a few degrees against the body."""
    spline = parameters.spline
    t_ns = sample_times_ns(spline.origin_ns, spline.end_ns)
    sway = rotations.exp(0.03 * np.sin(np.outer(spline.seconds(t_ns), [5.0, 7.0, 9.0])))
    spline = with_picture(spline, stabiliser, t_ns, sway @ spline.at(t_ns).R_world_imu)
    return replace(parameters, spline=spline, calibration=replace(parameters.calibration, stabiliser=stabiliser))


def numeric_gradient(problem, parameters):
    costs = [
        [Evaluation(problem, settled(problem, nudged(parameters, index, s))).cost for s in (1e-6, -1e-6)]
        for index in range(parameters.layout.size + parameters.landmarks.size)
    ]
    return np.subtract(*np.transpose(costs)) / 2e-6


@pytest.mark.parametrize(("kind", "projection"), [("split", "static"), ("se3", "newton")])
def test_gradient_with_a_picture_that_turns_by_itself_matches_central_differences(kind, projection):
    problem, parameters = toy_problem(kind, projection, cameras=2)
    problem, parameters = replace(problem, imu=problem.imu.between(0, 0)), stabilised(parameters)
    analytic, numeric = 2.0 * full_gradient(problem, parameters), numeric_gradient(problem, parameters)
    layout = parameters.layout
    for columns in (layout.picture, layout.rotation, layout.position, slice(layout.border, None)):
        assert np.abs(numeric[columns]).max() > 1
        np.testing.assert_allclose(analytic[columns], numeric[columns], atol=2e-3 * np.abs(numeric[columns]).max())


@pytest.mark.parametrize("stabiliser", ["electronic", "optical"])
def test_gradient_of_a_pictures_steadiness_matches_central_differences(stabiliser):
    problem, parameters = toy_problem()
    parameters = stabilised(parameters.without_landmarks(), stabiliser)
    problem = Problem(problem.imu.between(0, 0), terms=Steadiness.of(parameters))
    analytic, numeric = 2.0 * full_gradient(problem, parameters), numeric_gradient(problem, parameters)
    for columns in (parameters.layout.picture, parameters.layout.rotation):  # the term takes each spline as linear
        assert np.linalg.norm(analytic[columns] - numeric[columns]) < 0.05 * np.linalg.norm(numeric[columns])


def residuals_vanish(kind, projection):
    """Return a problem whose measurements are exact, so that J'J is its whole Hessian."""
    problem, parameters = toy_problem(kind, projection, noise=0.0, cameras=2)
    return replace(
        problem, walk_information=problem.walk_information[:0], rest_information=problem.rest_information[:0]
    ), parameters


@pytest.mark.parametrize("kind", ["split", "se3"])
@pytest.mark.parametrize("projection", ["static", "newton", "lifting"])
def test_normal_equations_match_central_differences_of_the_gradient(kind, projection):
    problem, parameters = residuals_vanish(kind, projection)
    size = parameters.layout.size
    analytic = Linearisation(problem, parameters, dense=True).equations.matrix()
    columns = [[full_gradient(problem, nudged(parameters, i, s))[:size] for s in (1e-6, -1e-6)] for i in range(size)]
    numeric = np.array([(after - before) / 2e-6 for after, before in columns])
    scale = np.sqrt(analytic.diagonal()) + 1.0
    np.testing.assert_allclose(analytic / np.outer(scale, scale), numeric / np.outer(scale, scale), atol=2e-3)
