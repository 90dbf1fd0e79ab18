"""Check and complete a calibration from the first seconds of a live stream."""

from collections import deque
from dataclasses import replace

from ct_sfm_ros.bundle.priors import Belief, held_belief
from ct_sfm_ros.calibration.advice import for_vehicles, turned_deg, turns_on_the_flat
from ct_sfm_ros.calibration.audit.suspects import MOUNT, TIMING, ranges, wanted
from ct_sfm_ros.calibration.changes import describe_changes, describe_corrections
from ct_sfm_ros.calibration.clocks.watch import ClockWatch
from ct_sfm_ros.calibration.repairs import describe_repairs
from ct_sfm_ros.calibration.rescue import NO_LENS, REFUTED, rescue
from ct_sfm_ros.calibration.turns.diagnosis import UNSHOWN_DEG, angle_deg
from ct_sfm_ros.calibration.turns.heading import settle_heading
from ct_sfm_ros.calibration.turns.pairs import GAP_NS, FramePair, Pairs, measure_pairs
from ct_sfm_ros.calibration.turns.review import (
    ROUGH_MOUNT_DEG,
    ROUGH_TIME_S,
    TURN_ADVICE,
    Amendment,
    Outcome,
    Review,
    amend,
    review,
    unchecked,
)
from ct_sfm_ros.calibration.turns.rig import OFFSET, READOUT, Rig, offset_at
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.settings import Settings

_REACH_S = 1.0  # of the search for the offset
_WINDOW_NS = 12 * 10**9
_FULL_WINDOW_PAIRS = 80
_LENS_PAIRS = 35
_FURTHER_SAMPLES = 10_000
_PERIOD_NS = 500_000_000  # between reviews at first; it grows, since the longer the wait, the less it matters
_LONGEST_PERIOD_NS = 2 * 10**9
_MOUNT_SIGMA_DEG = 0.6
_TIME_SIGMA_S = 0.003
_SAME_FOCAL = 0.05
_FLAT_TURN_DEG = 60.0  # in less, travel passes for turning and gives a wrong lens or mounting
_FLAT_MOUNT = (
    "The rig turns about the vertical alone, which does not show T_cam_imu. Give it in TF or in the calibration file, "
    "or give the wheels; `ct-sfm calibrate` finds it from a recorded drive."
)


