"""The part of a calibration that comparing images with the gyro can show."""

from dataclasses import dataclass, field, replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import Calibration

# Places in a step, and in its covariance.
ROTATION, OFFSET, READOUT, DRIFT, BIAS, GAIN = slice(0, 3), 3, 4, 5, slice(6, 9), 9
SIZE = 10


@dataclass(frozen=True)
class Alignment:
    """The offset is that of the middle row at `origin_ns`, where it depends least on readout and drift."""

    R_cam_imu: Array
    middle_offset_s: float
    readout_s: float
    clock_drift: float
    origin_ns: int  # on the camera's clock
    bias_rad_s: Array = field(default_factory=lambda: np.zeros(3))
    gain: float = 1.0  # logged over true rate; negative if the gyro's axes are mirrored

    @property
    def time_offset_s(self) -> float:
        """The offset of the first row at `origin_ns`."""
        return self.middle_offset_s - 0.5 * self.readout_s

    def times_ns(self, stamps_ns: Array) -> Array:
        """Return the middle rows' times on the IMU's clock."""
        drift_ns = (self.clock_drift * (stamps_ns - self.origin_ns)).astype(np.int64)
        return stamps_ns + round(self.middle_offset_s * 1e9) + drift_ns

    def moved(self, step: Array) -> "Alignment":
        return replace(
            self,
            R_cam_imu=rotations.exp(step[ROTATION]) @ self.R_cam_imu,
            middle_offset_s=self.middle_offset_s + float(step[OFFSET]),
            readout_s=self.readout_s + float(step[READOUT]),
            clock_drift=self.clock_drift + float(step[DRIFT]),
            bias_rad_s=self.bias_rad_s + step[BIAS],
            gain=self.gain * float(np.exp(step[GAIN])),
        )


def offset_at(calibration: Calibration, stamp_ns: int) -> float:
    """Return a calibration's time offset at one stamp, drift included."""
    return (calibration.first_row_ns(stamp_ns) - stamp_ns) * 1e-9


def stated_rig(calibration: Calibration, origin_ns: int) -> Alignment:
    """Return the rig of a calibration that has its mount and its offset."""
    assert calibration.T_cam_imu is not None
    readout_s = calibration.readout_s or 0.0
    offset_s = offset_at(calibration, origin_ns) + 0.5 * readout_s
    return Alignment(calibration.T_cam_imu[:3, :3], offset_s, readout_s, calibration.clock_drift, origin_ns)
