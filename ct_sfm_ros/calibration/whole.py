"""The inspector on a recording, whose evidence is all there at once."""

from copy import copy
from dataclasses import replace

from ct_sfm_ros.calibration.audit.stretches import cut_stretches
from ct_sfm_ros.calibration.audit.suspects import LENS, MOUNT
from ct_sfm_ros.calibration.case import Case
from ct_sfm_ros.calibration.checks.audit import check_numbers
from ct_sfm_ros.calibration.checks.lens import other_lens_or_gain
from ct_sfm_ros.calibration.checks.stabiliser import find_stabiliser, plain_stabiliser, unscaled
from ct_sfm_ros.calibration.checks.wheels import check_wheels
from ct_sfm_ros.calibration.evidence import Evidence, PairStore
from ct_sfm_ros.calibration.inspector import Inspector, examine
from ct_sfm_ros.calibration.lens import models as lens_models
from ct_sfm_ros.calibration.turns.review import REFUSALS
from ct_sfm_ros.errors import EstimationError, InputError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.live.replay import Replayed
from ct_sfm_ros.sensors import Calibration, ImuSamples

_UNSETTLED = Finding(
    "unsettled",
    "The run contradicts its calibration, and no repair of it holds.",
    "Record turns about all three axes, and give that to `ct-sfm calibrate`.",
    is_doubt=True,
)


class RecordingInspector(Inspector):
    evidence: Evidence  # as the estimator is to have it

    def check(self, evidence: Evidence) -> None:
        """Run all checks that need no path, afresh but for a better lens. Raise if the calibration does not pass."""
        if self.case.calibration.stabiliser == "electronic":  # the estimator will refine what the first tracks showed
            self.evidence = evidence
            return
        earlier, accused, given = self.calibration, self.audit.freed | self.case.freed, self.given
        trial = given if earlier is given else replace(given, camera=earlier.camera, has_lens=True)
        freed = self.asked | (accused & (LENS | {"rotation"}))
        self.case = Case(self.case.settings, given, trial, trial, freed, rival=self.audit.rival)
        self.evidence, self.of_samples = evidence, []
        if plain := self.held is None and plain_stabiliser(evidence, self.case):
            self.accept(plain)
        for repair in examine(evidence, self.case, [check_wheels] if plain else self.checks):
            if self.accept(repair) and repair.evidence is not None:
                self.evidence = repair.evidence
        if self.case.objection is not None:
            raise (InputError if self.case.objection.outcome in REFUSALS else EstimationError)(self.objection)
        self.evidence = replace(self.evidence, store=PairStore())  # the pairs are many, and of no further use

    def audit_on(self, live: Replayed) -> None:
        frames, measures = self.evidence.frames, self.case.freed >= MOUNT
        stretches = cut_stretches(
            live.segments, frames, live.estimator.imu, self.case.settings, live.estimator.aids, measures
        )
        tracked = max(live.segments, key=lambda segment: segment.length_ns).motion.calibration
        if repair := check_numbers(replace(self.evidence, stretches=stretches, tracked=tracked), self.case):
            self.accept(repair)

    def second_guess(self) -> bool:
        """The turns have let the calibration pass, and yet no path fits it. Tell whether there is more to try.

        That is an optical stabiliser, which bends the lens that the turns find; another lens if the turns prefer one;
        and else a lever arm that is left to the estimator. Behind an electronic stabiliser, it is a path of any size.
        """
        case = self.case
        if case.calibration.stabiliser == "electronic" and not case.lacks_scale:
            self.accept(unscaled(case))
            return True
        if case.fit is None or case.is_guess:
            return False
        if (repair := find_stabiliser(self.evidence, case, fits=False)) and repair.case.calibration.stabiliser:
            self.accept(repair)
            return True
        repair = None if case.freed >= LENS else other_lens_or_gain(self.evidence, case, None)
        self.case = replace(repair.case, rough=repair.case.calibration) if repair else replace(case, is_guess=True)
        return self.may_repair

    def needs_tracking(self, tracked_with: Calibration) -> bool:
        """With a lens that is far out, or none, the tracker drops good features and lets bad ones pass."""
        apart = lens_models.difference(self.calibration.camera, tracked_with.camera)
        is_misled = tracked_with.is_complete and self.calibration.stabiliser == "electronic" != tracked_with.stabiliser
        is_too_rough = self.calibration.has_steadied_picture and not tracked_with.has_steadied_picture
        return apart > lens_models.FAR or not tracked_with.has_lens or is_misled or is_too_rough

    def unsettled(self, before: Case) -> "RecordingInspector":
        """Return it as it was before the last audit, to fall back on if that audit's repair does not hold."""
        twin = copy(self)
        twin.case, twin.of_samples = replace(before, audit=self.case.audit), [*self.of_samples, _UNSETTLED]
        return twin

    def explained(self, failure: EstimationError) -> Exception:
        """Where no path fits, a fault that was not to be repaired is the likely cause."""
        doubts = [finding for finding in self.findings if finding.is_doubt]
        return failure if self.may_repair or not doubts else InputError(" ".join(map(str, [*doubts, failure])))

    @property
    def imu(self) -> ImuSamples:
        return self.evidence.imu_under(self.calibration)

    @property
    def findings(self) -> list[Finding]:
        return [*self.of_samples, *self.of_numbers(self.evidence.span_ns)]
