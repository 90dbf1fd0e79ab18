"""Tells a stream that is late from one that is stamped by another clock."""

import time
from typing import Any

from ct_sfm_ros.streaming.timeline import Stream

CLOCK_GAP_S = 2.0
_FLOWING_S = 1.0


def is_flowing(stream: Stream[Any]) -> bool:
    return time.monotonic() - stream.arrival_s < _FLOWING_S


class Pace:
    """Streams that began together or have been level are on one clock, until one of them leaps."""

    def __init__(self, frames: Stream[Any], imu: Stream[Any]) -> None:
        self._frames, self._imu = frames, imu
        self._level_at: int | None = None  # the number of leaps when they were last level
        self._was_apart, self._late_s = False, 0.0
        self.clocks: str | None = None
        self.backlog: str | None = None

    def inspect(self, time_offset_s: float) -> None:
        frames, imu = self._frames, self._imu
        was_backlog, self.clocks, self.backlog = self.backlog is not None, None, None
        if frames.last_ns is None or imu.last_ns is None:
            return
        gap_s, leaps = (imu.last_ns - frames.last_ns) * 1e-9, frames.leaps + imu.leaps
        late_s, is_flowing_both = gap_s - time_offset_s, is_flowing(frames) and is_flowing(imu)
        began_level = not leaps and abs((imu.first_ns - frames.first_ns) * 1e-9 - time_offset_s) < CLOCK_GAP_S
        catches_up = was_backlog and 0.0 < late_s / self._late_s < 1.0  # by dropping frames, which is a leap too
        if abs(late_s) < CLOCK_GAP_S or began_level or catches_up:
            self._level_at = leaps
        self._late_s = late_s
        was_apart, self._was_apart = self._was_apart, is_flowing_both and abs(late_s) >= CLOCK_GAP_S
        if not (was_apart and self._was_apart):  # twice running: not just a burst
            return
        if self._level_at == leaps:
            late, other, node = ("tracks", "IMU", "tracker") if late_s > 0 else ("IMU samples", "tracks", "imu_buffer")
            self.backlog = (
                f"There is a backlog: the {late} arrive {abs(late_s):.1f} s behind the {other}. Check the load on "
                f"{node} and on the link to it, or lower the frame rate or the playback rate."
            )
            return
        self.clocks = (
            f"The camera and the IMU are on different clocks: the newest image is stamped {frames.last_ns * 1e-9:.3f} "
            f"s and the newest IMU sample {imu.last_ns * 1e-9:.3f} s, a difference of {gap_s:.3f} s. Have both drivers "
            f"stamp with one clock or, if the difference is constant, set input.time_offset_s={gap_s:.3f}"
            " on tracker and estimator. For a bag, the player finds it by itself."
        )
