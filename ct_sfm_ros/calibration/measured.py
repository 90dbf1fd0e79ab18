"""A calibration with its standard deviations, and what the motion did not show of it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.advice import NO_LENS, for_vehicles
from ct_sfm_ros.calibration.audit.suspects import SUSPECTS, ranges
from ct_sfm_ros.calibration.certainty import SHOWN, certainty, sigmas, unconfirmed
from ct_sfm_ros.calibration.parameters import PARAMETERS, Change
from ct_sfm_ros.calibration.turns.diagnosis import UNSHOWN_DEG, axis_words, one_axis
from ct_sfm_ros.calibration.turns.gyro_fit import GyroFit
from ct_sfm_ros.calibration.turns.rig import DRIFT
from ct_sfm_ros.calibration.whole import RecordingInspector
from ct_sfm_ros.errors import EstimationError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.solver import rig

_USELESS_FOCAL = 0.02
_WORDS = {"focal": "focal length", "centre": "principal point", "accel": "scale of the accelerometer"}
_TIMING_WORDS: dict[str, Callable[[Calibration], str]] = {
    "time_offset": lambda rig: f"{1e3 * (rig.time_offset_s or 0.0):.2f} ms",
    "readout": lambda rig: f"{1e3 * (rig.readout_s or 0.0):.2f} ms",
    "clock_drift": lambda rig: f"{1e6 * rig.clock_drift:.0f} ppm",
}


@dataclass(frozen=True)
class Calibrated:
    """A calibration with its standard deviations, named as in `solver.rig.COLUMNS`, plus the two biases.

    Those of the rotation and the lever arm (the camera's position) are along the IMU's axes. A value that has none was
    not estimated.
    """

    calibration: Calibration
    sigma: dict[str, Array] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    fit: GyroFit | None = None
    gyro_bias_rad_s: Array | None = None
    accel_bias_m_s2: Array | None = None
    drift_seen: tuple[float, float] | None = None  # measured drift and its standard deviation, if it was not applied
    changes: list[str] = field(default_factory=list)  # against what was given


def measured(checked: RecordingInspector) -> Calibrated:
    fit, audit, stated = checked.case.fit, checked.audit, checked.case.stated
    calibration, sigma = checked.calibration, sigmas(checked)
    calibration = (
        calibration if (known := certainty(checked)) == calibration.certainty else replace(calibration, certainty=known)
    )
    changes = list(_changes(Change(stated, calibration, checked.evidence.span_ns)))
    findings = [finding for finding in checked.findings if finding.kind not in ("estimated", "refined")]
    if fit is None and calibration.stabiliser is None:
        seen = checked.evidence.review(stated)
        reason = for_vehicles(seen.message) if checked.case.is_grounded else seen.message
        outcome = (
            "The turns confirm none of the changes." if changes else "Nothing was estimated: the given values are kept."
        )
        findings = [Finding("unshown", f"{reason} {outcome}"), *findings, *unshown(checked)]
        return Calibrated(calibration, sigma if changes else {}, findings, seen.fit, changes=changes)
    found = Calibrated(calibration, sigma, [*findings, *unshown(checked)], fit, changes=changes)
    if fit is not None:
        drift = (fit.rig.clock_drift, float(fit.sigma[DRIFT])) if calibration.clock_drift == 0.0 else None
        found = replace(found, gyro_bias_rad_s=fit.rig.bias_rad_s, drift_seen=drift)
    if not audit.stretches:
        return found
    bias, bias_sigma = audit.bias
    sigma |= {"gyro_bias": bias_sigma[:3], "accel_bias": bias_sigma[3:]}
    return replace(found, sigma=sigma, gyro_bias_rad_s=bias[:3], accel_bias_m_s2=bias[3:])


def _changes(change: Change) -> Iterator[str]:
    """Say how each value differs from the given one, however little."""
    stated, found = change.stated, change.found
    for kind, each in PARAMETERS.items():
        if each.is_absent(stated):
            yield f"{each.name}: was not given" + (f", and is now {each.words(found)}" if each.words else "")
        elif kind == "rotation":
            yield from [f"rotation: by {each.apart(change):.2f} deg"] * (each.apart(change) > 0.005)
        elif (words := each.words or _TIMING_WORDS[kind])(stated) != words(found):
            yield f"{each.name}: from {words(stated)} to {words(found)}"


def unshown(checked: RecordingInspector) -> Iterator[Finding]:
    """Name each value asked for that the motion left about as uncertain as it was. Refuse if an absent one is vital."""
    stated, fit, audit, asked = checked.case.stated, checked.case.fit, checked.audit, checked.asked
    sigma, prior = audit.sigma, ranges(checked.calibration)
    is_open = {name: value.max() > SHOWN * prior[name] for name, value in sigma.items()}
    if (
        not stated.has_lens
        and "focal" in sigma
        and sigma["focal"].max() > _USELESS_FOCAL * checked.calibration.camera.fx
    ):
        raise EstimationError(NO_LENS)
    yield from unconfirmed(checked)
    kept = "zero" if stated.T_cam_imu is None else "the given one"
    if "lever_arm" in asked and not sigma:
        evidence = (
            f"No stretch has enough travel for the accelerometer to show anything, so the lever arm stays as {kept}."
        )
        yield Finding("unshown", evidence, "Walk about while turning the rig, a few metres from the scenery.")
    if "lever_arm" in asked and sigma:
        variances, axes = np.linalg.eigh(audit.covariance[rig.COLUMNS["lever_arm"], rig.COLUMNS["lever_arm"]])
        if len(weak := axes.T[variances > (SHOWN * prior["lever_arm"]) ** 2]):
            axis_cam = weak[0] @ rig.mount_of(checked.calibration)[:3, :3]
            where = f" along one direction, {axis_words(axis_cam)}" if len(weak) == 1 else ""
            evidence = f"The motion does not show the lever arm{where}, so it stays near {kept}."
            yield Finding("unshown", evidence, "Turn the rig briskly about all three axes, or measure it.")
    if fit and "rotation" in asked and fit.weakest_turn[0] > UNSHOWN_DEG and is_open.get("rotation", True):
        if stated.T_cam_imu is None:
            raise EstimationError(one_axis(fit))
        evidence = (
            f"The rig turns about one axis only, {axis_words(fit.weakest_turn[1])}, so the rotation about it stays"
        )
        yield Finding("unshown", f"{evidence} near the given one.", "Tilt the rig back and forth.")
    for name, words in _WORDS.items():
        if name in asked and is_open.get(SUSPECTS[name].block):
            evidence = f"The motion does not show the {words}, so it stays near its first value."
            yield Finding("unshown", evidence, "Tilt and turn the rig more widely.")
