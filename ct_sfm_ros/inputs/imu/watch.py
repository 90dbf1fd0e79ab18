"""The check of an IMU's units while its samples stream in."""

import numpy as np

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs.imu.units import accel_to_si, gyro_to_si
from ct_sfm_ros.inputs.stored import Signal
from ct_sfm_ros.sensors import ImuSamples
from ct_sfm_ros.settings.inputs import InputSettings

_STRETCH_NS, _MOST_BATCHES = 1_000_000_000, 4000
_STRETCHES_TO_CLEAR = 10  # a gyro in deg/s passes whenever the rig turns slowly


class UnitWatch:
    """Holds each second of data against the SI units of REP-145, or those that the settings name."""

    def __init__(self, origin: str, settings: InputSettings) -> None:
        self.problem: str | None = None
        self._origin, self._settings = origin, settings
        self._unchecked: list[ImuSamples] = []
        self._has_gravity, self._sound_stretches = False, 0

    def add(self, raw: ImuSamples) -> None:
        self._unchecked.append(raw)
        if abs(raw.t_ns[-1] - self._unchecked[0].t_ns[0]) < _STRETCH_NS and len(self._unchecked) < _MOST_BATCHES:
            return
        imu, self._unchecked = ImuSamples.concatenate(self._unchecked), []
        imu = imu[np.isfinite(imu.gyro_rad_s + imu.accel_m_s2).all(axis=1)]
        imu = imu[np.unique(imu.t_ns, return_index=True)[1]]
        if len(imu) < 10:
            return
        try:
            if not self._has_gravity:  # once it is seen, a fall or a crash is no reason to doubt the unit
                accel_to_si(
                    Signal(self._origin, "accelerometer", imu.t_ns, imu.accel_m_s2, "m/s^2"), self._settings, []
                )
                self._has_gravity, self.problem = True, None
            if imu.gyro_rad_s.any():
                gyro_to_si(Signal(self._origin, "gyro", imu.t_ns, imu.gyro_rad_s, "rad/s"), self._settings, [])
        except InputError as error:
            self.problem, self._sound_stretches = str(error), 0
        else:
            self._sound_stretches += 1
            self.problem = None if self._sound_stretches >= _STRETCHES_TO_CLEAR else self.problem
