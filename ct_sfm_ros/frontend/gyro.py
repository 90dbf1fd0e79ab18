"""What the IMU alone says: the orientation, and whether the rig rests."""

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import so3
from ct_sfm_ros.geometry.algebra import add, mat_at, mat_mul, put_mat, scale, vec_at
from ct_sfm_ros.jit import kernel
from ct_sfm_ros.sensors import ImuSamples

_AT_REST = np.array([3e-3, 0.012])  # rad and m/s


def unrest(imu: ImuSamples) -> Array:
    """Return how much the rig turned, and how much its speed changed, as multiples of the most that rest allows.

    Integrated, an idling motor's hum vanishes and real motion does not. The mean may be a bias.
    """
    step_s = (imu.t_ns[-1] - imu.t_ns[0]) * 1e-9 / (len(imu) - 1)
    sums = [np.cumsum(signal - signal.mean(axis=0), axis=0) for signal in (imu.gyro_rad_s, imu.accel_m_s2)]
    return step_s * np.abs(sums).max(axis=(1, 2)) / _AT_REST


class GyroPath:
    """The integral of the angular rate, which is taken as linear between samples and constant beyond them."""

    def __init__(self, imu: ImuSamples, bias_rad_s: Array | float = 0.0) -> None:
        if len(imu) == 0:
            raise ValueError("a gyro path needs at least one sample")
        self._t_ns = np.array(imu.t_ns, np.int64)
        self._rate_rad_s = np.subtract(imu.gyro_rad_s, bias_rad_s, dtype=float, order="C")
        self._R_start_imu = np.empty((len(imu), 3, 3))
        self._R_start_imu[0] = np.eye(3)
        samples = np.arange(len(imu) - 1)
        _advance(self._t_ns, self._rate_rad_s, self._R_start_imu, samples, self._t_ns[1:], self._R_start_imu[1:])

    def rotation(self, t_ns: Array) -> Array:
        """Return R_start_imu (n, 3, 3) at the given times; "start" is the IMU's frame at the first sample."""
        t_ns = np.array(t_ns, np.int64, order="C")
        flat_ns, R_start_imu = t_ns.ravel(), np.empty((t_ns.size, 3, 3))
        before = self._t_ns[1:].searchsorted(flat_ns, "right")
        _advance(self._t_ns, self._rate_rad_s, self._R_start_imu, before, flat_ns, R_start_imu)
        return R_start_imu.reshape(*t_ns.shape, 3, 3)


@kernel
def _advance(sample_ns: Array, rate_rad_s: Array, R_start_imu: Array, before: Array, t_ns: Array, out: Array) -> None:
    """Carry the rotations at the samples `before` on to the times `t_ns`, in order."""
    for i in range(len(t_ns)):
        k = before[i]
        since_ns = t_ns[i] - sample_ns[k]
        after = k + 1 if k + 1 < len(sample_ns) and since_ns > 0 else k
        share = 0.5 * since_ns / (sample_ns[after] - sample_ns[k]) if sample_ns[after] > sample_ns[k] else 0.0
        mean_rate = add(scale(1.0 - share, vec_at(rate_rad_s, k)), scale(share, vec_at(rate_rad_s, after)))
        step, _ = so3.exp_and_jacobian(scale(1e-9 * since_ns, mean_rate))
        put_mat(out, i, mat_mul(mat_at(R_start_imu, k), step))
