"""The inspector on a stream. Checks run beside the estimator, and their results are due at a stamp fixed in advance.

So the outcome is the same on any machine, and a frame waits only for a check that is not done by then.
"""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

from ct_sfm_ros.bundle.priors import Belief
from ct_sfm_ros.bundle.segment import Segment
from ct_sfm_ros.calibration import parameters
from ct_sfm_ros.calibration.advice import for_vehicles
from ct_sfm_ros.calibration.audit.stretches import MOST, Stretch, moving_spans_ns
from ct_sfm_ros.calibration.audit.suspects import TIMING
from ct_sfm_ros.calibration.case import Check, Repair
from ct_sfm_ros.calibration.checks.audit import check_numbers
from ct_sfm_ros.calibration.checks.clocks import check_clocks
from ct_sfm_ros.calibration.clocks.recent import RecentStep
from ct_sfm_ros.calibration.clocks.watch import ClockWatch
from ct_sfm_ros.calibration.evidence import REACH_S, RECENT_NS, Evidence, PairStore
from ct_sfm_ros.calibration.inspector import CHECKS, Inspector, examine
from ct_sfm_ros.calibration.turns.review import REFUSALS, TURN_ADVICE, Outcome
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.live.checkpoints import Checkpoints
from ct_sfm_ros.live.estimator import Estimator
from ct_sfm_ros.results import Phase
from ct_sfm_ros.sensors import Calibration, Tracks
from ct_sfm_ros.settings import Settings

_ROUND_NS, _DELAY_NS = 500_000_000, 150_000_000  # between rounds of checks, and until a round's result is due
_AUDIT_DELAY_NS = 450_000_000  # it solves a stretch again, which no frame should have to wait for
_FIRST_ROUND_NS, _CALM_NS = 1_350_000_000, 2 * 10**9
_STRETCH_NS, _LATER_STRETCH_NS = 2_900_000_000, 20 * 10**9
BESIDE = ThreadPoolExecutor(1, "inspector")


