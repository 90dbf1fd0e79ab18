"""A gyro and an accelerometer that come as two streams."""

import numpy as np

from ct_sfm_ros.sensors import ImuSamples

_GAP_NS = 100_000_000  # between two readings of the accelerometer; interpolation must not hide more
_MOST_SAMPLES = 4000  # of one sensor, that wait for the other


class SplitImu:
    """Gives each gyro sample the acceleration at its time, as soon as the accelerometer has passed it."""

    def __init__(self) -> None:
        self._gyro = self._accel = ImuSamples.empty()

    def add_gyro(self, gyro: ImuSamples) -> None:
        self._gyro = ImuSamples.concatenate([self._gyro, gyro])[-_MOST_SAMPLES:]

    def add_accel(self, accel: ImuSamples) -> None:
        accel = ImuSamples.concatenate([self._accel, accel[np.isfinite(accel.accel_m_s2.sum(axis=1))]])
        self._accel = accel[np.unique(accel.t_ns, return_index=True)[1][-_MOST_SAMPLES:]]

    def take(self) -> ImuSamples:
        accel = self._accel
        if len(accel) < 2 or not (is_due := self._gyro.t_ns <= accel.t_ns[-1]).any():
            return ImuSamples.empty()
        gyro, self._gyro = self._gyro[is_due], self._gyro[~is_due]
        self._accel = accel[max(accel.t_ns.searchsorted(gyro.t_ns.max() - _GAP_NS) - 1, 0) :]
        after = accel.t_ns.searchsorted(gyro.t_ns).clip(1)
        since_ns, step_ns = gyro.t_ns - accel.t_ns[after - 1], accel.t_ns[after] - accel.t_ns[after - 1]
        share = (since_ns / step_ns)[:, None]
        accel_m_s2 = (1.0 - share) * accel.accel_m_s2[after - 1] + share * accel.accel_m_s2[after]
        return ImuSamples(gyro.t_ns, gyro.gyro_rad_s, accel_m_s2)[(since_ns >= 0) & (step_ns <= _GAP_NS)]
