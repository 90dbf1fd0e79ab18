"""A Gaussian prior on the first control points, the first biases and the rig."""

from dataclasses import dataclass

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.solver import rig
from ct_sfm_ros.solver.equations import Equations
from ct_sfm_ros.solver.parameters import Parameters

_PIVOT = 1  # the control point that weighs most where the spline starts
_UP = np.array([0.0, 0.0, 1.0])
_ACROSS = rotations.hat(_UP).T  # a row times this is its change in a turn about the vertical


@dataclass(frozen=True)
class Prior:
    """The cost d'Hd + 2g'd of the step d from the stored values: rotations, positions, biases, rig.

    No sensor sees a turn of everything about the vertical. A plain difference would bend that direction as the
    estimate moves, and the prior would invent knowledge of the heading. So the common turn is taken out before
    the difference, and put back as it stood at the stored values.

    While the rig does not turn, none sees a tilt either, if the accelerometer's bias takes up the change of gravity.
    That change lies on a sphere, so its curvature is taken out of the bias. Or the prior would invent a tilt.
    """

    R: Array
    p: Array
    biases: Array
    calibration: Calibration
    hessian: Array
    gradient: Array

    @staticmethod
    def measuring(parameters: Parameters, rows: Array) -> "Prior":
        """Return the prior that keeps `rows @ step` near zero, with unit variance; `rows` spans the layout."""
        layout, spline, used = parameters.layout, parameters.spline, np.count_nonzero(rows, axis=0)
        n, m, k = (
            max(int(np.flatnonzero(used[columns].any(axis=1)).max(initial=0)) + 1, least)
            for columns, least in ((layout.rotation, _PIVOT + 1), (layout.position, _PIVOT + 1), (layout.bias, 1))
        )
        rows = rows[:, np.concatenate([layout.columns(slice(n), slice(m), slice(k)), layout.rig])]
        R, p, biases = spline.rotation.points[:n], spline.position.points[:m], parameters.biases.points[:k]
        return Prior(R, p, biases, parameters.calibration, rows.T @ rows, np.zeros(rows.shape[1]))

    def columns(self, parameters: Parameters) -> Array:
        layout = parameters.layout
        leading = layout.columns(slice(len(self.R)), slice(len(self.p)), slice(len(self.biases)))
        return np.concatenate([leading, layout.rig])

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
            equations.add(self.columns(parameters), hessian, gradient)
        return cost

    def _step(self, parameters: Parameters) -> tuple[Array, Array]:
        """Return the step, and what its Jacobian by the pivot's rotation has beyond the identity."""
        R, p = parameters.spline.rotation.points[: len(self.R)], parameters.spline.position.points[: len(self.p)]
        turn_rad = rotations.heading(R[_PIVOT] @ self.R[_PIVOT].T)
        back, gravity = rotations.about_z(-turn_rad), self.calibration.gravity_m_s2 * _UP
        turns, tilted = rotations.log(back @ R @ self.R.swapaxes(1, 2)), back @ R[_PIVOT] - self.R[_PIVOT]
        arms, stored_arms = p - p[_PIVOT], self.p - self.p[_PIVOT]
        shifts = arms @ back.T - stored_arms + turn_rad * stored_arms @ _ACROSS + (p[_PIVOT] - self.p[_PIVOT])
        biases = parameters.biases.points[: len(self.biases)] - self.biases
        biases[:, 3:] += gravity @ (tilted - rotations.hat(turns[_PIVOT]) @ self.R[_PIVOT])
        of_rig = rig.difference(parameters.calibration, self.calibration)
        step = np.concatenate([turns + turn_rad * _UP, shifts, biases, of_rig], axis=None)
        by_pivot = np.zeros((len(step), 3))
        _, of_shifts, of_biases, _ = np.split(by_pivot, np.cumsum([turns.size, shifts.size, biases.size]))
        of_shifts[:, 2] = ((stored_arms - arms) @ _ACROSS).ravel()
        of_biases.reshape(-1, 6, 3)[:, 3:] = tilted.T @ rotations.hat(gravity)
        return step, by_pivot
