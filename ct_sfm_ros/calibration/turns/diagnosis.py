"""Words for what the images say against the gyro or the given mount."""

import itertools
from collections.abc import Iterator

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.turns.gyro_fit import GyroFit
from ct_sfm_ros.calibration.turns.rig import GAIN, READOUT, ROTATION
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import Calibration

WRONG_MOUNT_DEG = 8.0  # less is a rough value, and is repaired
UNSHOWN_DEG = 1.5  # standard deviation; the gyro's noise alone makes it look like 2 to 20
_WRONG_GAIN = 1.12
_STABILISATION = "Stabilised footage needs 3 s of walking, or the like, to be recognised."
AXIS_ORDERS = {  # as in input.imu_axes, with the matrix that takes the channels to x, y and z
    "".join(("XYZ" if signs[i] > 0 else "xyz")[k] for i, k in enumerate(order)): np.eye(3)[:, order] * signs
    for order in itertools.permutations(range(3))
    for signs in sorted(itertools.product((1, -1), repeat=3), key=sum, reverse=True)
}


def contradiction(fit: GyroFit, given: Calibration) -> str | None:
    """Return cause, evidence and fix if a fit that explains the images rules out what was given."""
    if abs(np.log(abs(fit.rig.gain))) > fit.leniency * np.log(_WRONG_GAIN) + 3.0 * fit.sigma[GAIN]:
        return _wrong_gain(abs(fit.rig.gain))
    if given.T_cam_imu is None:
        return _mirrored() if fit.rig.gain < 0.0 else None
    R_given = given.T_cam_imu[:3, :3]
    if fit.rig.gain < 0.0 or is_turned(fit, R_given, WRONG_MOUNT_DEG) or fit.angle_to_deg(R_given) > 45.0:
        return wrong_mount(fit, R_given)
    return None


def is_turned(fit: GyroFit, R_given: Array, tolerance_deg: float) -> bool:
    """Tell whether the fit's rotation differs from the given one by a tolerance and three standard deviations."""
    variances, axes = np.linalg.eigh(fit.covariance[ROTATION, ROTATION])
    excess_rad = np.abs(shown_turn(fit, R_given) @ axes) - 3.0 * np.sqrt(variances)
    return bool(np.degrees(np.linalg.norm(excess_rad.clip(0.0))) > fit.leniency * tolerance_deg)


def shown_turn(fit: GyroFit, R_given: Array) -> Array:
    """Return the rotation vector from the given mount to the fit's, less its part about axes that are not shown."""
    variances, axes = np.linalg.eigh(fit.covariance[ROTATION, ROTATION])
    shown = axes[:, variances < np.radians(UNSHOWN_DEG) ** 2]
    return shown @ shown.T @ rotations.log(fit.rig.R_cam_imu @ R_given.T)


def angle_deg(R_one: Array, R_other: Array) -> float:
    return float(np.degrees(np.linalg.norm(rotations.log(R_one @ R_other.T))))


def disagreement(fit: GyroFit | None, image_deg_s: float, searched: str) -> str:
    """Describe images and a gyro that no rig brings together; `fit` is the attempt from the given values."""
    evidence = f"the images turn at {image_deg_s:.1f} deg/s RMS"
    if fit is not None:
        gyro_deg_s = np.degrees(np.linalg.norm(fit.gyro_rad_s.std(axis=0)))
        evidence += f" and the gyro at {gyro_deg_s:.1f} deg/s, leaving {fit.misfit:.1f} times the tracks' own error"
    return (
        f"The rotation in the images and the gyro disagree {searched}: {evidence}. {_STABILISATION} Otherwise check "
        "that the IMU log belongs to these images, that camera and IMU are fixed to each other, and that the lens "
        "parameters are right; hide any part of the rig in view with input.mask."
    )


def _wrong_gain(gain: float) -> str:
    evidence = f"The gyro reads {gain:.3g} times the rotation seen in the images"
    if abs(np.log(gain / np.degrees(1.0))) < 0.15:
        return f"{evidence}, so its unit is deg/s, not rad/s. Set input.gyro_unit=deg/s."
    if abs(np.log(gain / np.radians(1.0))) < 0.15:
        return f"{evidence}, so values in rad/s were taken for deg/s. Set input.gyro_unit=rad/s."
    return (
        f"{evidence}, so the two disagree. {_STABILISATION + ' Otherwise check' if gain > 1.0 else 'Check'} the gyro's "
        "range and sensitivity (input.gyro_counts_per_deg_s) and the focal length."
    )


