"""Orientation from the gyro alone."""

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.geometry.algebra import mat_at, mat_mul, put_mat
from ct_sfm_ros.jit import kernel
from ct_sfm_ros.sensors import ImuSamples


class GyroPath:
    """The integral of the angular rate, which is taken as linear between samples and constant beyond them."""

    def __init__(self, imu: ImuSamples, bias_rad_s: Array | float = 0.0) -> None:
        if len(imu) == 0:
            raise ValueError("a gyro path needs at least one sample")
        self._t_ns = np.array(imu.t_ns, np.int64)
        self._rate_rad_s = np.subtract(imu.gyro_rad_s, bias_rad_s, dtype=float, order="C")
        previous = np.maximum(np.arange(-1, len(imu) - 1), 0)
        self._R_start_imu = rotations.exp(_turns(self._t_ns, self._rate_rad_s, previous, self._t_ns))
        _chain(self._R_start_imu)

    def rotation(self, t_ns: Array) -> Array:
        """Return R_start_imu (n, 3, 3) at the given times; "start" is the IMU's frame at the first sample."""
        flat_ns = np.array(t_ns, np.int64).ravel()
        before = self._t_ns[1:].searchsorted(flat_ns, "right")
        R_before_imu = rotations.exp(_turns(self._t_ns, self._rate_rad_s, before, flat_ns))
        return (self._R_start_imu.take(before, axis=0) @ R_before_imu).reshape(*np.shape(t_ns), 3, 3)


@kernel
def _turns(sample_ns: Array, rate_rad_s: Array, before: Array, t_ns: Array) -> Array:
    """Return the rotation vectors from the samples `before` to the times `t_ns`."""
    turns = np.empty((len(t_ns), 3))
    for i in range(len(t_ns)):
        k = before[i]
        since_ns = t_ns[i] - sample_ns[k]
        after = k + 1 if k + 1 < len(sample_ns) and since_ns > 0 else k
        share = 0.5 * since_ns / (sample_ns[after] - sample_ns[k] + 1e-3)
        for axis in range(3):
            mean_rate = rate_rad_s[k, axis] + share * (rate_rad_s[after, axis] - rate_rad_s[k, axis])
            turns[i, axis] = 1e-9 * since_ns * mean_rate
    return turns


@kernel
def _chain(steps: Array) -> None:
    """Replace each matrix by the product of all up to it."""
    for k in range(1, len(steps)):
        put_mat(steps, k, mat_mul(mat_at(steps, k - 1), mat_at(steps, k)))
