"""A recording's result while the steps work on it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle.priors import Belief
from ct_sfm_ros.calibration.audit.solve import Audit
from ct_sfm_ros.calibration.audit.stretches import moving_spans_ns
from ct_sfm_ros.calibration.certainty import certainty
from ct_sfm_ros.calibration.clocks.steps import Slip
from ct_sfm_ros.calibration.measured import unshown
from ct_sfm_ros.calibration.parameters import describe_leftover
from ct_sfm_ros.errors import EstimationError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.frontend.repeats import FROZEN
from ct_sfm_ros.live.cameras import SILENT
from ct_sfm_ros.live.replay import Replayed
from ct_sfm_ros.maps import Map
from ct_sfm_ros.pipeline.body import with_body
from ct_sfm_ros.pipeline.calibrating import inspected
from ct_sfm_ros.pipeline.front import Stopwatch, Tracked
from ct_sfm_ros.pipeline.loops import Followed, close_loops, follow, with_map_findings
from ct_sfm_ros.pipeline.world import from_base
from ct_sfm_ros.refinement.segments import refine_all, with_margins
from ct_sfm_ros.results import Doubt, Mapped, Progress, Reconstruction, no_progress
from ct_sfm_ros.sensors import Calibration, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.verdict.sigmas import with_sigmas
from ct_sfm_ros.verdict.witnesses import cross_examine, untracked, unvouched
from ct_sfm_ros.wheels.checks import judged


class Draft:
    """Each step replaces what it has improved, so that a long recording is not held once for each."""

    def __init__(self, live: Replayed, tracks: Sequence[Tracks], belief: Belief, settings: Settings) -> None:
        self.tracks, self._own_tracks, self.timed = tracks, tracks, Stopwatch()  # everyone's, and the first camera's
        self._belief, self._settings = belief, settings
        self._segments, self._imu = live.segments, live.estimator.imu
        self._wheels, self._aids, self._log = live.estimator.wheels, live.estimator.aids, live.estimator.log
        self._live: Replayed | None = live  # until it is refined
        self._followed: Followed | None = None
        self._of_estimator = [
            replace(each, severity="note") if each.kind == SILENT else each for each in live.estimator.take_findings()
        ]  # recordings end when they do
        self._log.segments = []
        self._mapped: Mapped | None = None
        self.is_in_saved_map = False
        self._with_body: Callable[[Reconstruction], Reconstruction] = lambda found: found
        self._with_cameras = self._with_body
        # What the checks have to say:
        self._audit = Audit(belief.calibration, frozenset())
        self._certainty = belief.calibration.certainty
        self._of_checks: list[Finding] = []
        self._input_stamps_ns: Array | None = None
        self._is_causal = True
        self._doubts: list[Doubt] = []
        self.slips: Sequence[Slip] = ()

    @staticmethod
    def estimated(front: Tracked, given: Calibration, settings: Settings, progress: Progress = no_progress) -> "Draft":
        """Track, estimate as if live, and check and repair the calibration on that."""
        with front.explaining():
            inspector, live, cameras = inspected(front, given, settings, progress)
            if isinstance(live, EstimationError):
                raise inspector.explained(live)
        evidence = inspector.evidence
        further = cameras.for_estimator(inspector.calibration) if live.calibration.more_cameras else ()
        draft = Draft(live, live.frames, inspector.belief.with_cameras(further), settings)
        draft._own_tracks, draft._with_cameras = evidence.frames, cameras.with_frames
        draft.timed, draft._audit, draft.slips = front.timed, inspector.audit, evidence.slips
        draft._input_stamps_ns = evidence.as_input_ns
        draft._with_body = partial(with_body, logged=front.logged, log=front.picture_log)
        draft._certainty = certainty(inspector)
        of_tracker = _on_imu_clock(front.findings, inspector.calibration)
        draft._of_checks = [*of_tracker, *inspector.findings, *unshown(inspector), *cameras.all_findings]
        is_as_given = live.calibration is given or (inspector.calibration is cameras.first and not cameras.all_findings)
        draft._is_causal = is_as_given and not inspector.of_samples
        return draft

    def follow_map(self, saved: Map | None) -> None:
        assert self._live is not None
        with self.timed("map"):
            self._followed = follow(self._live.glances, self._imu, saved)

    def refine(self, progress: Progress = no_progress) -> None:
        assert self._live is not None
        (self._segments, self._imu), self._live = self._live.under(self._belief.calibration), None
        with self.timed("refine"):
            self._segments = refine_all(
                self._segments, self.tracks, self._imu, self._belief, self._settings, progress, self._aids
            )
        self._doubts = [segment.doubt for segment in self._segments]

    def close_loops(self) -> None:
        followed = self._followed
        assert followed is not None
        with self.timed("map"):
            closed = close_loops(self._segments, followed, self._imu, self._settings, self._live is None, self._aids)
        (self._segments, self._mapped), self._followed = closed, None
        self.is_in_saved_map = followed.mapper.judge.knows_saved_map

    def reconstruction(self) -> Reconstruction:
        """Return the run as it stands."""
        return from_base(self._with_body(self._in_own_world()), self.is_in_saved_map)

    def examined(self) -> Reconstruction:
        """Return the run with what the witnesses say of it."""
        refined = self._segments if self._live is None else ()
        found = cross_examine(self._in_own_world(), self._audit, refined)
        if not self._audit.stretches and any(map(moving_spans_ns, self._segments)):
            found = replace(found, findings=found.findings + unvouched(found))
        return with_sigmas(from_base(self._with_body(found), self.is_in_saved_map), self._doubts)

    def _in_own_world(self) -> Reconstruction:
        found = self._log.reconstruction([with_margins(part, self.tracks) for part in self._segments], self._imu)
        found = self._with_cameras(found)
        findings = with_map_findings(self._of_estimator + untracked(found), self._mapped)
        findings += describe_leftover(self._belief.calibration.camera, found.calibration.camera)
        if self._wheels is not None:
            calibration, of_wheels = judged(self._wheels, found.trajectory, found.calibration, found.frame_times_ns)
            found, findings = replace(found, calibration=calibration, wheels=self._wheels), findings + of_wheels
        return replace(
            found,
            calibration=replace(found.calibration, certainty=self._certainty),
            tracks=self._own_tracks,
            mapped=self._mapped,
            findings=self._of_checks + findings,
            cpu_s=found.cpu_s | self.timed,
            input_stamps_ns=self._input_stamps_ns,
            live_is_causal=self._is_causal,
        )


def _on_imu_clock(findings: list[Finding], calibration: Calibration) -> list[Finding]:
    return [
        replace(each, span_ns=(calibration.first_row_ns(each.span_ns[0]), calibration.first_row_ns(each.span_ns[1])))
        if each.kind == FROZEN and each.span_ns
        else each
        for each in findings
    ]