def _mirrored() -> str:
    return (
        "The gyro matches the rotation in the images only in a mirror, so one of its axes is negated or two are "
        "swapped. Give the right-handed order with input.imu_axes (such as XyZ, which negates y)."
    )


def wrong_mount(fit: GyroFit, R_given: Array) -> str:
    apart_deg = fit.angle_to_deg(R_given) if fit.rig.gain < 0.0 else angle_deg(fit.rig.R_cam_imu, R_given)
    evidence = f"T_cam_imu does not fit: the stated rotation is {apart_deg:.0f} degrees from the one in the images."
    scored = [(fit.angle_to_deg(matrix), words) for matrix, words in _explanations(fit, R_given)]
    limit_deg = min(min(score for score, _ in scored) + 1.0, WRONG_MOUNT_DEG)
    # Several slips can give the same matrix: a mount at right angles has an inverse that also reorders its axes.
    fitting = [words.format(f"within {score:.1f} degrees") for score, words in scored if score <= limit_deg]
    if fitting:
        return f"{evidence} {' Or: '.join(fitting[:2])}"
    if fit.rig.gain < 0.0:
        return f"{evidence} Its inverse does not fit. {_mirrored()}"
    return f"{evidence} Neither its inverse nor a mirrored axis fits. Remove T_cam_imu to have it estimated."


def _explanations(fit: GyroFit, R_given: Array) -> Iterator[tuple[Array, str]]:
    """Yield what the gyro-to-camera matrix would be after each common slip, likeliest first."""
    reversed_rows = fit.rig.readout_s < -max(3.0 * fit.sigma[READOUT], 0.002)
    readout = f", and the readout is reversed ({1e3 * fit.rig.readout_s:.1f} ms)" if reversed_rows else ""
    turned = (
        np.diag([-1.0, -1.0, 1.0]) @ R_given,
        f"It fits ({{}}) after a turn of 180 degrees about the optical axis{readout}, so the images are upside down. "
        "Give them as the sensor read them, or remove T_cam_imu and line_delay to have both estimated.",
    )
    inverse = R_given.T, "Its inverse fits ({}), so the file holds T_imu_cam. Invert it."
    yield from (turned, inverse) if reversed_rows else (inverse, turned)
    for flip, way in (([1.0, -1.0, -1.0], "left to right, as a selfie's are"), ([-1.0, 1.0, -1.0], "top to bottom")):
        yield np.diag(flip) @ R_given, f"It fits ({{}}) if the images are mirrored {way}. Flip them back."
    for axes, matrix in AXIS_ORDERS.items():
        kind = "A mirrored axis" if np.linalg.det(matrix) < 0.0 else "Another axis order"
        yield (
            R_given @ matrix,
            f"{kind} fits ({{}}): the gyro's channels measure {axes} (lower case: negated). Correct the log, or "
            "set input.imu_axes if the accelerometer's do too.",
        )


def one_axis(fit: GyroFit) -> str:
    return (
        f"The rig turns about one axis only, {axis_words(fit.weakest_turn[1])}, so the motion does not show the "
        f"rotation of T_cam_imu about it. Give T_cam_imu, or record with the rig tilted back and forth."
    )


def wrong_heading(fit: GyroFit, R_given: Array) -> str:
    turn_deg = angle_deg(fit.rig.R_cam_imu, R_given)
    inverse_fits = angle_deg(fit.rig.R_cam_imu, R_given.T) < 0.3 * turn_deg
    fix = "Its inverse fits, so invert it." if inverse_fits else "Remove T_cam_imu to have it estimated."
    fix += " If it is right, the accelerometer's axes differ from the gyro's in sign or order."
    return (
        f"T_cam_imu does not fit: the direction of travel in the images is {turn_deg:.0f} degrees from the "
        f"accelerometer's, about the axis that the rig turns on. {fix}"
    )


def axis_words(axis_cam: Array) -> str:
    main = int(np.abs(axis_cam).argmax())
    return f"near the camera's {'xyz'[main]} axis ({('right', 'down', 'forward')[main]})"
