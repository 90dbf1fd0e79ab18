"""The further cameras of a recording."""

from collections import deque
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle.instants import Instants, grouped
from ct_sfm_ros.bundle.keyframes import ENOUGH_TRACKS
from ct_sfm_ros.calibration.audit.suspects import Names
from ct_sfm_ros.calibration.cameras.clock import Restamping
from ct_sfm_ros.calibration.cameras.depth import DepthCheck
from ct_sfm_ros.calibration.cameras.further import named
from ct_sfm_ros.calibration.cameras.scale import MeasuringCameras
from ct_sfm_ros.calibration.certainty import certainty
from ct_sfm_ros.calibration.checks.axes import check_axes
from ct_sfm_ros.calibration.checks.wheels import check_wheels
from ct_sfm_ros.calibration.evidence import Evidence
from ct_sfm_ros.calibration.lens import models as lens_models
from ct_sfm_ros.calibration.measured import unshown
from ct_sfm_ros.calibration.parameters import is_repair
from ct_sfm_ros.calibration.whole import RecordingInspector
from ct_sfm_ros.errors import EstimationError, InputError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.live.rangefinder import Rangefinder
from ct_sfm_ros.live.replay import Replayed
from ct_sfm_ros.results import TOGETHER_NS, Reconstruction
from ct_sfm_ros.sensors import Calibration, DepthFilm, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.stereo.checks import ENOUGH_MATCHES
from ct_sfm_ros.stereo.linker import Linker
from ct_sfm_ros.stereo.matching import NO_MATCHES, Eye, Matches, match
from ct_sfm_ros.stereo.pair import Pair

_SEEING_SHARE, _TOGETHER_SHARE = 0.02, 0.8
_SAMPLED_LOOKS, _PLENTY_OF_MATCHES = 8, 100
_MARGIN_NS = 100_000_000
_STABILISED = "A stabilised picture cannot share a rig with other cameras. Record with stabilisation off."
_REFUTED = (
    "Its images disagree with the other cameras and the IMU. Check that it is of this recording, and its mounting."
)


