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
        R, p = parameters.spline.rotation.points[: len(self.R)], parameters.spline.position.points[: len(self.p)]
        turn_rad = rotations.heading(R[_PIVOT] @ self.R[_PIVOT].T)
        back = rotations.about_z(-turn_rad)
        arms, stored_arms = p - p[_PIVOT], self.p - self.p[_PIVOT]
        step = np.concatenate(
            [
                rotations.log(back @ R @ self.R.swapaxes(1, 2)) + turn_rad * _UP,
                arms @ back.T - stored_arms + turn_rad * stored_arms @ _ACROSS + (p[_PIVOT] - self.p[_PIVOT]),
                parameters.biases.points[: len(self.biases)] - self.biases,
                rig.difference(parameters.calibration, self.calibration),
            ],
            axis=None,
        )
        gradient = self.gradient + self.hessian @ step
        cost = float((gradient + self.gradient) @ step)
        if equations is not None:
            # The step's Jacobian is the identity, but for the column of the pivot's heading.
            extra, heading = np.zeros_like(step), 3 * _PIVOT + 2
            extra[R.size // 3 : R.size // 3 + p.size] = ((stored_arms - arms) @ _ACROSS).ravel()
            hessian, pull = self.hessian.copy(), self.hessian @ extra
            hessian[heading] += pull
            hessian[:, heading] += pull
            hessian[heading, heading] += pull @ extra
            gradient[heading] += gradient @ extra
            equations.add(self.columns(parameters), hessian, gradient)
        return cost