class StreamCalibrator:
    """Feed it every frame until `done`. Time and memory are bounded, and only stamps drive it.

    `error` says why no pose should be trusted; it may clear again until `done`.
    """

    def __init__(self, calibration: Calibration, settings: Settings) -> None:
        self.done = held_belief(calibration, settings) is not None
        self.freed = wanted(calibration, settings)  # what is only roughly known once it is done
        self._message = "" if calibration.is_complete else f"Calibrating from the first motion. {TURN_ADVICE}"
        self._stated = self._given = calibration  # the second may get another lens or gain
        self._repair = settings.calibrate.repair
        self._findings: list[Finding] = []
        self._failure: Review | None = None
        self._pairs_at_failure = 0
        self._clocks = ClockWatch(_REACH_S)
        self._pairs: Pairs = measure_pairs([], calibration.camera)
        self._unmeasured: list[FramePair] = []
        self._frame_pairs: deque[FramePair] = deque(maxlen=_WINDOW_NS // GAP_NS)
        self._anchor: Tracks | None = None
        self._first_ns = self._due_ns = 0
        self._is_grounded, self._focal_px = False, 0.0

    @property
    def message(self) -> str:
        """What an incomplete calibration waits for, in terms of a motion that this rig can make."""
        return for_vehicles(self._message) if self._is_grounded else self._message

    @property
    def is_unexplained(self) -> bool:
        """Whether the error is only that no calibration has been found, which faint turns can cause too."""
        failure = None if self._clocks.error or self._stated.is_complete else self._failure
        return failure is not None and failure.outcome is Outcome.DISAGREES

    @property
    def error(self) -> str | None:
        return self._clocks.error or (self._failure.message if self._failure else None)

    def take_findings(self) -> list[Finding]:
        findings, self._findings = self._findings, []
        return findings

    def add(self, tracks: Tracks, imu: ImuSamples, queued_ns: int = 0, offset_s: float | None = None) -> Belief | None:
        """Take a frame and the recent IMU samples. Return a calibration once, if one was found or corrected.

        `queued_ns` is how much later the newest frame is stamped, if this one had to wait. `offset_s` is the time
        offset that the estimator tracks with, which is tried first if none is given.
        """
        if self.done:
            return None
        now_ns = tracks.stamp_ns if self._given.time_offset_s is None else self._given.first_row_ns(tracks.stamp_ns)
        self._clocks.add(tracks.stamp_ns + queued_ns, now_ns, imu)
        self._chain(tracks)
        self._is_grounded |= imu.wheels is not None
        if tracks.stamp_ns < self._due_ns:
            return None
        is_slow = self.error or not self._given.has_lens  # such a review tries everything
        period_ns = (tracks.stamp_ns - self._first_ns) // (3 if is_slow else 8)
        longest_ns = _LONGEST_PERIOD_NS * (4 if is_slow else 1)
        self._due_ns = tracks.stamp_ns + min(max(_PERIOD_NS, period_ns), longest_ns)
        self._measure(tracks.stamp_ns)
        # Samples after this frame may or may not have arrived: leave them out, so that batching changes nothing.
        settled = imu.between(now_ns - _WINDOW_NS - round(_REACH_S * 1e9), now_ns)
        self._is_grounded = turns_on_the_flat(settled, self._is_grounded)
        lacks_geometry = self._given.T_cam_imu is None or not self._given.has_lens
        if lacks_geometry and self._is_grounded and turned_deg(settled) < _FLAT_TURN_DEG:
            return None
        seen = self._review(settled, offset_s)
        if seen.outcome is Outcome.NO_LENS:
            self._message = seen.message
            return None
        if seen.outcome in (Outcome.DISAGREES, Outcome.DOUBTFUL) and not self._clocks.error:
            seen = self._look_further(imu, seen)
        self._note_failure(seen)
        found = self._act_on(seen, settled, tracks.stamp_ns)
        if found is not None and self._given.T_cam_imu is None and self._is_grounded:
            return Belief(found, {name: ranges(found)[name] for name in TIMING | MOUNT})
        return None if found is None else Belief.usual(found, mount_is_rough=self._given.T_cam_imu is None)

    def _review(self, imu: ImuSamples, offset_s: float | None) -> Review:
        """Review the calibration; if it is refuted, or has no lens, with what `rescue` offers in its place."""
        given, imu = self._given, self._given.recorrected(imu, self._stated)
        tried = replace(given, time_offset_s=offset_s) if given.time_offset_s is None else given
        seen = review(self._pairs, imu, tried, _REACH_S) if given.has_lens else Review(Outcome.NO_LENS, NO_LENS)
        is_wanted = not given.has_lens or (seen.outcome in REFUTED and self._repair and not self._clocks.error)
        frame_pairs = list(self._frame_pairs)
        if not (is_wanted and len(frame_pairs) >= _LENS_PAIRS and (found := rescue(frame_pairs, imu, given, seen))):
            return seen
        earlier_px, self._focal_px = self._focal_px, found[0].camera.fx
        if self._is_grounded and not given.has_lens and abs(earlier_px / self._focal_px - 1.0) > _SAME_FOCAL:
            return seen  # turns about one axis can fit a wrong lens, but hardly the same one twice
        pairs = measure_pairs(frame_pairs, found[0].camera)
        rescued = review(pairs, found[0].recorrected(imu, given), found[0], _REACH_S)
        if rescued.outcome in REFUTED and given.has_lens:
            return seen
        self._given, self._pairs, self.freed = found[0], pairs, self.freed | found[1]
        return rescued

    def _chain(self, tracks: Tracks) -> None:
        if self._anchor is None:
            self._anchor, self._first_ns, self._due_ns = tracks, tracks.stamp_ns, tracks.stamp_ns + 3 * _PERIOD_NS
        elif tracks.stamp_ns - self._anchor.stamp_ns >= GAP_NS:
            self._unmeasured.append((self._anchor, tracks))
            self._frame_pairs.append((self._anchor, tracks))
            self._anchor = tracks

    def _measure(self, stamp_ns: int) -> None:
        pairs = self._pairs + measure_pairs(self._unmeasured, self._given.camera)
        self._pairs, self._unmeasured = pairs[pairs.stamps_ns[:, 0] > stamp_ns - _WINDOW_NS], []

    def _look_further(self, imu: ImuSamples, seen: Review) -> Review:
        """Explain a disagreement by an offset beyond the live range, if the samples at hand show one."""
        fix = "Give the offset (IMU time minus camera time) as timeshift_cam_imu or input.time_offset_s"
        further = review(self._pairs, imu[-_FURTHER_SAMPLES:], self._given)
        if further.outcome is not Outcome.FITS or further.fit is None or self._is_in_reach(further.fit.rig):
            return Review(seen.outcome, f"{seen.message} Is the offset larger? {fix}.")
        return Review(
            Outcome.OUT_OF_REACH,
            f"The time offset is about {further.fit.rig.time_offset_s:+.3f} s, beyond the {_REACH_S:g} s either way "
            f"that are searched live. {fix}, or stamp both sensors from one clock.",
        )

    def _is_in_reach(self, rig: Rig) -> bool:
        centre_s = 0.0 if self._given.time_offset_s is None else offset_at(self._given, rig.origin_ns)
        return abs(rig.time_offset_s - centre_s) <= _REACH_S

    def _note_failure(self, seen: Review) -> None:
        """Keep the error's words steady, until there is something else to say or twice the evidence."""
        if seen.outcome is Outcome.FITS:
            self._failure = self._clocks.error = None
        elif seen.outcome is Outcome.DOUBTFUL:
            self._failure = None
        elif seen.outcome in (Outcome.CONTRADICTED, Outcome.DISAGREES, Outcome.OUT_OF_REACH):
            same = self._failure is not None and self._failure.outcome is seen.outcome
            if not same or len(self._pairs) >= 2 * self._pairs_at_failure:
                self._failure, self._pairs_at_failure = seen, len(self._pairs)

    def _act_on(self, seen: Review, imu: ImuSamples, stamp_ns: int) -> Calibration | None:
        given, is_full = self._given, len(self._pairs) >= _FULL_WINDOW_PAIRS
        self._message = "" if given.is_complete else seen.message
        # Nothing is held up meanwhile, so the check waits for turns however long they take.
        if seen.outcome is Outcome.DOUBTFUL and is_full and not self.error and (fallback := unchecked(given, seen)):
            self.done, self._message = True, ""
            self._findings += fallback[1]
            return None if self._stated.is_complete else fallback[0]
        if seen.outcome is not Outcome.FITS or seen.fit is None:
            return None
        fit, is_flat = seen.fit, given.T_cam_imu is None and self._is_grounded
        if is_flat and fit.weakest_turn[0] > _MOUNT_SIGMA_DEG:
            # The accelerometer, which serves a whole recording, shows the heading too roughly for a live start.
            if imu.wheels is None:
                self._message = _FLAT_MOUNT
                return None
            if (headed := settle_heading(fit, imu)) is None:
                self._message = f"Calibrating: T_cam_imu needs bends and straights. {TURN_ADVICE}"
                return None
            fit = headed
        # A few seconds cannot show drift, and a wrong one would grow without bound.
        amended, span_ns = amend(given, fit, self._first_ns, with_drift=False), (self._first_ns, stamp_ns)
        if missing := _still_missing(amended, is_full, fit is not seen.fit):
            self._message = f"Calibrating: {missing} so far. {TURN_ADVICE}"
            return None
        if not amended.changed and not is_full and _is_suspect(amended):
            return None
        self.done, self._message = True, ""
        if not self._repair:
            self._findings += describe_corrections(given, amended.calibration, amended.changed, span_ns, applied=False)
            amended = amend(given, fit, self._first_ns, only_absent=True)
        found, self.freed = amended.calibration, self.freed | (amended.changed & {"rotation"})
        self._findings += describe_changes(self._stated, found, amended.changed, span_ns)
        self._findings += describe_repairs(self._stated, found)
        return None if found is self._stated else found


def _still_missing(amended: Amendment, is_full: bool, is_headed: bool) -> str:
    """Say what is not yet known well enough to be used."""
    turn_deg, sigma = amended.fit.weakest_turn[0], amended.fit.sigma
    time_s = max(sigma[OFFSET], 0.5 * sigma[READOUT])
    wanted_deg = UNSHOWN_DEG if is_full else _MOUNT_SIGMA_DEG / amended.fit.leniency
    if "rotation" in amended.changed and turn_deg > wanted_deg and not is_headed:
        return f"T_cam_imu is known to {turn_deg:.1f} degrees"
    if amended.changed and time_s > _TIME_SIGMA_S and not is_full:
        return f"the timing is known to {1e3 * time_s:.0f} ms"
    return ""


def _is_suspect(amended: Amendment) -> bool:
    """Tell whether more data might yet show a value to be wrong that was just let pass."""
    given, fit = amended.calibration, amended.fit
    assert given.T_cam_imu is not None
    late_s = fit.rig.time_offset_s - offset_at(given, fit.rig.origin_ns)
    turn_deg = angle_deg(fit.rig.R_cam_imu, given.T_cam_imu[:3, :3])
    return turn_deg > ROUGH_MOUNT_DEG or abs(late_s) > ROUGH_TIME_S
