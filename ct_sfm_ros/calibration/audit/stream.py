"""The audit, on a live stream: a stretch for each few seconds of motion at first, and now and then later on."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace

from ct_sfm_ros.bundle.priors import held_belief
from ct_sfm_ros.bundle.segment import Segment
from ct_sfm_ros.calibration import repairs
from ct_sfm_ros.calibration.audit.solve import Audit, audit
from ct_sfm_ros.calibration.audit.stretches import MOST, Stretch, moving_spans_ns
from ct_sfm_ros.calibration.audit.suspects import LENS, TIMING, Names, wanted
from ct_sfm_ros.calibration.changes import describe_corrections
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver.parameters import Parameters

_STRETCH_NS, _RETRY_NS, _LATER_NS = 2_900_000_000, 500_000_000, 20 * 10**9
_KEPT_NS = 15 * 10**9  # of frames; more than the longest window


class StreamAuditor:
    """Time and memory are bounded, and only stamps drive it."""

    def __init__(self, stated: Calibration, settings: Settings) -> None:
        self._stated, self._settings = stated, settings
        self._frames: deque[Tracks] = deque()
        self._findings: list[Finding] = []
        self._told: set[str] = set()
        self.start_over(stated, wanted(stated, settings))

    def start_over(self, rough: Calibration, freed: Names) -> None:
        """Forget the evidence. The estimator goes on with `rough`, whose numbers in `freed` are first estimates."""
        self.audit, self._rough, self._freed = Audit(rough, freed), rough, freed
        self._told |= {finding.kind for finding in _faults(self._stated, rough, True)} if rough.is_complete else set()
        self._start: Calibration | None = None  # that the stretches are solved with
        self._stretches: deque[Stretch] = deque(maxlen=MOST)
        self._due_ns: int | None = None

    def add(self, frame: Tracks, imu: ImuSamples, recent: Callable[[int], Segment | None]) -> Parameters | None:
        """Take a frame. `recent` gives the path of the last so many nanoseconds, and of the whole window at least.

        Return that path with a repaired calibration, if there is one to take up.
        """
        self._frames.append(frame)
        while frame.stamp_ns - self._frames[0].stamp_ns > _KEPT_NS:
            self._frames.popleft()
        if self._due_ns is not None and frame.stamp_ns < self._due_ns:
            return None
        self._due_ns, segment = frame.stamp_ns + _RETRY_NS, recent(_STRETCH_NS)
        spans_ns = [] if segment is None else moving_spans_ns(segment)
        if segment is None or not spans_ns or spans_ns[0][1] - spans_ns[0][0] < max(segment.length_ns, _STRETCH_NS):
            return None
        self._stretches.append(Stretch(segment, spans_ns[0], list(self._frames), imu, self._settings))
        self._due_ns = frame.stamp_ns + (_LATER_NS if len(self._stretches) == MOST else _STRETCH_NS)
        return self._judge(segment.motion.calibration)

    def forget_frames(self) -> None:
        """Drop the frames so far, and any stretch of the last few, since their stamps were wrong."""
        if self._frames and self._due_ns is not None:
            self._due_ns = max(self._due_ns, self._frames[-1].stamp_ns + _STRETCH_NS)
        if self._stretches:
            self._stretches.pop()
        self._frames.clear()

    def take_findings(self) -> list[Finding]:
        findings, self._findings = self._findings, []
        return findings

    def _judge(self, in_use: Calibration) -> Parameters | None:
        is_held = held_belief(in_use, self._settings) is not None
        stretches, start = list(self._stretches), self._start or in_use
        self.audit = found = audit(stretches, self._rough, start, self._freed, accuse=not is_held)
        if not found.stretches:
            self.start_over(self._rough, self._freed)
            return None
        self._stretches, self._start = deque(found.stretches, MOST), found.stretches[-1].bundle.motion.calibration
        if found.calibration.camera.model != self._rough.camera.model:
            self._rough, self._freed = replace(self._rough, camera=found.calibration.camera), self._freed | LENS
        # A calibration that is right, or nearly so, is left alone. One that is being estimated follows the evidence.
        if is_held or found.is_routine or not (self._freed > TIMING or repairs.is_repair(in_use, found.calibration)):
            return None
        applied = self._settings.calibrate.repair or found.freed == self._freed
        told = [f for f in _faults(self._stated, found.calibration, applied) if f.kind not in self._told]
        self._findings += told
        self._told |= {finding.kind for finding in told}
        if not applied:
            return None
        self._freed, self._start = found.freed, found.calibration
        self._stretches[-1].solve(found.calibration, 3)
        return self._stretches[-1].bundle.motion


def _faults(stated: Calibration, found: Calibration, applied: bool) -> list[Finding]:
    rotation = describe_corrections(stated, found, set(), (0, 0), applied)
    return [f for f in (*rotation, *repairs.describe_repairs(stated, found, applied)) if f.severity != "note"]
