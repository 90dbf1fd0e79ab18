"""The further cameras of a stream. As with the first, a check's result is due at a stamp fixed in advance."""

from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import replace
from functools import partial

from ct_sfm_ros.bundle.instants import Instants
from ct_sfm_ros.calibration.audit.solve import Audit
from ct_sfm_ros.calibration.cameras.depth import DepthCheck
from ct_sfm_ros.calibration.cameras.further import named
from ct_sfm_ros.calibration.cameras.scale import MeasuringCameras
from ct_sfm_ros.calibration.cameras.yardstick import SUSPECT
from ct_sfm_ros.calibration.case import Repair
from ct_sfm_ros.calibration.checks.lens import check_lens
from ct_sfm_ros.calibration.checks.turns import check_turns
from ct_sfm_ros.calibration.evidence import RECENT_NS, Evidence, PairStore
from ct_sfm_ros.calibration.inspector import Inspector, examine
from ct_sfm_ros.calibration.running import BESIDE
from ct_sfm_ros.calibration.turns.review import REFUSALS
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.frontend import looks
from ct_sfm_ros.live.estimator import Estimator
from ct_sfm_ros.live.rangefinder import Rangefinder
from ct_sfm_ros.sensors import Calibration, DepthFilm, DepthFrame, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.stereo.checks import ENOUGH_MATCHES
from ct_sfm_ros.stereo.linker import Linker
from ct_sfm_ros.stereo.matching import NO_MATCHES

_ROUND_NS, _DELAY_NS, _SLOWEST_NS = 2 * 10**9, 400_000_000, 10 * 10**9
_EAGER_LOOKS, _LATER_LOOKS = 4, 16  # at which an unchecked pair is matched: the first few, then one in so many
_MOST_FRAMES = 2000


