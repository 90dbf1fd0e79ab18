from dataclasses import replace

import numpy as np
import pytest
from support.toy import toy_problem

from ct_sfm_ros.solver import rig
from ct_sfm_ros.solver.levenberg import minimise
from ct_sfm_ros.solver.linearisation import Evaluation, Linearisation
from ct_sfm_ros.solver.problem import Held


@pytest.mark.parametrize("kind", ["split", "se3"])
@pytest.mark.parametrize(("anchor_sigma_px", "cameras"), [(0.0, 1), (0.4, 2)])
def test_banded_and_dense_equations_give_the_same_step_and_covariance(kind, anchor_sigma_px, cameras):
    problem, parameters = toy_problem(kind, seconds=8.0, landmarks=250, cameras=cameras)
    problem = replace(problem, image=replace(problem.image, anchor_sigma_px=anchor_sigma_px))
    banded, dense = (Linearisation(problem, parameters, dense).step(1e-6) for dense in (False, True))
    assert banded.factor.coupling is not None
    assert dense.factor.coupling is None
    np.testing.assert_allclose(banded.motion, dense.motion, rtol=1e-4, atol=1e-7)
    np.testing.assert_allclose(banded.landmarks, dense.landmarks, rtol=1e-4, atol=1e-7)
    picked = np.eye(parameters.layout.size)[[5, 100, -rig.SIZE]]
    np.testing.assert_allclose(banded.factor.covariance(picked), dense.factor.covariance(picked), rtol=1e-4)


@pytest.mark.parametrize("projection", ["static", "newton", "lifting", "hybrid"])
def test_timing_is_recovered_and_the_cost_never_rises(projection):
    problem, truth = toy_problem(projection=projection, seconds=2.0, landmarks=60, noise=0.0)
    free = rig.sigmas(truth.calibration, {"time_offset": 1.0, "readout": 1.0}) > 0
    problem = replace(problem, held=Held(bias=slice(None), rig=~free), rest_information=np.empty((0, 1)))
    start = replace(truth, calibration=replace(truth.calibration, time_offset_s=0.014, readout_s=0.024))
    result = minimise(problem, start, 30)
    assert np.all(np.diff(result.costs) < 1e-3)
    assert result.parameters.calibration.time_offset_s == pytest.approx(0.01, abs=1e-5)
    assert result.parameters.calibration.readout_s == pytest.approx(0.03, abs=1e-5)
    assert result.parameters.calibration.camera == truth.calibration.camera
    np.testing.assert_array_equal(result.parameters.biases.points, truth.biases.points)


def test_an_outlier_costs_in_proportion_to_its_error():
    problem, parameters = toy_problem(noise=0.0)

    def cost_with(error_px):
        uv_px = problem.observations.uv_px.copy()
        uv_px[2, 0] += error_px
        return Evaluation(replace(problem, observations=replace(problem.observations, uv_px=uv_px)), parameters).cost

    slope = 2 * problem.image.huber / problem.image.sigma_px
    assert cost_with(60.0) - cost_with(50.0) == pytest.approx(10 * slope, rel=1e-4)
