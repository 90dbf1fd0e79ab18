"""Check and complete a calibration from the first seconds of a live stream."""

from ct_sfm_ros.estimation.calibration.notes import describe_changes
from ct_sfm_ros.estimation.calibration.pairs import GAP_NS, FramePair, Pairs, measure_pairs
from ct_sfm_ros.estimation.calibration.review import TURN_ADVICE, Outcome, Verdict, amend, review
from ct_sfm_ros.estimation.calibration.rig import DRIFT, OFFSET, READOUT
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.settings import Settings

_REACH_S = 1.0  # of the search for the offset
_WINDOW_NS = 12 * 10**9
_PERIOD_NS = 500_000_000  # between reviews at first; it grows, since the longer the wait, the less it matters
_LONGEST_PERIOD_NS = 2 * 10**9
_CLOCK_PATIENCE_NS = 2 * 10**9
_MOUNT_SIGMA_DEG = 0.5
_TIME_SIGMA_S = 0.003


class OnlineCalibrator:
    """Feed it every frame until `done`. Time and memory are bounded, and only stamps drive it.

    `message` says what an incomplete calibration waits for. `error` says why no pose should be trusted; it may clear
    again until `done`.
    """

    def __init__(self, calibration: Calibration, settings: Settings) -> None:
        self.done = False
        self.message = "" if calibration.is_complete else f"Calibrating from the first motion. {TURN_ADVICE}"
        self._given = calibration
        self._warnings: list[str] = []
        self._review_error: str | None = None
        self._clocks = _ClockWatch()
        self._pairs: Pairs = measure_pairs([], calibration.camera)
        self._unmeasured: list[FramePair] = []
        self._anchor: Tracks | None = None
        self._first_ns = self._due_ns = 0

    @property
    def error(self) -> str | None:
        return self._clocks.error or self._review_error

    def take_warnings(self) -> list[str]:
        warnings, self._warnings = self._warnings, []
        return warnings

    def add(self, tracks: Tracks, imu: ImuSamples) -> Calibration | None:
        """Take a frame and the recent IMU samples. Return a calibration once, if one was found or corrected."""
        if self.done:
            return None
        now_ns = tracks.stamp_ns if self._given.time_offset_s is None else self._given.first_row_ns(tracks.stamp_ns)
        self._clocks.add(tracks.stamp_ns, now_ns, imu)
        self._chain(tracks)
        if tracks.stamp_ns < self._due_ns:
            return None
        waited_ns = tracks.stamp_ns - self._first_ns
        self._due_ns = tracks.stamp_ns + min(max(_PERIOD_NS, waited_ns // 8), _LONGEST_PERIOD_NS)
        self._measure(tracks.stamp_ns)
        if self._clocks.error:
            return None
        # Samples after this frame may or may not have arrived: leave them out, so that batching changes nothing.
        settled = imu.between(now_ns - _WINDOW_NS - round(_REACH_S * 1e9), now_ns)
        verdict = review(self._pairs, settled, self._given, _REACH_S)
        if verdict.outcome is Outcome.DISAGREES:
            verdict = self._look_further(imu, verdict)
        return self._act_on(verdict, tracks.stamp_ns)

    def _chain(self, tracks: Tracks) -> None:
        if self._anchor is None:
            self._anchor, self._first_ns, self._due_ns = tracks, tracks.stamp_ns, tracks.stamp_ns + 3 * _PERIOD_NS
        elif tracks.stamp_ns - self._anchor.stamp_ns >= GAP_NS:
            self._unmeasured.append((self._anchor, tracks))
            self._anchor = tracks

    def _measure(self, stamp_ns: int) -> None:
        pairs = self._pairs + measure_pairs(self._unmeasured, self._given.camera)
        self._pairs, self._unmeasured = pairs[pairs.stamps_ns[:, 0] > stamp_ns - _WINDOW_NS], []

    def _look_further(self, imu: ImuSamples, verdict: Verdict) -> Verdict:
        """Explain a disagreement by an offset beyond the live range, if the samples at hand show one."""
        fix = "Give the offset (IMU time minus camera time) as timeshift_cam_imu or input.time_offset_s"
        further = review(self._pairs, imu, self._given)
        if further.outcome is not Outcome.FITS or further.fit is None:
            return Verdict(Outcome.DISAGREES, f"{verdict.message} Is the offset larger? {fix}.")
        return Verdict(
            Outcome.DISAGREES,
            f"The time offset is about {further.fit.rig.time_offset_s:+.3f} s, beyond the {_REACH_S:g} s either way "
            f"that are searched live. {fix}, or stamp both sensors from one clock.",
        )

    def _act_on(self, verdict: Verdict, stamp_ns: int) -> Calibration | None:
        given = self._given
        failed = verdict.outcome in (Outcome.CONTRADICTED, Outcome.DISAGREES)
        if failed or verdict.outcome is Outcome.FITS:
            self._review_error = verdict.message or None
        self.message = "" if given.is_complete else verdict.message
        if verdict.outcome is not Outcome.FITS or verdict.fit is None:
            return None
        # A few seconds cannot show drift, and a wrong one would grow without bound.
        fit = verdict.fit.holding({DRIFT: given.clock_drift - verdict.fit.rig.clock_drift})
        amended = amend(given, fit, self._first_ns)
        turn_deg, time_s = fit.weakest_turn[0], max(fit.sigma[OFFSET], 0.5 * fit.sigma[READOUT])
        if "rotation" in amended.changed and turn_deg > _MOUNT_SIGMA_DEG:
            self.message = f"Calibrating: T_cam_imu is known to {turn_deg:.1f} degrees so far. {TURN_ADVICE}"
            return None
        if amended.changed and time_s > _TIME_SIGMA_S:
            self.message = f"Calibrating: the timing is known to {1e3 * time_s:.0f} ms so far. {TURN_ADVICE}"
            return None
        self.done, self.message = True, ""
        self._warnings += describe_changes(given, amended.calibration, amended.changed, (self._first_ns, stamp_ns))
        return amended.calibration if amended.changed else None


class _ClockWatch:
    """Notices frames whose stamps lie outside an IMU stream that is itself running."""

    def __init__(self) -> None:
        self.error: str | None = None
        self._apart_since: tuple[int, int] | None = None  # camera stamp, newest IMU stamp

    def add(self, stamp_ns: int, expected_ns: int, imu: ImuSamples) -> None:
        reach_ns = round(1.5 * _REACH_S * 1e9)
        if len(imu) == 0 or imu.t_ns[0] - reach_ns <= expected_ns <= imu.t_ns[-1] + reach_ns:
            self.error = self._apart_since = None
            return
        newest_ns = int(imu.t_ns[-1])
        self._apart_since = self._apart_since or (stamp_ns, newest_ns)
        waited = stamp_ns - self._apart_since[0] >= _CLOCK_PATIENCE_NS
        if self.error is None and waited and newest_ns != self._apart_since[1]:
            self.error = (
                f"Camera and IMU are on different clocks: the image stamped {stamp_ns * 1e-9:.3f} s came with the IMU "
                f"sample stamped {newest_ns * 1e-9:.3f} s, a difference of {(newest_ns - stamp_ns) * 1e-9:+.3f} s. "
                f"Stamp both from one clock, or give that difference to within {_REACH_S:g} s as timeshift_cam_imu or "
                "input.time_offset_s."
            )
