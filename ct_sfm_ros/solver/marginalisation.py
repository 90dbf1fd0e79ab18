"""Turning the start of a window into a prior on the rest."""

from dataclasses import replace

import numpy as np
from scipy.linalg import cho_factor, solve_triangular

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.solver.linearisation import Linearisation
from ct_sfm_ros.solver.parameters import Parameters
from ct_sfm_ros.solver.prior import Prior
from ct_sfm_ros.solver.problem import Problem


def eliminate(hessian: Array, gradient: Array, gone: Array, kept: Array) -> tuple[Array, Array]:
    """Return the Schur complement: the quadratic cost of `kept` when `gone` takes its best value."""
    rows = hessian[gone]
    block = rows[:, gone]
    block[np.diag_indices(len(gone))] += 1e-15 * block.diagonal() + 1e-9  # definite even where nothing is seen
    lower, _ = cho_factor(block, lower=True, check_finite=False)
    half = solve_triangular(lower, np.column_stack([rows[:, kept], gradient[gone]]), lower=True, check_finite=False)
    taken = half.T @ half
    return hessian[kept][:, kept] - taken[:-1, :-1], gradient[kept] - taken[-1, :-1]


def marginalise(problem: Problem, parameters: Parameters, cut_ns: int) -> tuple[Prior, Parameters]:
    """Marginalise the problem's landmarks, and all that only times before `cut_ns` depend on.

    Return the prior and the parameters that remain. The prior stands for the old prior, every observation in the
    problem, and the inertial terms before the cut: none of those may be used again.
    """
    spline, biases = parameters.spline.since(cut_ns), parameters.biases.sliced(int(parameters.bias_index(cut_ns)))
    n = len(parameters.spline.rotation) - len(spline.rotation)
    m = len(parameters.spline.position) - len(spline.position)
    k = len(parameters.biases) - len(biases)
    leaving = replace(
        problem,
        imu=problem.imu.between(np.iinfo(np.int64).min, cut_ns),
        image=replace(problem.image, projection=problem.image.projection.replace("hybrid", "newton")),
        walk_information=problem.walk_information[:k],
        rest_information=problem.rest_information[:m],
    )
    equations, _ = Linearisation(leaving, parameters, dense=True).reduced(0.0)
    layout = parameters.layout
    gone = layout.columns(slice(n), slice(m), slice(k))
    kept = np.concatenate([layout.columns(slice(n, None), slice(m, None), slice(k, None)), layout.rig])
    hessian, gradient = eliminate(equations.matrix(), equations.gradient, gone, kept)
    R, p = spline.rotation.points, spline.position.points
    prior = Prior(R, p, biases.points, parameters.calibration, hessian, gradient)
    return prior, Parameters(spline, biases, parameters.calibration)