class StreamInspector(Inspector):
    """Time and memory are bounded, and only stamps drive it."""

    def __init__(self, given: Calibration, settings: Settings, estimator: Estimator) -> None:
        super().__init__(given, settings)
        self._estimator, self._clocks, self._frames = estimator, ClockWatch(REACH_S), deque[Tracks]()
        self._pairs = PairStore()
        self._round: tuple[int, Future[list[Repair]]] | None = None
        self._ran_ns: dict[Check, int] = {}  # when each check last did
        self._first_ns = self._next_round_ns = 0
        self._losses, self._told = estimator.losses, set[str]()
        self._untold: list[Finding] = []
        self._start_over(self.held or Belief.provisional(given))

    def on_imu_clock(self, frame: Tracks) -> Tracks:
        """Return the frame with the clock's steps and drift so far taken out of its stamp."""
        shift_ns = self.shift_ns(frame.stamp_ns)
        return replace(frame, stamp_ns=frame.stamp_ns + shift_ns) if shift_ns else frame

    def shift_ns(self, stamp_ns: int) -> int:
        return self.case.clock.shift_at_ns(stamp_ns) if self.may_repair else 0

    def has_work(self, stamp_ns: int) -> bool:
        """Tell whether a round begins or ends with this frame."""
        return stamp_ns >= (self._round[0] if self._round else self._next_round_ns)

    def observe(self, frame: Tracks, queued_ns: int) -> None:
        """Take the frame that the estimator has just had. A queue of `queued_ns` waits behind it."""
        estimator, stamp_ns = self._estimator, frame.stamp_ns
        if not self._frames:
            self._first_ns, self._next_round_ns = stamp_ns, stamp_ns + _FIRST_ROUND_NS
        self._frames.append(frame)
        while stamp_ns - self._frames[0].stamp_ns > RECENT_NS:
            self._frames.popleft()
        if not (self.case.has_passed or self.held):
            self._clocks.add(stamp_ns + queued_ns, estimator.calibration.first_row_ns(stamp_ns), estimator.imu)
        if self._round is not None and stamp_ns >= self._round[0]:
            repairs, self._round = self._round[1].result(), None
            self._apply(repairs)
        self._give_up_if_refuted()
        if self._round is None and stamp_ns >= self._next_round_ns:
            self._begin_round(self._frames[-1].stamp_ns)

    @property
    def error(self) -> str:
        """Why no pose should be given. While the estimator gets by, a search that has found nothing refutes nothing."""
        outcome = self.case.objection and self.case.objection.outcome
        is_excused = outcome is Outcome.DISAGREES and not self.given.is_complete and self._estimator.has_window
        return self._clocks.error or (self.objection if outcome in REFUSALS and not is_excused else "")

    @property
    def waits_for(self) -> str:
        message = self.objection or f"Calibrating from the first motion. {TURN_ADVICE}"
        return message if self._estimator.wheels is None else for_vehicles(message)

    def take_findings(self) -> list[Finding]:
        findings, self._untold, self.of_samples = [*self.of_samples, *self._untold], [], []
        return findings

    def _begin_round(self, stamp_ns: int) -> None:
        estimator, case = self._estimator, self.case
        is_watched = case.has_passed and not self.held and "camera" not in self.withheld
        checks = [] if self._clocks.error else self._due_checks(stamp_ns, is_watched)
        self._ran_ns, self._next_round_ns = self._ran_ns | dict.fromkeys(checks, stamp_ns), stamp_ns + _ROUND_NS
        evidence = Evidence(
            list(self._frames),
            estimator.imu,
            estimator.wheels and estimator.wheels.divided(case.wheel_divisors, -1),
            corrected_by=estimator.calibration,
            stretches=tuple(self._stretches),
            tracked=estimator.calibration
            if estimator.status.phase is Phase.TRACKING and not estimator.is_blind
            else None,
            now_ns=estimator.calibration.first_row_ns(stamp_ns),
            first_ns=self._first_ns,
            settled=self._checkpoints.oldest if is_watched else None,
            store=self._pairs,
        )
        delay_ns = _AUDIT_DELAY_NS if check_numbers in checks else _DELAY_NS
        self._round = stamp_ns + delay_ns, BESIDE.submit(examine, evidence, case, checks)

    def _due_checks(self, stamp_ns: int, is_watched: bool) -> list[Check]:
        """The longer a calibration has been waited for, the less a second matters. A refuted one is dear to check."""
        is_dear = bool(self.error) or not self.case.calibration.has_lens
        patience_ns = min((stamp_ns - self._first_ns) // (3 if is_dear else 8), _CALM_NS * (4 if is_dear else 1))
        periods_ns = {check: max(1e9 * CHECKS[check], patience_ns) for check in self.checks}
        if is_watched:
            periods_ns[check_clocks] = _CALM_NS if self._checkpoints.add(self._estimator) else 0
        periods_ns[check_numbers] = _LATER_STRETCH_NS if len(self._stretches) == MOST else _STRETCH_NS
        waited_ns = {check: stamp_ns - self._ran_ns.get(check, self._first_ns) for check in periods_ns}
        due = (check for check, period_ns in periods_ns.items() if waited_ns[check] >= period_ns)
        return [check for check in due if check is not check_numbers or self._adds_stretch()]

    def _adds_stretch(self) -> bool:
        """Cut one from the last seconds, if they were all in motion."""
        is_ready = self.case.rough.is_complete and self._estimator.status.phase is Phase.TRACKING
        if (segment := self._estimator.recent(_STRETCH_NS) if is_ready else None) is None:
            return False
        if max((end - start for start, end in moving_spans_ns(segment)), default=0) < max(
            segment.length_ns, _STRETCH_NS
        ):
            return False
        self._stretches.append(self._stretch_over(segment))
        return True

    def _stretch_over(self, segment: Segment) -> Stretch:
        estimator, span_ns = self._estimator, (segment.motion.spline.origin_ns, segment.motion.spline.end_ns)
        return Stretch(segment, span_ns, list(self._frames), estimator.imu, self.case.settings, estimator.aids)

    def _apply(self, repairs: list[Repair]) -> None:
        """Bring the estimator and the evidence in line with each repair."""
        for repair in repairs:
            before, mends = self.case, self.accept(repair)
            if repair.step is not None and mends:
                self._undo(repair.step)
            elif repair.sensor == "wheels" and repair.faults:
                read = self._estimator.wheels
                self._estimator.wheels = self.usable(read and read.divided(before.wheel_divisors, -1))
                if self.given.T_cam_imu is None:  # it may have been found from those wheels
                    self._begin_again()
                    break
                self._start_over()
            elif mends or (self.case.has_passed and not before.has_passed):
                self._hand_over()
            elif self.case.audit is not before.audit:
                self._follow_audit()

    def _give_up_if_refuted(self) -> None:
        estimator = self._estimator
        has_lost, self._losses = estimator.losses > self._losses, estimator.losses
        was_found = self.given.T_cam_imu is None or not self.given.has_lens
        if self.error and estimator.has_window:
            self._start_over()
        elif has_lost and was_found and estimator.wheels is not None and len(self._stretches) < 2:
            self._begin_again()  # wheels alone are better than a lens or mounting that was found wrongly

    def _hand_over(self) -> None:
        """Give the estimator what the turns have found."""
        self._clocks.error = None
        if self.case.calibration.is_complete and (belief := self.belief).calibration is not self.given:
            self._estimator.believe(belief)
            self._forget_path()
        self._tell()

    def _follow_audit(self) -> None:
        """A calibration that is nearly right is left alone. One that is being estimated follows the evidence."""
        estimator, found, case = self._estimator, self.case.audit, self.case
        assert found is not None
        self._stretches = deque(found.stretches, MOST)
        if not found.stretches or found.is_routine:
            return
        if case.freed > TIMING or parameters.is_repair(estimator.calibration, found.calibration):
            self.case = replace(case, freed=found.freed, rival=found.rival, has_passed=True, objection=None)
            self._tell(only_faults=True)
            if (self.may_repair or self.asked > TIMING) and (segment := estimator.recent(_STRETCH_NS)) is not None:
                stretch = self._stretch_over(segment)
                stretch.solve(self.calibration, 5)
                estimator.take_up(stretch.bundle.motion)
                self._checkpoints = Checkpoints()

    def _undo(self, step: RecentStep) -> None:
        """Solve the last seconds again, with the right stamps."""
        (before_ns, after_ns), newest_ns = step.between_ns, self._frames[-1].stamp_ns
        moved = [replace(f, stamp_ns=f.stamp_ns + step.size_ns) for f in self._frames if f.stamp_ns >= after_ns]
        frames = [f for f in self._frames if f.stamp_ns <= before_ns] + [f for f in moved if f.stamp_ns <= newest_ns]
        self._estimator.rewind(self._checkpoints.before(before_ns), frames)
        since_ns = self._estimator.calibration.first_row_ns(before_ns)
        sound = [stretch for stretch in self._stretches if stretch.bundle.motion.spline.end_ns <= since_ns]
        self._forget_path()
        self._frames, self._stretches, self._pairs = deque(frames[-1:]), deque(sound, MOST), PairStore()
        self._ran_ns[check_numbers] = newest_ns

    def _begin_again(self) -> None:
        """Drop what has been found of the calibration."""
        fresh = Inspector(self.given, self.case.settings).case
        self.case = replace(fresh, wheel_divisors=self.case.wheel_divisors, clock=self.case.clock)
        self._round, self._told = None, set()
        self._start_over(Belief.provisional(self.given))

    def _start_over(self, belief: Belief | None = None) -> None:
        self._estimator.start_over(belief)
        self._forget_path()

    def _forget_path(self) -> None:
        self._stretches, self._checkpoints = deque[Stretch](maxlen=MOST), Checkpoints()

    def _tell(self, only_faults: bool = False) -> None:
        found = self.of_numbers((self._first_ns, self._frames[-1].stamp_ns))
        self._untold += [f for f in found if f.kind not in self._told and not (only_faults and f.severity == "note")]
        self._told |= {finding.kind for finding in self._untold}
