"""Two live streams that are stamped from different clocks."""

from ct_sfm_ros.sensors import ImuSamples

_CLOCK_PATIENCE_NS = 2 * 10**9


class ClockWatch:
    """Notices frames whose stamps lie outside an IMU stream that is itself running."""

    def __init__(self, reach_s: float) -> None:
        self._reach_s = reach_s  # of the search for the offset
        self.error: str | None = None
        self._apart_since: tuple[int, int] | None = None  # camera stamp, newest IMU stamp

    def add(self, stamp_ns: int, expected_ns: int, imu: ImuSamples) -> None:
        reach_ns = round(1.5 * self._reach_s * 1e9)
        if len(imu) == 0 or imu.t_ns[0] - reach_ns <= expected_ns <= imu.t_ns[-1] + reach_ns:
            self._apart_since = None
            # Frames that merely fall within old samples are no sign that the clocks have met.
            if len(imu) and abs(int(imu.t_ns[-1]) - expected_ns) <= reach_ns:
                self.error = None
            return
        newest_ns = int(imu.t_ns[-1])
        self._apart_since = self._apart_since or (stamp_ns, newest_ns)
        waited = stamp_ns - self._apart_since[0] >= _CLOCK_PATIENCE_NS
        if self.error is None and waited and newest_ns != self._apart_since[1]:
            self.error = (
                f"Camera and IMU are on different clocks: the image stamped {stamp_ns * 1e-9:.3f} s came with the IMU "
                f"sample stamped {newest_ns * 1e-9:.3f} s, a difference of {(newest_ns - stamp_ns) * 1e-9:+.3f} s. "
                f"Stamp both from one clock, or give that difference to within {self._reach_s:g} s as "
                "timeshift_cam_imu or input.time_offset_s."
            )
