"""Wheel residuals: the base drives at the measured speed and turn, neither slides nor lifts, and mostly stays level.

Until the first turn, a tilt of the world and a bias of the accelerometer look alike. A base that follows its floor
exactly then still climbs, by a centimetre or two a metre. So a slope that small is taken for that error.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.solver import rig
from ct_sfm_ros.solver.equations import Equations
from ct_sfm_ros.solver.parameters import Parameters

_OUTLIER_SIGMAS = 3.5
_ROBUST_SIGMAS = 2.0  # of Cauchy's norm, on each component: a wheel that slips or spins is soon ignored


@dataclass(frozen=True)
class WheelTerm:
    t_ns: Array
    values: Array  # (n, 5): the base's velocity along its own axes, its rate about its z, and its climb in the world
    weights: Array  # (n, 5), 1 / standard deviation
    T_base_imu: Array
    reach_ns: ClassVar[int] = 0

    def times_ns(self, calibration: Calibration) -> Array:
        return self.t_ns

    def __getitem__(self, rows: Array) -> "WheelTerm":
        return WheelTerm(self.t_ns[rows], self.values[rows], self.weights[rows], self.T_base_imu)

    def expected(self, parameters: Parameters) -> Array:
        """Return what the wheels should read (n, 5)."""
        return self._twists(parameters)[0] * _gains(parameters)

    def agrees(self, parameters: Parameters) -> Array:
        """Tell which forward speeds the motion bears out."""
        return np.abs(self.weights * (self.expected(parameters) - self.values))[:, 0] < _OUTLIER_SIGMAS

    def add_to(self, parameters: Parameters, equations: Equations | None) -> float:
        """Return the cost, and add the readings to the equations if there are any."""
        if not len(self.t_ns):
            return 0.0
        twists, R_base_world = self._twists(parameters)
        errors = self.weights * (twists * _gains(parameters) - self.values)
        excess = (errors[:, :4] / _ROBUST_SIGMAS) ** 2
        is_level = np.exp(-(errors[:, 4] ** 2))  # Welsch's norm lets go entirely, so a ramp keeps its slope
        if equations is not None:
            robust = np.sqrt(np.column_stack([1.0 / (1.0 + excess), is_level]))
            blocks = self._jacobians(parameters, twists, R_base_world)
            equations.add_rows(robust * errors, robust * self.weights * _gains(parameters), *blocks)
        return float(_ROBUST_SIGMAS**2 * np.log1p(excess).sum() + (1.0 - is_level).sum())

    def _twists(self, parameters: Parameters) -> tuple[Array, Array]:
        """Return the base's motion (n, 5), and R_base_world."""
        motion, (pitch_rad, yaw_rad) = parameters.spline.at(self.t_ns), parameters.calibration.wheel_tilt_rad
        tilt = np.array([[1.0, -yaw_rad, pitch_rad], [yaw_rad, 1.0, 0.0], [-pitch_rad, 0.0, 1.0]])
        T_base_imu = tilt @ self.T_base_imu[:3]
        R_base_world = T_base_imu[:, :3] @ motion.R_world_imu.swapaxes(1, 2)
        rate = motion.angular_rate_imu_rad_s @ T_base_imu[:, :3].T
        velocity = rotations.rotate(R_base_world, motion.velocity_world_m_s) - rate @ rotations.hat(T_base_imu[:, 3])
        return np.column_stack([velocity, rate[:, 2], motion.velocity_world_m_s[:, 2]]), R_base_world

    def _jacobians(self, parameters: Parameters, twists: Array, R_base_world: Array) -> list[tuple[Array, Array]]:
        """Return the columns and the Jacobians of `expected`, over the gains."""
        spline, count = parameters.spline, len(twists)
        by_turn, by_rate, by_velocity, by_rig = (np.zeros((count, 5, width)) for width in (3, 3, 3, 4))
        by_turn[:, :3] = R_base_world @ rotations.hat(spline.at(self.t_ns).velocity_world_m_s)
        by_rate[:, :3], by_rate[:, 3] = rotations.hat(self.T_base_imu[:3, 3]) @ R_base_world, R_base_world[:, 2]
        by_velocity[:, :3], by_velocity[:, 4, 2] = R_base_world, 1.0
        by_rig[:, :3, 2:] = -rotations.hat(twists[:, :3])[..., 1:]
        by_rig[:, (0, 3), (0, 1)] = twists[:, ::3] / parameters.calibration.wheel_gain
        return [
            parameters.chained("rotation", self.t_ns, by_turn, by_rate),
            parameters.chained("position", self.t_ns, np.zeros_like(by_velocity), by_velocity),
            (np.tile(parameters.layout.rig[rig.WHEELS], (count, 1)), by_rig),
        ]


def _gains(parameters: Parameters) -> Array:
    speed, turn = parameters.calibration.wheel_gain
    return np.array([speed, 1.0, 1.0, turn, 1.0])
