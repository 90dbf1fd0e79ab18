"""Levenberg-Marquardt."""

from dataclasses import dataclass, replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.solver.equations import Factor
from ct_sfm_ros.solver.linearisation import Evaluation, Linearisation, Step
from ct_sfm_ros.solver.parameters import Parameters
from ct_sfm_ros.solver.problem import Problem

# A spline's diagonal is some 1e10 times its weakest directions (scale, gravity), so any usual damping freezes
# those. A warm start therefore begins as Gauss-Newton.
WARM, COLD = 1e-14, 1e-4
_HYBRID_EXACT_ITERATIONS = 5


@dataclass(frozen=True)
class Result:
    parameters: Parameters
    costs: list[float]  # the first one, then one for each linear system solved
    error_px: Array  # of each observation; NaN at anchors
    linearisation: Linearisation  # the last one
    undamped: Factor | None  # its factor, if the last step needed no damping

    def factor(self) -> Factor | None:
        """Return the factor that holds the covariance. Damping would pass for knowledge, so it has next to none."""
        steps = (self.linearisation.step(WARM * 100.0**k) for k in range(3))
        return self.undamped or next((step.factor for step in steps if step), None)


def minimise(
    problem: Problem, parameters: Parameters, iterations: int, damping: float = WARM, tolerance: float = 1e-6
) -> Result:
    """Minimise the cost with at most `iterations` linear systems, until its relative gain is under `tolerance`."""
    if problem.image.projection == "hybrid":
        return _static_then_exact(problem, parameters, iterations, damping, tolerance)
    here, is_warm = Linearisation(problem, parameters), damping <= WARM
    costs, error_px, factor, growth, moved = [here.cost], here.error_px, None, 10.0, False
    for _ in range(iterations):
        if moved:
            del here, factor  # before the next one is built, which halves the peak of memory
            here, moved = Linearisation(problem, parameters), False
        step = here.step(damping)
        factor = step.factor if step and damping <= WARM else None
        trial = step and Evaluation(problem, _moved(here, step, is_warm))
        enough = tolerance * max(abs(here.cost), len(error_px))
        if step and trial and trial.cost < here.cost + 0.01 * enough:
            gain = here.cost - trial.cost
            parameters, error_px, moved = trial.parameters, trial.error_px, True
            if problem.image.projection == "lifting":
                parameters = replace(parameters, lifted_rows=trial.rows)
            costs.append(trial.cost)
            # An undamped step that gains what it promised has found the bottom of a parabola.
            if gain < enough or (damping <= WARM and abs(gain - step.predicted_gain) < enough):
                break
            quality = gain / max(step.predicted_gain, gain)
            damping, growth = max(damping * max(0.1, 1.0 - (2.0 * quality - 1.0) ** 3), WARM), 10.0
        else:
            costs.append(costs[-1])
            damping, growth = min(damping * growth, 1e6), growth * 10.0
    return Result(parameters, costs, error_px, here, factor)


def _moved(here: Linearisation, step: Step, is_warm: bool) -> Parameters:
    """Take a step.

    If the world grows by s, the linear step shrinks inverse depths by 1 - s, where 1 / (1 + s) is right. The scale is
    often weak and moves far, so that difference would reject most steps. A cold start has no scale to speak of.
    """
    landmark_step, inverse_depths = step.landmarks.copy(), here.parameters.landmarks[:, 0]
    if is_warm:
        weighted = here.depth_information * inverse_depths
        growth = -(weighted @ landmark_step[:, 0]) / (weighted @ inverse_depths + 1e4)  # none while depths are vague
        landmark_step[:, 0] /= max(1.0 + growth, 0.3)
    landmark_step[:, 0] = np.maximum(landmark_step[:, 0], here.problem.image.min_inverse_depth - inverse_depths)
    return here.parameters.moved(step.motion, landmark_step)


def _static_then_exact(
    problem: Problem, parameters: Parameters, iterations: int, damping: float, tolerance: float
) -> Result:
    """The hybrid that the paper proposes: the cheap projection gets close, and Newton's finishes."""
    static, newton = (replace(problem, image=replace(problem.image, projection=name)) for name in ("static", "newton"))
    exact_iterations = min(_HYBRID_EXACT_ITERATIONS, (iterations + 1) // 2)
    rough = minimise(static, parameters, iterations - exact_iterations, damping, tolerance)
    exact = minimise(newton, rough.parameters, exact_iterations, WARM, tolerance)
    return replace(exact, costs=rough.costs + exact.costs[1:])
