"""What the IMU alone says: the orientation, and whether the rig rests."""

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import so3
from ct_sfm_ros.geometry.algebra import Mat, add, apply, apply_t, mat_at, mat_mul, put_mat, put_vec, scale, vec_at
from ct_sfm_ros.jit import inner, kernel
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
        self._R_start_imu = _integrated(self._t_ns, self._rate_rad_s)

    def rotation(self, t_ns: Array) -> Array:
        """Return R_start_imu (n, 3, 3) at the given times; "start" is the IMU's frame at the first sample."""
        t_ns = np.array(t_ns, np.int64, order="C")
        return _between(self._t_ns, self._rate_rad_s, self._R_start_imu, t_ns.ravel()).reshape(*t_ns.shape, 3, 3)


@inner
def _at(sample_ns: Array, rate_rad_s: Array, R_start: Array, k: int, t_ns: int) -> Mat:
    """Carry the rotation at sample k on to a time before the next."""
    since_ns = t_ns - sample_ns[k]
    after = k + 1 if k + 1 < len(sample_ns) and since_ns > 0 else k
    share = 0.5 * since_ns / (sample_ns[after] - sample_ns[k]) if sample_ns[after] > sample_ns[k] else 0.0
    mean_rate = add(scale(1.0 - share, vec_at(rate_rad_s, k)), scale(share, vec_at(rate_rad_s, after)))
    return mat_mul(mat_at(R_start, k), so3.exp_and_jacobian(scale(1e-9 * since_ns, mean_rate))[0])


@inner
def _before(sample_ns: Array, t_ns: int) -> int:
    """Return the last sample that is not later, or else the first."""
    low, high = 0, len(sample_ns)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if sample_ns[middle] <= t_ns else (low, middle)
    return low


@kernel
def _integrated(sample_ns: Array, rate_rad_s: Array) -> Array:
    R_start = np.empty((len(sample_ns), 3, 3))
    put_mat(R_start, 0, ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)))
    for k in range(1, len(sample_ns)):
        put_mat(R_start, k, _at(sample_ns, rate_rad_s, R_start, k - 1, sample_ns[k]))
    return R_start


@kernel
def _between(sample_ns: Array, rate_rad_s: Array, R_start: Array, t_ns: Array) -> Array:
    out = np.empty((len(t_ns), 3, 3))
    for i in range(len(t_ns)):
        put_mat(out, i, _at(sample_ns, rate_rad_s, R_start, _before(sample_ns, t_ns[i]), t_ns[i]))
    return out


@kernel
def carried(
    sample_ns: Array,
    rate_rad_s: Array,
    rays: Array,
    frames_ns: tuple[int, int],
    readout_ns: float,
    rows: tuple[Array, Array],
) -> Array:
    """Return rays (n, 3) of one frame in the gyro's axes at another. `rows` are shares of the readout, in each."""
    R_start, out = _integrated(sample_ns, rate_rad_s), np.empty((len(rays), 3))
    for i in range(len(rays)):
        ray = vec_at(rays, i)
        for k in range(2):
            t_ns = frames_ns[k] + int(readout_ns * rows[k][i])
            R = _at(sample_ns, rate_rad_s, R_start, _before(sample_ns, t_ns), t_ns)
            ray = apply_t(R, ray) if k else apply(R, ray)
        put_vec(out, i, ray)
    return out
