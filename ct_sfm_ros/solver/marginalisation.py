"""Turning the start of a window into a prior on the rest."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros import lapack
from ct_sfm_ros.arrays import Array
from ct_sfm_ros.solver.linearisation import Linearisation
from ct_sfm_ros.solver.parameters import Parameters
from ct_sfm_ros.solver.prior import Prior
from ct_sfm_ros.solver.problem import Problem, between


def eliminate(hessian: Array, gradient: Array, gone: Array, kept: Array) -> tuple[Array, Array]:
    """Return the Schur complement: the quadratic cost of `kept` when `gone` takes its best value."""
    rows = hessian[gone]
    block = rows[:, gone]
    block[np.diag_indices(len(gone))] += 1e-15 * block.diagonal() + 1e-9  # definite even where nothing is seen
    half = lapack.dtrtrs(np.linalg.cholesky(block), np.column_stack([rows[:, kept], gradient[gone]]), lower=True)[0]
    taken = half.T @ half
    return hessian.take(kept, 0).take(kept, 1) - taken[:-1, :-1], gradient[kept] - taken[-1, :-1]


def marginalise(problem: Problem, parameters: Parameters, cut_ns: int) -> tuple[Prior, Parameters]:
    """Marginalise the problem's landmarks, and all that only times before `cut_ns` depend on.

    Return the prior and the parameters that remain. The prior stands for the old prior, every observation in the
    problem, and all other residuals that begin before the cut: none of those may be used again.
    """
    rest, layout = parameters.since(cut_ns), parameters.layout
    passed = {name: len(knots) - len(rest.knots[name]) for name, knots in parameters.knots.items()}
    leaving = replace(
        problem,
        imu=problem.imu.between(np.iinfo(np.int64).min, cut_ns),
        image=replace(problem.image, projection=problem.image.projection.replace("hybrid", "newton")),
        walk_information=problem.walk_information[: passed["bias"]],
        rest_information=problem.rest_information[: passed["position"]],
        terms=tuple(between(term, rest.calibration, -np.inf, cut_ns) for term in problem.terms),
    )
    equations, _ = Linearisation(leaving, parameters, dense=True).reduced(0.0)
    gone = layout.columns({name: slice(count) for name, count in passed.items()})
    kept = np.concatenate([layout.columns({name: slice(count, None) for name, count in passed.items()}), layout.rig])
    hessian, gradient = eliminate(equations.matrix(), equations.gradient, gone, kept)
    points = {name: knots.points for name, knots in rest.cubic.items()}
    return Prior(points, rest.biases.points, rest.calibration, hessian, gradient), rest
