"""How the gyro says the camera turned between two views of a feature, row by row."""

from collections import deque
from operator import sub

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.frontend.gyro import carried
from ct_sfm_ros.sensors import Calibration, ImuSamples

_LONGEST_STEP_NS = 60_000_000  # across a longer gap in the samples, the rotation is unknown
_WAITING_BATCHES = 4096  # bounds the memory while no images come


class CameraGyro:
    """Keeps the recent gyro samples. It knows nothing until the calibration is complete, nor of a steadied picture."""

    def __init__(self, calibration: Calibration | None) -> None:
        self.take_up(calibration)
        self._imu = ImuSamples.empty()  # as logged
        self._waiting: deque[ImuSamples] = deque(maxlen=_WAITING_BATCHES)

    def take_up(self, calibration: Calibration | None) -> None:
        is_usable = calibration is not None and calibration.is_complete and calibration.stabiliser != "electronic"
        self._calibration = calibration if is_usable else None

    def add(self, imu: ImuSamples) -> None:
        if len(imu) == 0:
            return
        newest = self._waiting[-1] if self._waiting else self._imu
        if len(newest) and imu.t_ns[0] <= newest.t_ns[-1]:  # the clock has started again
            self._imu = ImuSamples.empty()
            self._waiting.clear()
        self._waiting.append(imu)

    def span_ns(self, stamp_ns: int) -> tuple[int, int] | None:
        """Return when a frame's readout begins and ends, on the IMU's clock."""
        if self._calibration is None:
            return None
        first_ns = self._calibration.first_row_ns(stamp_ns)
        last_ns = first_ns + round(1e9 * (self._calibration.readout_s or 0.0))
        return min(first_ns, last_ns), max(first_ns, last_ns)

    def forget_before(self, stamp_ns: int) -> None:
        if (span := self.span_ns(stamp_ns)) is None:
            return
        if self._waiting:
            self._imu = ImuSamples.concatenate([self._imu, *self._waiting])
            self._waiting.clear()
        self._imu = self._imu[max(0, int(self._imu.t_ns.searchsorted(span[0])) - 1) :]

    def between(self, from_ns: int, to_ns: int) -> ImuSamples | None:
        """Return the samples between two stamps of the camera; None if there are too few to judge by."""
        if (rig := self._calibration) is None:
            return None
        imu = self._imu.between(rig.first_row_ns(from_ns), rig.first_row_ns(to_ns))
        return rig.corrected(imu) if len(imu) >= 5 else None

    def is_in_doubt(self, from_ns: int, to_ns: int) -> bool:
        """Tell whether any sample between two stamps of the camera is clipped or invented."""
        if (rig := self._calibration) is None or self._imu.doubt is None:
            return False
        first, stop = self._imu.t_ns.searchsorted((rig.first_row_ns(from_ns), rig.first_row_ns(to_ns)))
        return bool(self._imu.doubt[first:stop, :3].any())

    def turned(self, bearings: Array, from_ns: int, from_row: Array, to_ns: int, to_row: Array) -> Array | None:
        """Return how distant points seen in one frame appear in a later one; None if the gyro cannot tell.

        Rows are given as fractions of the image's height.
        """
        rig, before, after = self._calibration, self.span_ns(from_ns), self.span_ns(to_ns)
        if rig is None or rig.T_cam_imu is None or before is None or after is None:
            return None
        first, last = self._imu.t_ns.searchsorted((before[0], after[1])).tolist()
        near, doubt = slice(max(first - 1, 0), last + 1), self._imu.doubt
        t_ns = [before[0], *self._imu.t_ns[near].tolist(), after[1]]
        is_clipped = doubt is not None and doubt[near, :3].any()
        if len(t_ns) < 4 or is_clipped or max(map(sub, t_ns[1:], t_ns)) > _LONGEST_STEP_NS:
            return None
        rate_cam_rad_s = self._imu.gyro_rad_s[near] @ (rig.T_cam_imu[:3, :3] / rig.gyro_gain).T
        frames_ns, readout_ns = (rig.first_row_ns(from_ns), rig.first_row_ns(to_ns)), 1e9 * (rig.readout_s or 0.0)
        return carried(np.array(t_ns[1:-1]), rate_cam_rad_s, bearings, frames_ns, readout_ns, (from_row, to_row))
