"""What errors of the numbers that the solver holds add up to along a path. Its own covariance takes them as exact."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.results import State
from ct_sfm_ros.sensors import ImuNoise

FACTORY_SCALE = 0.005  # what an accelerometer's gain is good to
_SKEW_RAD, _GYRO_GAIN = 0.002, 0.003  # of an IMU that nobody has measured, and that so has no noise figures


class Drift:
    """Follows a path, and how it would differ with skewed axes (3 columns), other gyro gains (3) and another scale."""

    def __init__(self, scale_sigma: float = FACTORY_SCALE) -> None:
        self._scale_sigma, self._jacobian = scale_sigma, np.zeros((9, 7))
        self._before: State | None = None

    def widened(self, state: State, noise: ImuNoise) -> State:
        """Take the next state of the path."""
        before, J, T = self._before or state, self._jacobian, state.T_world_imu
        step_m, self._before = T[:3, 3] - before.T_world_imu[:3, 3], state
        J[:3, 6] += self._scale_sigma * step_m
        J[6:, 6] = self._scale_sigma * state.velocity_world_m_s
        if noise == ImuNoise():
            R, R_before, turn_before = T[:3, :3], before.T_world_imu[:3, :3], J[3:6, :6].copy()
            J[3:5, :3] = _SKEW_RAD * R[:2]
            J[5, :3] += _SKEW_RAD * (R[2] - R_before[2])  # the first heading is exact, by definition
            J[5, 3:6] += _GYRO_GAIN * R[2] * rotations.log(R_before.T @ R)  # gravity holds the tilt
            J[:3, :6] -= rotations.hat(step_m) @ (J[3:6, :6] + turn_before) / 2.0
            J[6:, :6] = -rotations.hat(state.velocity_world_m_s) @ J[3:6, :6]
        return replace(state, covariance=state.covariance + J @ J.T)
