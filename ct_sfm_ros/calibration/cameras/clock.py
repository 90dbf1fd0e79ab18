"""The estimator orders all frames by their stamps, so those of a further camera go onto the first one's clock."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.sensors import Calibration

Stamps = TypeVar("Stamps", int, Array)


@dataclass(frozen=True)
class Restamping:
    origin_ns: int = 0
    shift_ns: int = 0
    rate: float = 0.0  # at which the shift grows

    @staticmethod
    def between(own: Calibration, first: Calibration) -> "Restamping":
        since_ns = own.first_row_ns(own.drift_origin_ns) - first.first_row_ns(first.drift_origin_ns)
        stamp_ns = first.drift_origin_ns + since_ns - round(since_ns * first.clock_drift / (1.0 + first.clock_drift))
        rate = (own.clock_drift - first.clock_drift) / (1.0 + first.clock_drift)
        return Restamping(own.drift_origin_ns, stamp_ns - own.drift_origin_ns, rate)

    @property
    def back(self) -> "Restamping":
        return Restamping(self.origin_ns + self.shift_ns, -self.shift_ns, -self.rate / (1.0 + self.rate))

    def __call__(self, stamp_ns: Stamps) -> Stamps:
        moved_ns = stamp_ns + self.shift_ns + np.rint(self.rate * (stamp_ns - self.origin_ns)).astype(np.int64)
        return int(moved_ns) if isinstance(stamp_ns, int) else moved_ns

    def of(self, calibration: Calibration) -> Calibration:
        """Return the calibration for the new stamps."""
        origin_ns = self(calibration.drift_origin_ns)
        return replace(
            calibration,
            time_offset_s=(calibration.time_offset_s or 0.0) - 1e-9 * (origin_ns - calibration.drift_origin_ns),
            clock_drift=(calibration.clock_drift - self.rate) / (1.0 + self.rate),
            drift_origin_ns=origin_ns,
        )
