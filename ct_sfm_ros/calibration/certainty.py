"""What a calibration's file is to say of how well it is known, so that a doubt outlasts the run that had it."""

from collections.abc import Iterator

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.audit.suspects import TIMING, ranges
from ct_sfm_ros.calibration.turns.gyro_fit import GyroFit
from ct_sfm_ros.calibration.turns.rig import BIAS, DRIFT, OFFSET, READOUT, ROTATION
from ct_sfm_ros.calibration.whole import RecordingInspector
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.sensors import Calibration, Certainty

SHOWN = 0.5  # of the prior's standard deviation
_OF_TURNS = {"rotation": "rotation of T_cam_imu", "time_offset": "time offset"}  # a path fits many of these


def sigmas(checked: RecordingInspector) -> dict[str, Array]:
    """Return the standard deviations of what the turns and the audit have estimated."""
    of_turns = _sigma_of(fit, checked.calibration) if (fit := checked.case.fit) else {}
    if "rotation" in checked.case.loose:
        of_turns["rotation"] = np.full(3, checked.case.loose["rotation"])
    # The first fit's figures include the wander of the timing, which a few stretches can miss: they set a floor.
    return of_turns | {
        name: np.maximum(value, of_turns.get(name, 0.0)) if name in TIMING else value
        for name, value in checked.audit.sigma.items()
    }


def certainty(checked: RecordingInspector) -> Certainty:
    """Return the given certainty, brought up to date. What was absent stays assumed until it is shown."""
    case, prior = checked.case, ranges(checked.calibration)
    given, absent = case.stated.certainty, _absent(case.stated)
    if checked.held is not None:
        return given
    moved = {*checked.audit.sigma, *case.changed, *absent} & prior.keys()
    if any(finding.is_doubt for finding in checked.findings):
        return given.without(moved) | Certainty(assumed=frozenset(moved))
    sigma = {name: value for name, value in sigmas(checked).items() if name in moved | given.assumed}
    shown = {name for name, value in sigma.items() if value[value > 0].min(initial=np.inf) < SHOWN * prior[name]}
    shown = (shown - _OF_TURNS.keys()) | case.changed | ({*_OF_TURNS, "readout"} if _is_confirmed(checked) else set())
    if not _is_confirmed(checked):
        shown -= given.assumed & given.sigma.keys()  # the prior alone made those small
    focal_px = checked.calibration.camera.fx
    found = {
        name: tuple((sigma[name] / (focal_px if name in ("focal", "centre") else 1.0)).tolist())
        for name in shown & sigma.keys()
    }
    return given.without(shown) | Certainty(dict(sorted(found.items())), frozenset(absent - shown))


def unconfirmed(checked: RecordingInspector) -> Iterator[Finding]:
    """Doubt a run whose mounting or clock was assumed, unless its turns confirm them or wheels hold its scale."""
    assumed = checked.case.stated.certainty.assumed - checked.case.changed
    names = [words for name, words in _OF_TURNS.items() if name in assumed]
    if names and not _is_confirmed(checked) and checked.held is None and checked.evidence.wheels is None:
        evidence = f"The calibration only assumes its {' and '.join(names)}, and the motion does not confirm that."
        fix = "Give `ct-sfm calibrate` a recording with turns. If you know better, take the names out of `assumed`."
        yield Finding("assumed", evidence, fix, is_doubt=True)


def _is_confirmed(checked: RecordingInspector) -> bool:
    """Tell whether mounting and clock were measured: by the turns or, behind a stabiliser, by the sway."""
    return checked.case.fit is not None or checked.calibration.stabiliser is not None


def _absent(stated: Calibration) -> set[str]:
    lacks = {"time_offset": stated.time_offset_s is None, "readout": stated.readout_s is None}
    lacks |= dict.fromkeys(("rotation", "lever_arm"), stated.T_cam_imu is None)
    lacks |= dict.fromkeys(("focal", "centre", "distortion"), not stated.has_lens)
    return {name for name, is_absent in lacks.items() if is_absent}


def _sigma_of(fit: GyroFit, calibration: Calibration) -> dict[str, Array]:
    """Return the fit's standard deviations of the values as a calibration states them."""
    if not calibration.clock_drift:
        fit = fit.holding({DRIFT: -fit.rig.clock_drift})
    to_first_row = np.zeros(len(fit.covariance))
    to_first_row[[OFFSET, READOUT, DRIFT]] = 1.0, -0.5, (calibration.drift_origin_ns - fit.rig.origin_ns) * 1e-9
    to_first_row[DRIFT] *= calibration.clock_drift != 0.0
    R, covariance = fit.rig.R_cam_imu, 0.5 * fit.covariance  # the mean of its two estimates, not their cautious sum
    sigma = np.sqrt(np.abs(covariance.diagonal()))
    return {
        "time_offset": np.sqrt([to_first_row @ covariance @ to_first_row]),
        "readout": sigma[[READOUT]],
        "rotation": np.sqrt(np.diag(R.T @ covariance[ROTATION, ROTATION] @ R)),
        "gyro_bias": sigma[BIAS],
    } | ({"clock_drift": sigma[[DRIFT]]} if calibration.clock_drift else {})
