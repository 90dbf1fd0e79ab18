"""A Gaussian prior on the first points of each knot sequence, and on the rig."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.solver import rig
from ct_sfm_ros.solver.equations import Equations
from ct_sfm_ros.solver.parameters import Layout, Parameters

_PIVOT = 1  # the control point that weighs most where the spline starts
_UP = np.array([0.0, 0.0, 1.0])
_ACROSS = rotations.hat(_UP).T  # a row times this is its change in a turn about the vertical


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
        now = {name: parameters.cubic[name].points[: len(stored)] for name, stored in self.points.items()}
        p, stored_p, stored_R = now.pop("position"), self.points["position"], self.points["rotation"][_PIVOT]
        turn_rad = rotations.heading(now["rotation"][_PIVOT] @ stored_R.T)
        back, gravity = rotations.about_z(-turn_rad), self.calibration.gravity_m_s2 * _UP
        turns = {name: rotations.log(back @ R @ self.points[name].swapaxes(1, 2)) for name, R in now.items()}
        arms, stored_arms = p - p[_PIVOT], stored_p - stored_p[_PIVOT]
        shifts = arms @ back.T - stored_arms + turn_rad * stored_arms @ _ACROSS + (p[_PIVOT] - stored_p[_PIVOT])
        tilted = back @ now["rotation"][_PIVOT] - stored_R
        biases = parameters.biases.points[: len(self.biases)] - self.biases
        biases[:, 3:] += gravity @ (tilted - rotations.hat(turns["rotation"][_PIVOT]) @ stored_R)
        parts = [turns[name] + turn_rad * _UP if name in turns else shifts for name in self.points]
        parts += [biases, rig.difference(parameters.calibration, self.calibration)]
        by_pivot = [np.zeros((*part.shape, 3)) for part in parts]
        by_pivot[1][..., 2] = (stored_arms - arms) @ _ACROSS
        by_pivot[-2][:, 3:] = tilted.T @ rotations.hat(gravity)
        return np.concatenate(parts, axis=None), np.concatenate(by_pivot, axis=None).reshape(-1, 3)
