"""A calibration with its standard deviations, and what the motion did not show of it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.advice import NO_LENS, for_vehicles
from ct_sfm_ros.calibration.audit.suspects import SUSPECTS, ranges
from ct_sfm_ros.calibration.turns.diagnosis import UNSHOWN_DEG, axis_words, one_axis
from ct_sfm_ros.calibration.turns.gyro_fit import GyroFit
from ct_sfm_ros.calibration.turns.rig import BIAS, DRIFT, OFFSET, READOUT, ROTATION
from ct_sfm_ros.calibration.whole import RecordingInspector
from ct_sfm_ros.errors import EstimationError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.solver import rig

_SHOWN = 0.5  # of the prior's standard deviation
_USELESS_FOCAL = 0.02
_WORDS = {"focal": "focal length", "centre": "principal point", "accel": "scale of the accelerometer"}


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


def measured(checked: RecordingInspector) -> Calibrated:
    fit, calibration, audit = checked.case.fit, checked.calibration, checked.audit
    findings = [finding for finding in checked.findings if finding.kind not in ("estimated", "refined")]
    if fit is None:
        seen = checked.evidence.review(checked.case.stated)
        reason = for_vehicles(seen.message) if checked.case.is_grounded else seen.message
        evidence = f"{reason} Nothing was estimated: the given values are kept."
        return Calibrated(calibration, findings=[Finding("unshown", evidence), *findings], fit=seen.fit)
    drift = (fit.rig.clock_drift, float(fit.sigma[DRIFT])) if calibration.clock_drift == 0.0 else None
    sigma, findings = _sigma_of(fit, calibration), [*findings, *unshown(checked)]
    if not audit.stretches:
        return Calibrated(calibration, sigma, findings, fit, fit.rig.bias_rad_s, None, drift)
    # The first fit's figures include the wander of the timing, which a few stretches can miss: they set a floor.
    sigma |= {
        name: np.maximum(value, sigma[name]) if name in ("time_offset", "readout") else value
        for name, value in audit.sigma.items()
    }
    bias, bias_sigma = audit.bias
    sigma |= {"gyro_bias": bias_sigma[:3], "accel_bias": bias_sigma[3:]}
    return Calibrated(calibration, sigma, findings, fit, bias[:3], bias[3:], drift)


def unshown(checked: RecordingInspector) -> Iterator[Finding]:
    """Name each value asked for that the motion left about as uncertain as it was. Refuse if an absent one is vital."""
    stated, fit, audit, asked = checked.case.stated, checked.case.fit, checked.audit, checked.asked
    sigma, prior = audit.sigma, ranges(checked.calibration)
    is_open = {name: value.max() > _SHOWN * prior[name] for name, value in sigma.items()}
    if (
        not stated.has_lens
        and "focal" in sigma
        and sigma["focal"].max() > _USELESS_FOCAL * checked.calibration.camera.fx
    ):
        raise EstimationError(NO_LENS)
    kept = "zero" if stated.T_cam_imu is None else "the given one"
    if "lever_arm" in asked and not sigma:
        evidence = (
            f"No stretch has enough travel for the accelerometer to show anything, so the lever arm stays as {kept}."
        )
        yield Finding("unshown", evidence, "Walk about while turning the rig, a few metres from the scenery.")
    if "lever_arm" in asked and sigma:
        variances, axes = np.linalg.eigh(audit.covariance[rig.COLUMNS["lever_arm"], rig.COLUMNS["lever_arm"]])
        if len(weak := axes.T[variances > (_SHOWN * prior["lever_arm"]) ** 2]):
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
