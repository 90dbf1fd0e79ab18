"""Words for what was changed in the lens, the lever arm and the IMU's gains. A small change is no fault."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.lens import models as lens_models
from ct_sfm_ros.calibration.turns.diagnosis import angle_deg
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.solver.rig import mount_of

# Up to these, good calibrations and uncalibrated IMUs differ from the truth.
ROUGH_LEVER_M, ROUGH_ROTATION_DEG, _ROUGH_GYRO, _ROUGH_ACCEL = 0.03, 1.0, 0.02, 0.04
USED = "The measured value is used, and is in the camchain.yaml that is written."
NOT_USED = "Nothing is changed, since calibrate.repair is off."


class _Change(NamedTuple):
    kind: str
    name: str
    stated: str
    measured: str
    is_fault: bool
    fix: str


def describe_repairs(stated: Calibration, found: Calibration, applied: bool = True) -> list[Finding]:
    """Return a warning for each value that was wrong, and one note for those that were only rough."""
    changes, outcome = list(_changes(stated, found)), USED if applied else NOT_USED
    findings = [
        Finding(kind, f"The {name} is wrong: stated {was}; measured {now}.", f"{outcome} {fix}", is_doubt=not applied)
        for kind, name, was, now, is_fault, fix in changes
        if is_fault
    ]
    if applied and (fine := [f"{c.name} from {c.stated} to {c.measured}" for c in changes if not c.is_fault]):
        findings.append(Finding("refined", f"Refined a little: the {'; the '.join(fine)}.", severity="note"))
    return findings


def describe_leftover(handed: Camera, found: Camera) -> list[Finding]:
    """Tell of the distortion that the estimator itself found in a rectified lens."""
    if any(handed.distortion) or not any(found.distortion):
        return []
    evidence = f"A little distortion was left in the rectified images: {_listed(found.distortion, '.2g')}."
    return [Finding("leftover", evidence, severity="note")]


def is_repair(before: Calibration, after: Calibration) -> bool:
    """Tell whether two complete calibrations are so far apart that a path made with one is wrong for the other."""
    turn_deg = angle_deg(mount_of(before)[:3, :3], mount_of(after)[:3, :3])
    return turn_deg > ROUGH_ROTATION_DEG or any(change.is_fault for change in _changes(before, after))


def lens_words(camera: Camera) -> str:
    distortion = _listed(camera.distortion, ".3g") if any(camera.distortion) else "none"
    centre = _listed((camera.cx, camera.cy), ".1f")
    is_square = abs(camera.fy / camera.fx - 1.0) < 0.005
    focal = f"{camera.fx:.1f}" if is_square else _listed((camera.fx, camera.fy), ".1f")
    return f"{camera.model}, focal length {focal} px, centre {centre}, distortion {distortion}"


def _changes(stated: Calibration, found: Calibration) -> Iterator[_Change]:
    if stated.has_lens and stated.camera != found.camera:
        is_fault = not lens_models.is_fine_tuning(found.camera, stated.camera)
        fix = "Check that the file is for this unit, mode and crop, and whether the images are rectified."
        yield _Change("lens", "lens", lens_words(stated.camera), lens_words(found.camera), is_fault, fix)
    if stated.T_cam_imu is not None and found.T_cam_imu is not None:
        was, now = mount_of(stated)[:3, 3], mount_of(found)[:3, 3]
        # A turn of the mount alone moves the lever arm in one of the two frames.
        apart_m = float(min(np.linalg.norm(now - was), np.linalg.norm((found.T_cam_imu - stated.T_cam_imu)[:3, 3])))
        if apart_m > 1e-3:
            words = (f"{_listed(lever_m, '.3f')} m" for lever_m in (was, now))
            fix = "It is the camera's position in the IMU's frame; check it with a ruler."
            yield _Change("lever_arm", "lever arm", next(words), next(words), apart_m > ROUGH_LEVER_M, fix)
    accel_gains = [np.multiply(rig.accel_scale, rig.accel_gain) for rig in (stated, found)]
    for kind, name, (was, now), rough in (
        ("gyro_gain", "gyro", np.array([stated.gyro_gain, found.gyro_gain]), _ROUGH_GYRO),
        ("accel_scale", "accelerometer", accel_gains, _ROUGH_ACCEL),
    ):
        if error := np.abs(now / was - 1.0).max():
            measured = f"{_gains(now)} times the truth"
            fix = f"Check the {name}'s range and sensitivity in its driver."
            yield _Change(kind, f"{name} scale", _gains(was), measured, error > rough, fix)


def _gains(gains: Array) -> str:
    return f"{gains[0]:.3f}" if np.ptp(gains) < 1e-9 else f"{_listed(gains, '.3f')} in x, y, z"


def _listed(values: Iterable[float], style: str) -> str:
    return f"({', '.join(format(value, style) for value in values)})"
