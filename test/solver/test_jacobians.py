from dataclasses import replace

import numpy as np
import pytest
from support.toy import toy_problem

from ct_sfm_ros.solver import rig
from ct_sfm_ros.solver.linearisation import Evaluation, Linearisation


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
    + [("split", "newton", "radtan"), ("split", "static", "atan")],
)
@pytest.mark.parametrize("terms", ["images", "imu"])
def test_gradient_by_every_parameter_matches_central_differences(kind, projection, model, terms):
    problem, parameters = toy_problem(kind, projection, model)
    if terms == "images":
        problem = replace(problem, imu=problem.imu.between(0, 0))
    else:
        problem = replace(problem, image=replace(problem.image, sigma_px=1e6))
    analytic = 2.0 * full_gradient(problem, parameters)
    numeric = np.empty_like(analytic)
    for index in range(len(analytic)):
        costs = [Evaluation(problem, settled(problem, nudged(parameters, index, s))).cost for s in (1e-6, -1e-6)]
        numeric[index] = (costs[0] - costs[1]) / 2e-6
    assert np.abs(numeric).max() > 100
    np.testing.assert_allclose(analytic, numeric, rtol=2e-4, atol=2e-5 * np.abs(numeric).max())


@pytest.mark.parametrize("kind", ["split", "se3"])
def test_step_solves_the_normal_equations_of_the_numeric_hessian(kind):
    problem, parameters = toy_problem(kind)
    # With weights this far below the residuals' curvature, J'J is the whole Hessian only near zero residuals.
    from ct_sfm_ros.solver.levenberg import minimise

    problem = replace(
        problem, image=replace(problem.image, huber=1e9), held=replace(problem.held, rig=np.ones(rig.SIZE, bool))
    )
    best = minimise(problem, parameters, 50, damping=1e-8, tolerance=1e-12).parameters
    assert np.abs(np.delete(full_gradient(problem, best), best.layout.rig)).max() < 1e-2
    disturbed = nudged(nudged(best, best.layout.position[3, 0], 1e-4), best.layout.rotation[4, 1], 1e-4)
    here = Linearisation(problem, disturbed)
    step = here.step(1e-12)
    gain = here.cost - Evaluation(problem, disturbed.moved(step.motion, step.landmarks)).cost
    assert gain == pytest.approx(step.predicted_gain, rel=0.01)
    assert gain == pytest.approx(here.cost - Evaluation(problem, best).cost, rel=0.01)


@pytest.mark.parametrize("kind", ["split", "se3"])
@pytest.mark.parametrize("anchor_sigma_px", [0.0, 0.4])
def test_banded_and_dense_equations_give_the_same_step_and_covariance(kind, anchor_sigma_px):
    problem, parameters = toy_problem(kind, seconds=8.0, landmarks=250)
    problem = replace(problem, image=replace(problem.image, anchor_sigma_px=anchor_sigma_px))
    banded, dense = (Linearisation(problem, parameters, dense).step(1e-6) for dense in (False, True))
    assert banded.factor.coupling is not None
    assert dense.factor.coupling is None
    np.testing.assert_allclose(banded.motion, dense.motion, rtol=1e-4, atol=1e-7)
    np.testing.assert_allclose(banded.landmarks, dense.landmarks, rtol=1e-4, atol=1e-7)
    picked = np.eye(parameters.layout.size)[[5, 100, -rig.SIZE]]
    np.testing.assert_allclose(banded.factor.covariance(picked), dense.factor.covariance(picked), rtol=1e-4)
