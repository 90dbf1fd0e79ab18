"""Whether the gyro's bias steps, as when its firmware takes a slow turn for rest and sets it to zero."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.calibration.case import Case, Repair
from ct_sfm_ros.calibration.evidence import Evidence
from ct_sfm_ros.calibration.stabiliser.shifts import lens_shifts
from ct_sfm_ros.calibration.turns.bias_steps import BiasStep, BiasTrace
from ct_sfm_ros.calibration.turns.gyro_fit import GyroFit, fit_gyro
from ct_sfm_ros.calibration.turns.gyro_log import GyroLog
from ct_sfm_ros.calibration.turns.review import Outcome
from ct_sfm_ros.calibration.turns.search import fit_given
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.sensors import Calibration

_LEAST_RAD_S, _PLAIN_RAD_S = 0.005, 0.015  # below the second, a rough lens or a near wall may be the cause
_LONG = 70  # pairs
_NEEDED = 0.8  # of a step, beside any gains
_CLEAR, _ALONE = 3.5, 8.0  # times the scatter near it, and the wander that all steps leave
_MOST_STEPS, _APART_NS, _ROUNDS = 5, 10**9, 8


def check_bias(evidence: Evidence, case: Case) -> Repair | None:
    given = case.calibration
    if not (evidence.is_whole and given.has_lens and len(evidence.imu) > 1) or given.stabiliser:
        return None
    mended, seen, steps = evidence, evidence.review(given), list[BiasStep]()
    if (fit := seen.fit) is None and seen.outcome in (Outcome.DISAGREES, Outcome.DOUBTFUL):
        fit = fit_given(evidence.pairs(given), GyroLog(evidence.imu_under(given)), given)
    while fit and len(steps) < _MOST_STEPS and (found := _clear_step(mended, given, fit)):
        if any(abs(step.t_ns - found[0].t_ns) < _APART_NS for step in steps):
            break  # what is left of one is the estimator's to find
        fit, steps = found[1], [*steps, found[0]]
        mended = replace(mended, imu=found[0].taken_from(mended.imu))
    if not (fit and steps):
        return None
    trace = BiasTrace(evidence.pairs(given), GyroLog(mended.imu_under(given)), fit.rig, given.noise)
    steps = sorted((step for step in steps if _stands_alone(step, trace, case)), key=lambda step: step.t_ns)
    for step in steps:
        evidence = replace(evidence, imu=step.taken_from(evidence.imu))
    if not steps or evidence.review(given).outcome not in (Outcome.FITS, Outcome.WEAK):
        return None
    if lens_shifts(fit, evidence.imu_under(given)):  # an optical stabiliser turns the picture by as much
        return None
    first_ns = int(fit.rig.times_ns(evidence.stamps_ns[:1])[0])
    case = case.restated(lambda each: replace(each, bias_steps_ns=tuple(step.t_ns for step in steps)))
    return Repair("imu", case, [_in_words(step, first_ns) for step in steps], evidence=evidence)


def _clear_step(evidence: Evidence, given: Calibration, fit: GyroFit) -> tuple[BiasStep, GyroFit] | None:
    """Return the largest step as it was logged, if it stands out, and the rig that fits without it."""
    pairs, imu = evidence.pairs(given), evidence.imu_under(given)
    trace = BiasTrace(pairs, GyroLog(imu), replace(fit.rig, gain=1.0), given.noise)  # a gain takes up part of a step
    if (step := trace.largest_step()) is None or (size_rad_s := np.linalg.norm(step.size_rad_s)) < _LEAST_RAD_S:
        return None
    if size_rad_s < _PLAIN_RAD_S and trace.step_at(step.t_ns, _LONG) @ step.size_rad_s < 0.5 * size_rad_s**2:
        return None  # a near wall passes for a slow turn, but not for long
    for _ in range(_ROUNDS):  # the rig had bent towards the step
        gyro = GyroLog(step.taken_from(imu))
        if (refitted := fit_gyro(fit.pairs, gyro, fit.rig, given.noise)) is None:
            return None
        fit, trace = refitted, BiasTrace(pairs, gyro, refitted.rig, given.noise)
        step = step._replace(size_rad_s=step.size_rad_s + (left_rad_s := trace.step_at(step.t_ns)))
        if np.linalg.norm(left_rad_s) < 0.2 * _LEAST_RAD_S:
            break
    logged = step._replace(size_rad_s=step.size_rad_s * given.gyro_gain)
    return (logged, fit) if np.linalg.norm(step.size_rad_s) > _CLEAR * trace.scatter_rad_s(step) else None


def _stands_alone(step: BiasStep, trace: BiasTrace, case: Case) -> bool:
    """A wrong lens or gain makes the bias follow the motion, and now and then that looks like a step."""
    least_rad_s = max(_ALONE * trace.wander_rad_s(step), _PLAIN_RAD_S * ("focal" in case.freed))
    return bool(np.linalg.norm(step.size_rad_s) > least_rad_s) and trace.share_beside_gains(step) > _NEEDED


def _in_words(step: BiasStep, first_ns: int) -> Finding:
    evidence = (
        f"The gyro's bias steps by {np.degrees(np.linalg.norm(step.size_rad_s)):.1f} degrees a second at "
        f"{(step.t_ns - first_ns) * 1e-9:.1f} s, mostly about {'xyz'[np.abs(step.size_rad_s).argmax()]}."
    )
    fix = "Switch off the IMU's automatic zeroing, or log its raw rates."
    return Finding("gyro_bias_step", evidence, fix, span_ns=(step.t_ns, step.t_ns))
