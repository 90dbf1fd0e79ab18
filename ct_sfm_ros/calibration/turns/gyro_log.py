"""The gyro's mean rate over any span of time, and whether the log covers that span."""

import numpy as np

from ct_sfm_ros.arrays import Array, integral
from ct_sfm_ros.sensors import ImuSamples

_CLIPPED_RAD_S = 0.02  # doubt beyond which a sample is no evidence
_STEADY_RAD_S = 0.01


class GyroLog:
    """At least two IMU samples. Times are seconds since the first."""

    def __init__(self, imu: ImuSamples) -> None:
        self.imu = imu
        self.origin_ns = int(imu.t_ns[0])
        self.t_s = (imu.t_ns - self.origin_ns) * 1e-9
        steps_s = np.diff(self.t_s)
        missing = steps_s > max(0.03, 3.0 * np.median(steps_s))
        if imu.doubt is not None:
            missing |= imu.doubt[1:, :3].max(axis=1) > _CLIPPED_RAD_S
        self._angles_rad = integral(imu.gyro_rad_s, self.t_s).T.copy()
        self._covered_s = np.concatenate([[0.0], np.cumsum(np.where(missing, 0.0, steps_s))])

    @property
    def covered_s(self) -> float:
        return float(self._covered_s[-1])

    def seconds(self, t_ns: Array) -> Array:
        return (t_ns - self.origin_ns) * 1e-9

    def mean_rate(self, start_s: Array, end_s: Array) -> Array:
        turns = [np.interp(end_s, self.t_s, axis) - np.interp(start_s, self.t_s, axis) for axis in self._angles_rad]
        return np.stack(turns, axis=-1) / (end_s - start_s)[..., None]

    def covers(self, start_s: Array, end_s: Array) -> Array:
        covered_s = np.interp(end_s, self.t_s, self._covered_s) - np.interp(start_s, self.t_s, self._covered_s)
        return covered_s > end_s - start_s - 1e-3

    def is_steady(self) -> bool:
        """Tell whether the rate hardly changes at all, as on a parked rig."""
        start_s = np.arange(0.0, max(self.t_s[-1] - 0.1, 0.01), 0.1)
        return bool(self.mean_rate(start_s, start_s + 0.1).std(axis=0).max() < _STEADY_RAD_S)
