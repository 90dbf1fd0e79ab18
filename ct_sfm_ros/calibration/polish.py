"""The last step: the full solver on the best stretches, which adds what only the accelerometer can show."""

from dataclasses import dataclass, field

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.diagnosis import UNSHOWN_DEG, axis_words, one_axis
from ct_sfm_ros.calibration.joint import JointResult, refine_calibration
from ct_sfm_ros.calibration.review import Amendment
from ct_sfm_ros.calibration.stretches import best_stretches
from ct_sfm_ros.calibration.turns.gyro_fit import GyroFit
from ct_sfm_ros.calibration.turns.rig import BIAS, DRIFT, OFFSET, READOUT, ROTATION
from ct_sfm_ros.errors import EstimationError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.settings import Settings

_LEVER_SIGMA_M = 0.1
_GIVEN_LEVER_SIGMA_M = 0.02
_ACCEL_SCALE_SIGMA = 0.1
_LENS_SIGMA = 0.05  # of the distortion's coefficients, and of focal length and centre as a share of the focal length
_TETHER = 0.7  # of the first fit's standard deviations: the solver overrates long tracks, which creep
_SHOWN = 0.6  # of the prior's standard deviation
_USELESS_DEG = 3.0
_WORDS = {"focal": "focal length", "centre": "principal point", "accel_scale": "scale of the accelerometer"}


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


def polish(
    tracks: list[Tracks], imu: ImuSamples, given: Calibration, amended: Amendment, settings: Settings
) -> Calibrated:
    """Refine the values that `amended` changed, and any that the settings free."""
    fit, start = amended.fit, amended.calibration
    sigma = {name: value for name, value in _sigma_of(fit, start).items() if name in {*amended.changed, "gyro_bias"}}
    prior = _prior(given, amended, sigma, settings)
    try:
        joint = refine_calibration(best_stretches(tracks, fit), imu, start, prior, settings)
    except EstimationError:
        if given.T_cam_imu is None and fit.weakest_turn[0] > UNSHOWN_DEG:
            raise EstimationError(one_axis(fit)) from None
        kept = "zero" if given.T_cam_imu is None else "given"
        note = Finding(
            "unshown",
            f"No stretch has enough travel for the accelerometer to show anything, so the lever arm stays as {kept} "
            "and only the gyro's values are estimated.",
            "Walk about while turning the rig, a few metres from the scenery.",
        )
        unshown = [_kept_rotation(fit)] if fit.weakest_turn[0] > UNSHOWN_DEG else []
        return Calibrated(start, sigma, [note, *unshown], fit, fit.rig.bias_rad_s)

    if given.T_cam_imu is None and np.degrees(joint.sigma["rotation"].max()) > _USELESS_DEG:
        raise EstimationError(one_axis(fit))
    # The first fit's figures include the scatter over time, which the solver's do not: they set a floor.
    floor = {name: _TETHER * sigma[name] for name in amended.changed}
    notes = _unshown(joint, prior, given)
    if "rotation" in prior and fit.weakest_turn[0] > UNSHOWN_DEG:
        del floor["rotation"]
        notes += [_kept_rotation(fit)] if joint.sigma["rotation"].max() > _SHOWN * prior["rotation"] else []
    sigma = {name: np.maximum(value, floor.get(name, 0.0)) for name, value in joint.sigma.items()}
    return Calibrated(joint.calibration, sigma, notes, fit, joint.gyro_bias_rad_s, joint.accel_bias_m_s2)


def _sigma_of(fit: GyroFit, calibration: Calibration) -> dict[str, Array]:
    """Return the fit's standard deviations of the values as a calibration states them."""
    to_first_row = np.zeros(len(fit.covariance))
    to_first_row[[OFFSET, READOUT, DRIFT]] = 1.0, -0.5, (calibration.drift_origin_ns - fit.rig.origin_ns) * 1e-9
    to_first_row[DRIFT] *= calibration.clock_drift != 0.0
    R, covariance = fit.rig.R_cam_imu, 0.5 * fit.covariance  # the mean of its two estimates, not their cautious sum
    sigma = np.sqrt(np.abs(covariance.diagonal()))
    return {
        "time_offset": np.sqrt([to_first_row @ covariance @ to_first_row]),
        "readout": sigma[[READOUT]],
        "clock_drift": sigma[[DRIFT]],
        "rotation": np.sqrt(np.diag(R.T @ covariance[ROTATION, ROTATION] @ R)),
        "gyro_bias": sigma[BIAS],
    }


def _prior(given: Calibration, amended: Amendment, sigma: dict[str, Array], settings: Settings) -> dict[str, float]:
    prior = {name: _TETHER * float(sigma[name].max()) for name in amended.changed}
    if amended.fit.weakest_turn[0] > UNSHOWN_DEG and "rotation" in prior:
        prior["rotation"] = np.radians(2.0 * _USELESS_DEG if given.T_cam_imu is None else UNSHOWN_DEG)
    if "rotation" in prior:
        prior["lever_arm"] = _LEVER_SIGMA_M if given.T_cam_imu is None else _GIVEN_LEVER_SIGMA_M
    if settings.calibrate.free_accel_scale:
        prior["accel_scale"] = _ACCEL_SCALE_SIGMA
    if settings.calibrate.free_lens:
        pixels = _LENS_SIGMA * given.camera.fx
        prior |= {"focal": pixels, "centre": pixels, "distortion": _LENS_SIGMA}
        if "rotation" in prior:  # it was found with the principal point held, and stands in for its error
            prior["rotation"] = max(prior["rotation"], _LENS_SIGMA)
    return prior


def _kept_rotation(fit: GyroFit) -> Finding:
    return Finding(
        "unshown",
        f"The rig turns about one axis only, {axis_words(fit.weakest_turn[1])}, so the rotation about it stays near "
        "the given one.",
        "Tilt the rig back and forth.",
    )


def _unshown(joint: JointResult, prior: dict[str, float], given: Calibration) -> list[Finding]:
    """Name each value that the motion left about as uncertain as it was."""
    notes = []
    T_cam_imu = joint.calibration.T_cam_imu
    if "lever_arm" in prior and T_cam_imu is not None:
        variances, axes = np.linalg.eigh(joint.covariance["lever_arm"])
        weak = axes.T[variances > (_SHOWN * prior["lever_arm"]) ** 2]
        if len(weak):
            where = f" along one direction, {axis_words(T_cam_imu[:3, :3] @ weak[0])}" if len(weak) == 1 else ""
            kept = "zero" if given.T_cam_imu is None else "the given one"
            evidence = f"The motion does not show the lever arm{where}, so it stays near {kept}."
            notes.append(Finding("unshown", evidence, "Turn the rig briskly about all three axes, or measure it."))
    fix = "Tilt and turn the rig more widely."
    notes += [
        Finding("unshown", f"The motion does not show the {words}, so it stays near the given value.", fix)
        for name, words in _WORDS.items()
        if name in prior and joint.sigma[name].max() > _SHOWN * prior[name]
    ]
    return notes
