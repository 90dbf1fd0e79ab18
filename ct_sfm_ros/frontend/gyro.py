"""Orientation from the gyro alone."""

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import ImuSamples


class GyroPath:
    """The integral of the angular rate, which is taken as linear between samples and constant beyond them."""

    def __init__(self, imu: ImuSamples, bias_rad_s: Array | float = 0.0) -> None:
        if len(imu) == 0:
            raise ValueError("a gyro path needs at least one sample")
        self._t_ns = imu.t_ns
        self._rate_rad_s = imu.gyro_rad_s - bias_rad_s
        step_s = 1e-9 * np.diff(imu.t_ns)[:, None]
        turns = 0.5 * (self._rate_rad_s[:-1] + self._rate_rad_s[1:]) * step_s
        self._R_start_imu = _running_product(rotations.exp(np.vstack([np.zeros(3), turns])))
        self._slope = np.vstack([np.diff(self._rate_rad_s, axis=0) / np.maximum(step_s, 1e-9), np.zeros(3)])

    def rotation(self, t_ns: Array) -> Array:
        """Return R_start_imu (n, 3, 3) at the given times; "start" is the IMU's frame at the first sample."""
        before = np.maximum(self._t_ns.searchsorted(t_ns, "right") - 1, 0)
        since_s = 1e-9 * np.asarray(t_ns - self._t_ns[before])[..., None]
        mean_rate = self._rate_rad_s[before] + 0.5 * self._slope[before] * np.maximum(since_s, 0.0)
        return self._R_start_imu[before] @ rotations.exp(mean_rate * since_s)


def _running_product(steps: Array) -> Array:
    """Replace each matrix by the product of all up to it, in log2(n) batched passes."""
    reach = 1
    while reach < len(steps):
        steps[reach:] = steps[:-reach] @ steps[reach:]
        reach *= 2
    return steps
