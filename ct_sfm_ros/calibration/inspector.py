"""The one owner of repairs: it runs the checks, obeys `calibrate.repair`, and says what the estimator is to use."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ct_sfm_ros.bundle.priors import Belief, held_belief
from ct_sfm_ros.calibration import parameters
from ct_sfm_ros.calibration.advice import for_vehicles
from ct_sfm_ros.calibration.audit.solve import Audit
from ct_sfm_ros.calibration.audit.suspects import MOUNT, TIMING, Names, ranges, wanted
from ct_sfm_ros.calibration.case import Case, Check, Repair
from ct_sfm_ros.calibration.checks.axes import check_axes
from ct_sfm_ros.calibration.checks.bias import check_bias
from ct_sfm_ros.calibration.checks.clocks import check_clocks
from ct_sfm_ros.calibration.checks.lens import check_lens
from ct_sfm_ros.calibration.checks.stabiliser import check_stabiliser
from ct_sfm_ros.calibration.checks.turns import check_turns
from ct_sfm_ros.calibration.checks.wheels import check_wheels
from ct_sfm_ros.calibration.evidence import Evidence
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.wheels.samples import WheelSamples

# In order, each with the seconds between its runs on a stream. The audit follows, whenever there is a new path.
CHECKS: dict[Check, float] = {
    check_clocks: 0.5,
    check_lens: 0.5,
    check_bias: math.inf,  # a stream's estimator starts anew
    check_axes: 6.0,
    check_wheels: 1.0,
    check_stabiliser: 1.5,
    check_turns: 0.5,
}
_ASKED = {"focal": "lens", "rotation": "rotation", "accel": "accel_scale"}  # from the audit's names to the table's


def examine(evidence: Evidence, case: Case, checks: Sequence[Check]) -> list[Repair]:
    """Run each check on what the earlier ones have repaired."""
    repairs, waiting = [], list(checks)
    while waiting:
        if (repair := (check := waiting.pop(0))(evidence, case)) is None:
            continue
        if check is check_lens and evidence.is_whole:  # the clocks can be judged only now
            waiting = [check_clocks, *[check_lens] * (not case.calibration.has_lens), *waiting]
        repairs.append(repair)
        evidence, case = repair.evidence or evidence, repair.case
        if repair.step is not None:
            break  # the rest of the evidence has the wrong stamps
    return repairs


class Inspector:
    def __init__(self, given: Calibration, settings: Settings, asked: Names = frozenset()) -> None:
        """The numbers in `asked` are estimated even if they are given."""
        self.given, self.asked = given, wanted(given, settings) | asked
        self.case = Case(settings, given, given, given, self.asked)
        self.held, self.may_repair = held_belief(given, settings), settings.calibrate.repair
        self.checks = [check for check in CHECKS if self.held is None or check is check_wheels]
        self.of_samples: list[Finding] = []
        self.withheld: set[str] = set()  # sensors with a fault that may not be repaired

    def accept(self, repair: Repair) -> bool:
        """Go on from a check's result. Tell whether the samples are to be mended."""
        is_spare = repair.sensor == "wheels"  # a run can do without, and then has no cause for doubt
        outcome = (
            "This is compensated." if self.may_repair else "They are not used." if is_spare else parameters.NOT_USED
        )
        for fault in repair.faults:
            is_doubt = not (self.may_repair or is_spare or fault.severity == "note")
            self.of_samples.append(replace(fault, fix=f"{outcome} {fault.fix}", is_doubt=is_doubt))
            self.withheld |= set() if self.may_repair else {repair.sensor}
        self.case, self.of_samples = repair.case, [*self.of_samples, *repair.remarks]
        return self.may_repair and bool(repair.faults)

    @property
    def calibration(self) -> Calibration:
        """For the estimator."""
        if self.may_repair:
            return self.case.calibration
        timing = set() if self.withheld else TIMING - self.case.changed
        taken = timing | {kind for name, kind in _ASKED.items() if name in self.asked}
        return parameters.unrepaired(self.given, self.case.calibration, taken)

    @property
    def belief(self) -> Belief:
        calibration, is_rough = self.calibration, self.case.calibration is self.case.rough
        if self.case.is_guess and is_rough:
            return Belief(calibration, {name: ranges(calibration)[name] for name in TIMING | MOUNT})
        if self.case.lacks_scale:
            return Belief(calibration, {}, lacks_scale=True)
        usual = self.held or Belief.usual(calibration, is_rough and self.given.T_cam_imu is None)
        return Belief.of_plain_lens(calibration, {**usual.sigma, **self.case.loose}) if self.case.loose else usual

    @property
    def audit(self) -> Audit:
        return self.case.audit or Audit(self.case.calibration, self.case.freed)

    def usable(self, wheels: WheelSamples | None) -> WheelSamples | None:
        """Return logged wheels as the estimator is to have them."""
        return None if wheels is None or "wheels" in self.withheld else wheels.divided(self.case.wheel_divisors)

    @property
    def objection(self) -> str:
        """Why the calibration has not passed, asking only for motions that the rig can make."""
        message = self.case.objection.message if self.case.objection else ""
        return for_vehicles(message) if self.case.is_grounded else message

    def of_numbers(self, span_ns: tuple[int, int]) -> list[Finding]:
        """Say how the best calibration differs from the given one, so that nothing changes in silence."""
        change = parameters.Change(self.case.stated, self.case.calibration, span_ns)
        findings = parameters.describe(change, self.case.changed, self.may_repair) if change.found.is_complete else []
        rival = self.audit.rival
        return findings if rival is None else parameters.with_rival(findings, replace(change, found=rival))
