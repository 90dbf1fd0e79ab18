"""The rig of the simulated sections."""

import numpy as np

from ct_sfm_ros.simulation.motions import Motion
from ct_sfm_ros.simulation.rigs import action_rig
from ct_sfm_ros.simulation.simulator import Simulation, simulate

_PIXEL_SIGMA_PX = 0.25  # about what the tracker reaches on real images
_GYRO_BIAS_RAD_S, _ACCEL_BIAS_M_S2 = 0.005, 0.05  # standard deviations


def simulated(motion: Motion, seed: int = 0) -> Simulation:
    """Return an action camera with a consumer IMU, whose biases are drawn from the seed."""
    gyro, accel = np.random.default_rng([seed, 3]).standard_normal((2, 3))
    biases = {"gyro_bias_rad_s": tuple(_GYRO_BIAS_RAD_S * gyro), "accel_bias_m_s2": tuple(_ACCEL_BIAS_M_S2 * accel)}
    return simulate(motion, action_rig(), seed, pixel_sigma_px=_PIXEL_SIGMA_PX, **biases)
