"""Every number against stretches of the estimator's path."""

from dataclasses import replace

from ct_sfm_ros.bundle.priors import held_belief
from ct_sfm_ros.calibration.audit.solve import audit
from ct_sfm_ros.calibration.audit.suspects import TIMING
from ct_sfm_ros.calibration.case import Case, Repair
from ct_sfm_ros.calibration.evidence import Evidence


def check_numbers(evidence: Evidence, case: Case) -> Repair | None:
    if not evidence.stretches or evidence.tracked is None:
        return None
    tracked = evidence.tracked.cameras[0]
    solved = [stretch.bundle.motion.calibration for stretch in evidence.stretches if stretch.is_solved]
    is_held = held_belief(case.stated, case.settings) is not None
    if case.rough.stabiliser:  # with no gyro behind the picture, a few seconds bear out any lens or mounting
        found = audit(evidence.stretches, tracked, tracked, TIMING, accuse=False)
        return Repair("rig", replace(case, audit=found))
    found = audit(evidence.stretches, case.rough, [tracked, *solved][-1], case.freed, not is_held, case.audit)
    found = replace(found, rival=case.rival or found.rival)
    if not found.stretches or is_held or (found.is_routine and not case.has_passed):
        return Repair("rig", replace(case, audit=found))
    return Repair("rig", replace(case, audit=found, calibration=case.rough if found.is_routine else found.calibration))