class RecordedCameras(MeasuringCameras):
    def __init__(
        self, given: Calibration, settings: Settings, track: Callable[[int, Calibration], list[Tracks]], asked: Names
    ) -> None:
        super().__init__(given, settings)
        self._track, self._asked = track, asked
        self._tracks: dict[int, list[Tracks]] = {}
        self._tracked_with: dict[int, Calibration] = {}
        self._inspectors: dict[int, RecordingInspector] = {}
        self._used: dict[int, tuple[list[Tracks], Array]] = {}  # the estimator's frames, and their input's stamps

    def take_depth(self, film: DepthFilm | None) -> None:
        self.depth = None if film is None else DepthCheck(Rangefinder(film), self._settings.calibrate.repair)

    def find_pairs(self, first: list[Tracks]) -> None:
        """Track them all, and check those that are triggered with another against that."""
        self._tracks = {0: first}
        for k, own in self.further.items():
            tracks = self._tracked(k, own.given)
            seeing = sum(len(frame) >= ENOUGH_TRACKS for frame in tracks)
            if not tracks:
                continue
            if seeing < max(_SEEING_SHARE * len(tracks), 2):
                self.leave_out(k, f"Only {seeing} of its {len(tracks)} images show anything. Is its lens covered?")
                continue
            own.is_used = True
            if own.is_placed_exactly and (found := self.partner_for(k, self.first)):
                j, lag = found[0], Restamping(shift_ns=self.lag_ns(k, found[0]))
                if _are_together(_stamps_ns(self._tracks[j]), lag(_stamps_ns(tracks))):
                    matches = self._matches(self._tracks[j], tracks, lag, found[1])
                    if len(matches) >= ENOUGH_MATCHES:
                        self.pair_as_given(k, j, matches)

    def check(self, first: RecordingInspector, is_stabilised: bool) -> None:
        """Bring each camera up to date with the first one's checks. One that follows no other has its own."""
        for k, own in self.further.items():
            if own.is_used and (is_stabilised or own.given.is_stabilised):
                self.leave_out(k, _STABILISED)
            elif own.is_used and own.anchor is None:
                try:
                    self._inspect(k, first)
                except (InputError, EstimationError) as error:
                    self.leave_out(k, str(error))
            elif own.is_used and _is_misled(self._tracked_with[k], now := self.of(k, first.calibration)):
                self._tracked(k, now)

    def frames(self, first: RecordingInspector) -> tuple[list[Tracks], tuple[Calibration, ...]]:
        """Return every camera's frames as the estimator takes them, and its further cameras."""
        evidence, calibration = first.evidence, first.calibration
        if not any(own.is_used for own in self.further.values()):
            return evidence.frames, ()
        further, frames = self.for_estimator(calibration), list(evidence.frames)
        for k, own in self.further.items():
            if own.is_used:
                tracks, input_ns = self._on_mended_clock(k, evidence)
                stamps_ns = own.clock(_stamps_ns(tracks))
                imu_ns = stamps_ns + calibration.first_row_ns(evidence.span_ns[0]) - evidence.span_ns[0]
                rows = np.flatnonzero((stamps_ns > evidence.span_ns[0] - _MARGIN_NS) | (imu_ns > evidence.imu.t_ns[0]))
                rows = rows[
                    (stamps_ns[rows] < evidence.span_ns[1] + _MARGIN_NS) | (imu_ns[rows] < evidence.imu.t_ns[-1])
                ]
                self._used[k] = [tracks[row] for row in rows], input_ns[rows]
                frames += [replace(tracks[row], stamp_ns=int(stamps_ns[row]), camera=k) for row in rows]
        linker, instants = Linker(self._settings.tracker.max_size_px), Instants()
        cameras = calibration, *(replace(own, has_lens=True) for own in further)  # a suspended pair is linked too
        linked = ([linker.link(frame, cameras) for frame in linker.see(together)] for together in grouped(frames))
        self._frames = deque(map(instants.fold, linked))
        return list(self._frames), further

    def audit_on(self, live: Replayed, first: RecordingInspector) -> bool:
        """Test each camera on the path. Tell whether that must be made again."""
        self._change_yardsticks(lambda yardstick: replace(yardstick, readings=()))
        if self.check_yardsticks(first.audit.stretches, live.calibration):
            return True
        is_outdated = False
        for k, own in self.further.items():
            if own.is_used and live.estimator.cameras.standing[k] < 0:
                self.leave_out(k, _REFUTED)
                is_outdated = True
            elif own.is_used and (inspector := self._inspectors.get(k)):
                segments = [part.under(own.clock.back.of(part.motion.calibration.cameras[k])) for part in live.segments]
                before = inspector.calibration
                inspector.audit_on(replace(live, segments=segments))
                is_outdated |= is_repair(before, inspector.calibration)
                if own.calibration.partner is None or is_outdated:
                    self.take_up(k, inspector)
                    own.calibration = replace(
                        own.calibration, certainty=certainty(inspector) | own.calibration.certainty
                    )
        return is_outdated

    def copy(self) -> "RecordedCameras":
        twin = copy(self)
        twin.further, twin._used = {k: replace(own) for k, own in self.further.items()}, dict(self._used)
        twin.findings = list(self.findings)
        return twin

    def with_frames(self, found: Reconstruction) -> Reconstruction:
        found = self.on_own_clocks(found)
        further = {
            k: replace(seen, tracks=self._used[k][0], input_stamps_ns=self._used[k][1])
            for k, seen in found.further.items()
        }
        return replace(found, further=further, depth=self.depth.film if self.depth else None)

    @property
    def rangefinder(self) -> Rangefinder | None:
        return self.depth.rangefinder if self.depth else None

    @property
    def all_findings(self) -> list[Finding]:
        inspected = [(k, each) for k, each in self._inspectors.items() if self.further[k].is_used]
        of_depth = self.depth.findings if self.depth else []
        return self.findings + of_depth + [finding for k, each in inspected for finding in named(k, each.findings)]

    def _tracked(self, k: int, calibration: Calibration) -> list[Tracks]:
        self._tracks[k], self._tracked_with[k] = self._track(k, calibration), calibration
        return self._tracks[k]

    def _inspect(self, k: int, first: RecordingInspector) -> None:
        own = self.further[k]
        if is_new := k not in self._inspectors:
            given = replace(first.calibration, more_cameras=(own.calibration,)).cameras[1]  # with the IMU as repaired
            self._inspectors[k] = RecordingInspector(given, self._settings, self._asked)
            self._inspectors[k].checks = [c for c in self._inspectors[k].checks if c not in (check_axes, check_wheels)]
        inspector, evidence = self._inspectors[k], first.evidence
        if is_new:
            inspector.check(Evidence(self._tracks[k], evidence.imu, evidence.wheels))
        if inspector.needs_tracking(self._tracked_with[k]):
            inspector.check(Evidence(self._tracked(k, inspector.calibration), evidence.imu, evidence.wheels))
        if inspector.calibration.stabiliser:
            raise InputError(_STABILISED)
        if doubts := [each for each in (*inspector.findings, *unshown(inspector)) if each.is_doubt]:
            raise InputError(str(doubts[0]))
        self.take_up(k, inspector)
        is_rough = "lever_arm" in inspector.belief.sigma
        if not is_rough and (found := self.partner_for(k, first.calibration)):
            j, theirs = found[0], self._inspectors[found[0]].evidence if found[0] else evidence
            clock = Restamping.between(own.calibration, self.of(j, first.calibration))
            matches = self._matches(theirs.frames, inspector.evidence.frames, clock, found[1])
            if len(matches) >= ENOUGH_MATCHES:
                self.pair_as_found(k, j, matches, first.calibration)

    def _on_mended_clock(self, k: int, first: Evidence) -> tuple[list[Tracks], Array]:
        """Return a camera's frames, and their stamps in the input. Those of one trigger have the same faults."""
        own = self.further[k]
        if own.anchor is None:
            return self._inspectors[k].evidence.frames, self._inspectors[k].evidence.as_input_ns
        j, input_ns = own.calibration.partner or 0, _stamps_ns(self._tracks[k])
        theirs = self._inspectors[j].evidence if j else first
        if theirs.input_stamps_ns is None:
            return self._tracks[k], input_ns
        wanted_ns = input_ns + self.lag_ns(k, j)
        rows = theirs.as_input_ns.searchsorted(wanted_ns - TOGETHER_NS).clip(max=len(theirs.frames) - 1)
        kept = np.flatnonzero(np.abs(theirs.as_input_ns[rows] - wanted_ns) < TOGETHER_NS)
        stamps_ns = input_ns + (theirs.stamps_ns - theirs.as_input_ns)[rows]
        return [replace(self._tracks[k][row], stamp_ns=int(stamps_ns[row])) for row in kept], input_ns[kept]

    def _matches(self, first: Sequence[Tracks], second: Sequence[Tracks], clock: Restamping, pair: Pair) -> Matches:
        """Match a few frames from all over the recording."""
        looked, found = [row for row, frame in enumerate(second) if frame.looks is not None], NO_MATCHES
        first_ns = _stamps_ns(first)
        for row in np.random.default_rng(0).permutation(looked)[:_SAMPLED_LOOKS]:
            a, b = Eye(), Eye()
            for frame in second[max(row - 1, 0) : row + 1]:
                b.add(replace(frame, stamp_ns=clock(frame.stamp_ns)))
            stop = int(first_ns.searchsorted(b.frames[-1].stamp_ns - TOGETHER_NS)) + 1
            for frame in first[max(stop - 60, 0) : stop]:
                a.add(frame)
            found += match(a, b, pair, self._settings.tracker.max_size_px, is_trusted=False)
            if len(found) >= _PLENTY_OF_MATCHES:
                break
        return found


def _stamps_ns(frames: Sequence[Tracks]) -> Array:
    return np.array([frame.stamp_ns for frame in frames], np.int64)


def _are_together(first_ns: Array, second_ns: Array) -> bool:
    shared_ns = second_ns[(second_ns >= first_ns[0]) & (second_ns <= first_ns[-1])]
    gaps_ns = first_ns[first_ns.searchsorted(shared_ns - TOGETHER_NS)] - shared_ns
    return (np.abs(gaps_ns) < TOGETHER_NS).sum() > _TOGETHER_SHARE * len(shared_ns)


def _is_misled(tracked_with: Calibration, now: Calibration) -> bool:
    return lens_models.difference(now.camera, tracked_with.camera) > lens_models.FAR
