"""A Gaussian prior on the first points of each knot sequence, and on the rig."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import so3
from ct_sfm_ros.geometry.algebra import (
    add,
    apply,
    apply_t,
    cross,
    hat,
    mat_at,
    mat_mul,
    mat_sub,
    put_mat,
    put_vec,
    scale,
    sub,
    transpose,
    vec_at,
)
from ct_sfm_ros.jit import kernel
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.solver import rig
from ct_sfm_ros.solver.equations import Equations
from ct_sfm_ros.solver.parameters import Layout, Parameters

_PIVOT = 1  # the control point that weighs most where the spline starts
_NO_PICTURE = np.empty((0, 3, 3))


@dataclass(frozen=True)
class Prior:
    """The cost d'Hd + 2g'd of the step d from the stored values: each sequence in turn, then the rig.

    No sensor sees a turn of everything about the vertical. A plain difference would bend that direction as the
    estimate moves, and the prior would invent knowledge of the heading. So the common turn is taken out before
    the difference, and put back as it stood at the stored values.

    While the rig does not turn, none sees a tilt either, if the accelerometer's bias takes up the change of gravity.
    That change lies on a sphere, so its curvature is taken out of the bias. Or the prior would invent a tilt.
    """

    points: Mapping[str, Array]  # of each of `Parameters.cubic`
    biases: Array
    calibration: Calibration
    hessian: Array
    gradient: Array

    @staticmethod
    def measuring(parameters: Parameters, rows: Array) -> "Prior":
        """Return the prior that keeps `rows @ step` near zero, with unit variance; `rows` spans the layout."""
        layout, used = parameters.layout, np.count_nonzero(rows, axis=0)
        leading = {
            name: slice(int(np.flatnonzero(used[columns].any(axis=1)).max(initial=_PIVOT * (name != "bias"))) + 1)
            for name, columns in layout.knots.items()
        }
        rows = rows[:, np.concatenate([layout.columns(leading), layout.rig])]
        points = {name: knots.points[leading[name]] for name, knots in parameters.knots.items()}
        biases = points.pop("bias")
        return Prior(points, biases, parameters.calibration, rows.T @ rows, np.zeros(rows.shape[1]))

    def band_columns(self, layout: Layout) -> Array:
        points = {**self.points, "bias": self.biases}
        return layout.columns({name: slice(len(stored)) for name, stored in points.items()})

    def add_to(self, parameters: Parameters, equations: Equations | None) -> float:
        """Return the cost, and add the prior to the equations if there are any."""
        step, by_pivot = self._step(parameters)
        gradient = self.gradient + self.hessian @ step
        cost = float((gradient + self.gradient) @ step)
        if equations is not None:
            pivot, hessian, pull = slice(3 * _PIVOT, 3 * _PIVOT + 3), self.hessian.copy(), self.hessian @ by_pivot
            hessian[pivot] += pull.T
            hessian[:, pivot] += pull
            hessian[pivot, pivot] += by_pivot.T @ pull
            gradient[pivot] += gradient @ by_pivot
            equations.add(
                np.concatenate([self.band_columns(equations.layout), equations.layout.rig]), hessian, gradient
            )
        return cost

    def _step(self, parameters: Parameters) -> tuple[Array, Array]:
        """Return the step, and what its Jacobian by the pivot's rotation has beyond the identity."""
        now = {name: np.ascontiguousarray(knots.points) for name, knots in parameters.knots.items()}
        stored = {name: np.ascontiguousarray(points) for name, points in self.points.items()}
        of_rig = rig.difference(parameters.calibration, self.calibration)
        step, by_pivot = np.empty(len(self.gradient)), np.zeros((len(self.gradient), 3))
        step[-len(of_rig) :] = of_rig
        _fill_step(
            (now["rotation"], now.get("picture", _NO_PICTURE)),
            (stored["rotation"], stored.get("picture", _NO_PICTURE)),
            now["position"],
            stored["position"],
            now["bias"][: len(self.biases)] - self.biases,
            float(self.calibration.gravity_m_s2),
            step[: -len(of_rig)].reshape(-1, 3),
            by_pivot[: -len(of_rig)].reshape(-1, 3, 3),
        )
        return step, by_pivot


@kernel
def _fill_step(
    R: tuple[Array, Array],
    stored_R: tuple[Array, Array],
    p: Array,
    stored_p: Array,
    bias_steps: Array,
    gravity_m_s2: float,
    step: Array,
    by_pivot: Array,
) -> None:
    """Take the rotations of body and picture. The outputs have a row for each point, and two for each set of biases."""
    pivot, stored_pivot = mat_at(R[0], _PIVOT), mat_at(stored_R[0], _PIVOT)
    moved = mat_mul(pivot, transpose(stored_pivot))
    turn = 0.0, 0.0, math.atan2(moved[1][0] - moved[0][1], moved[0][0] + moved[1][1])
    back, first_p = so3.exp_and_jacobian(scale(-1.0, turn))[0], len(stored_R[0])
    for sequence in range(2):
        for k in range(len(stored_R[sequence])):
            left = mat_mul(mat_mul(back, mat_at(R[sequence], k)), transpose(mat_at(stored_R[sequence], k)))
            put_vec(step, sequence * (first_p + len(stored_p)) + k, add(so3.log(left), turn))
    shift = sub(vec_at(p, _PIVOT), vec_at(stored_p, _PIVOT))
    for k in range(len(stored_p)):
        arm, stored_arm = sub(vec_at(p, k), vec_at(p, _PIVOT)), sub(vec_at(stored_p, k), vec_at(stored_p, _PIVOT))
        put_vec(step, first_p + k, add(add(sub(apply(back, arm), stored_arm), cross(turn, stored_arm)), shift))
        by_pivot[first_p + k, 0, 2], by_pivot[first_p + k, 1, 2] = arm[1] - stored_arm[1], stored_arm[0] - arm[0]
    tilted, gravity = mat_sub(mat_mul(back, pivot), stored_pivot), (0.0, 0.0, gravity_m_s2)
    bent = apply_t(mat_sub(tilted, mat_mul(hat(sub(vec_at(step, _PIVOT), turn)), stored_pivot)), gravity)
    for k in range(len(bias_steps)):
        row = len(step) + 2 * (k - len(bias_steps))
        put_vec(step, row, vec_at(bias_steps, k))
        put_vec(step, row + 1, add((bias_steps[k, 3], bias_steps[k, 4], bias_steps[k, 5]), bent))
        put_mat(by_pivot, row + 1, mat_mul(transpose(tilted), hat(gravity)))