class _Side(Inspector):
    """The turns' checks of one further camera, until it has passed them."""

    def __init__(self, given: Calibration, settings: Settings) -> None:
        super().__init__(given, settings)
        self.frames: deque[Tracks] = deque(maxlen=_MOST_FRAMES)
        self.matches, self.looks, self.was_named = NO_MATCHES, 0, False
        self._round: tuple[int, Future[list[Repair]]] | None = None
        self._first_ns, self._next_ns, self._pairs = 0, 0, PairStore()

    def has_news(self, now_ns: int, estimator: Estimator) -> bool:
        """Begin or end a round, at a time of the IMU's clock."""
        if not self._next_ns:
            self._first_ns, self._next_ns = now_ns, now_ns + _ROUND_NS
        if self._round is not None and now_ns >= self._round[0]:
            repairs, self._round = self._round[1].result(), None
            for repair in repairs:
                self.accept(repair)
            return True
        if now_ns >= self._next_ns and not (self.case.has_passed or self.held):
            self._next_ns = now_ns + min(max(_ROUND_NS, (now_ns - self._first_ns) // 4), _SLOWEST_NS)
            stamp_ns = now_ns - round(1e9 * (self.given.time_offset_s or 0.0))
            if frames := [frame for frame in self.frames if 0 <= stamp_ns - frame.stamp_ns < RECENT_NS]:
                evidence = Evidence(
                    frames, estimator.imu, None, estimator.calibration, now_ns=now_ns, store=self._pairs
                )
                self._round = now_ns + _DELAY_NS, BESIDE.submit(examine, evidence, self.case, [check_lens, check_turns])
        return False


class RunningCameras(MeasuringCameras):
    def __init__(self, given: Calibration, settings: Settings, estimator: Estimator) -> None:
        super().__init__(given, settings)
        self._estimator, self._sides = estimator, {k: _Side(own.given, settings) for k, own in self.further.items()}
        self._linker, self._instants = Linker(settings.tracker.max_size_px), Instants()
        self._of_depth: list[Finding] = []
        self._audit: Audit | None = None
        self._refutals = estimator.refutals
        for own in self.further.values():
            own.is_used = own.given.has_lens and not (own.given.T_cam_imu is None and own.given.T_cam_cam0 is None)
        if self.further:
            looks.load_kernel()
        if self.further or estimator.believed.more_cameras:
            estimator.take_cameras(self.for_estimator)

    def add(self, frame: Tracks) -> bool:
        """Take a further camera's frame as it comes. Tell whether the estimator is to have it."""
        if frame.camera not in self.further:  # its calibration is yet to come
            return False
        own, side = self.further[frame.camera], self._sides[frame.camera]
        if own.anchor is None and not side.case.has_passed:
            side.frames.append(replace(frame[:], camera=0))
        return own.is_used

    @property
    def expected(self) -> list[int]:
        """The cameras whose frames the estimator waits for."""
        return [0, *(k for k, own in self.further.items() if own.is_used)]

    def add_depth(self, frame: DepthFrame, calibration: Calibration) -> None:
        if self.depth is None or self.depth.rangefinder.film.calibration is not calibration:
            self._estimator.rangefinder = Rangefinder(DepthFilm(partial(iter, ()), 0, calibration), _MOST_FRAMES // 4)
            self.depth = DepthCheck(self._estimator.rangefinder, self._settings.calibrate.repair)
        self.depth.rangefinder.add(frame)

    def take_findings(self) -> list[Finding]:
        new = [finding for finding in (self.depth.findings if self.depth else ()) if finding not in self._of_depth]
        findings, self.findings, self._of_depth = self.findings + new, [], self._of_depth + new
        return findings

    def instant(self, together: Sequence[Tracks]) -> Tracks:
        """Take frames on the first camera's clock, and return them as the estimator takes them."""
        if not self.further:
            return together[0]
        frames = self._linker.see(together)
        for frame in frames:
            own = self.further.get(frame.camera)
            if own and frame.looks is not None and own.is_placed_exactly:
                self._try_pair(frame.camera, [each.camera for each in frames])
        rig = self._estimator.believed
        cameras = rig, *(own if own.has_lens else replace(own, has_lens=True) for own in rig.more_cameras)
        instant = self._instants.fold([self._linker.link(frame, cameras) for frame in frames])
        self._frames.append(instant)
        while instant.stamp_ns - self._frames[0].stamp_ns > RECENT_NS:
            self._frames.popleft()
        return instant

    def observe(self, stamp_ns: int, audit: Audit | None) -> None:
        """Act on what each camera's checks, and the first one's audit, have newly found."""
        if not (self.further or self.depth):
            return
        estimator, now_ns = self._estimator, self._estimator.calibration.first_row_ns(stamp_ns)
        for k, own in self.further.items():
            if own.anchor is None and self._sides[k].has_news(now_ns, estimator):
                self._hand_over(k, self._sides[k])
        if audit is not self._audit and audit is not None and audit.stretches:
            self._audit = audit
            if self.check_yardsticks(audit.stretches[-1:], estimator.believed):
                estimator.start_over()
                estimator.take_cameras(self.for_estimator)
        elif self._audit is None and estimator.refutals >= self._refutals + SUSPECT and self.suspend_yardsticks():
            estimator.start_over()
            estimator.take_cameras(self.for_estimator)

    def _try_pair(self, k: int, together: Sequence[int]) -> None:
        side = self._sides[k]
        side.looks += 1
        if side.looks > _EAGER_LOOKS and side.looks % _LATER_LOOKS:
            return
        if (found := self.partner_for(k, self.first)) is None or found[0] not in together:
            return
        if abs(self.further[k].clock.shift_ns - self.lag_ns(k, found[0])) > 10**8:
            return
        side.matches += self._linker.matches(found[0], k, found[1])
        if len(side.matches) >= ENOUGH_MATCHES:
            matches, side.matches = side.matches, NO_MATCHES
            if self.pair_as_given(k, found[0], matches):
                side.frames.clear()
                self._estimator.take_cameras(self.for_estimator)

    def _hand_over(self, k: int, side: _Side) -> None:
        own = self.further[k]
        if side.case.has_passed:
            span_ns = side.frames[0].stamp_ns, side.frames[-1].stamp_ns
            self.findings += named(k, [*side.of_samples, *side.of_numbers(span_ns)])
            side.frames.clear()
            if own.is_used and side.calibration is side.given:
                return
            self.take_up(k, side)
        elif side.case.objection and side.case.objection.outcome in REFUSALS and (own.is_used or not side.was_named):
            self.leave_out(k, side.objection)
            side.was_named = True
        else:
            return
        self._estimator.take_cameras(self.for_estimator)
