"""Each number of a calibration: how far good ones are from the truth, and the words for one that is further."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.lens import models as lens_models
from ct_sfm_ros.calibration.turns.diagnosis import angle_deg
from ct_sfm_ros.calibration.turns.review import ROUGH_TIME_S
from ct_sfm_ros.calibration.turns.rig import offset_at
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.geometry.rotations import invert
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.solver.rig import mount_of

CONVENTION = "IMU time minus camera time"
USED = "The measured value is used, and is in the camchain.yaml that is written."
NOT_USED = "Nothing is changed, since calibrate.repair is off."


@dataclass(frozen=True)
class Change:
    """A calibration as it was stated and as it was found, for a run with these first and last stamps."""

    stated: Calibration
    found: Calibration
    span_ns: tuple[int, int] = (0, 0)

    def offsets_s(self, end: int) -> tuple[float, float]:
        return offset_at(self.stated, self.span_ns[end]), offset_at(self.found, self.span_ns[end])


@dataclass(frozen=True)
class Parameter:
    name: str
    fields: tuple[str, ...]  # of Calibration; it is absent if the first is None or False
    tolerance: float  # in the unit of `apart`
    apart: Callable[[Change], float]
    words: Callable[[Calibration], str] | None = None  # its value; a change within the tolerance is then a note
    fix: str = ""
    evidence: Callable[[Change], str] | None = None  # if "stated this, measured that" would not do
    is_timing: bool = False  # the estimator always refines it, so only the turns can call it wrong

    def is_absent(self, calibration: Calibration) -> bool:
        return any(getattr(calibration, self.fields[0]) is absent for absent in (None, False))


def lens_words(camera: Camera) -> str:
    distortion = _listed(camera.distortion, ".3g") if any(camera.distortion) else "none"
    centre = _listed((camera.cx, camera.cy), ".1f")
    is_square = abs(camera.fy / camera.fx - 1.0) < 0.005
    focal = f"{camera.fx:.1f}" if is_square else _listed((camera.fx, camera.fy), ".1f")
    return f"{camera.model}, focal length {focal} px, centre {centre}, distortion {distortion}"


def _turn_deg(change: Change) -> float:
    return angle_deg(mount_of(change.found)[:3, :3], mount_of(change.stated)[:3, :3])


def _lever_m(change: Change) -> float:
    """A turn of the mount alone moves the lever arm in one of the two frames."""
    found, stated = mount_of(change.found), mount_of(change.stated)
    apart_m = float(min(np.linalg.norm(T[:3, 3]) for T in (found - stated, invert(found) - invert(stated))))
    return apart_m * (apart_m > 1e-3)


def _turned(change: Change) -> str:
    R_found, R_stated = mount_of(change.found)[:3, :3], mount_of(change.stated)[:3, :3]
    evidence = f"The rotation of T_cam_imu is {_turn_deg(change):.1f} degrees from the one in the images."
    is_inverse = angle_deg(R_found, R_stated.T) < 0.3 * _turn_deg(change)
    return evidence + " Its inverse fits, so the file may hold T_imu_cam." * is_inverse


def _late(change: Change) -> str:
    stated_s, found_s = change.offsets_s(0)
    measured = f"The time offset ({CONVENTION}) is {found_s:+.4f} s by the rotation in the images"
    return f"{measured}, not {stated_s:+.4f} s as given."


def _read_out(change: Change) -> str:
    stated_ms, found_ms = (1e3 * (each.readout_s or 0.0) for each in (change.stated, change.found))
    order = ", bottom row first" if found_ms < -2.0 else ""
    return f"The readout is {found_ms:.1f} ms by the rotation in the images{order}, not {stated_ms:.1f} ms as given."


def _drifting(change: Change) -> str:
    start_s, end_s = (offset_at(change.found, stamp_ns) for stamp_ns in change.span_ns)
    is_ntsc = abs(abs(change.found.clock_drift - change.stated.clock_drift) - 1e-3) < 1e-4
    return (
        f"The IMU's clock drifts by {1e6 * change.found.clock_drift:+.0f} ppm against the camera's: the time offset "
        f"goes from {start_s:+.4f} s at the start to {end_s:+.4f} s at the end."
    ) + " A frame rate of 29.97 stated as 30, or the reverse, gives that figure." * is_ntsc


def _gain(sensor: str, fields: tuple[str, ...], tolerance: float, gains: Callable[[Calibration], Array]) -> Parameter:
    def words(calibration: Calibration) -> str:
        each = gains(calibration)
        return (f"{each[0]:.3f}" if np.ptp(each) < 1e-9 else f"{_listed(each, '.3f')} in x, y, z") + " times the truth"

    def apart(change: Change) -> float:
        return float(np.abs(gains(change.found) / gains(change.stated) - 1.0).max())

    fix = f"Check the {sensor}'s range and sensitivity in its driver."
    return Parameter(f"{sensor} scale", fields, tolerance, apart, words, fix)


PARAMETERS = {
    "rotation": Parameter("rotation", ("T_cam_imu",), 1.0, _turn_deg, evidence=_turned),
    "time_offset": Parameter(
        "time offset",
        ("time_offset_s",),
        ROUGH_TIME_S,
        lambda change: abs(np.subtract(*change.offsets_s(0))),
        evidence=_late,
        is_timing=True,
    ),
    "readout": Parameter("readout", ("readout_s",), 0.0, lambda _: 1.0, evidence=_read_out, is_timing=True),
    "clock_drift": Parameter(
        "clock drift", ("clock_drift", "drift_origin_ns"), 0.0, lambda _: 1.0, evidence=_drifting, is_timing=True
    ),
    "lens": Parameter(
        "lens",
        ("has_lens", "camera"),
        1.0,
        lambda change: lens_models.factory_errors(change.found.camera, change.stated.camera),
        lambda calibration: lens_words(calibration.camera),
        "Check that the file is for this unit, mode and crop, and whether the images are rectified.",
    ),
    "lever_arm": Parameter(
        "lever arm",
        ("T_cam_imu",),
        0.03,
        _lever_m,
        lambda calibration: f"{_listed(mount_of(calibration)[:3, 3], '.3f')} m",
        "It is the camera's position in the IMU's frame; check it with a ruler.",
    ),
    "gyro_gain": _gain("gyro", ("gyro_gain",), 0.02, lambda rig: np.array(rig.gyro_gain)),
    "accel_scale": _gain(
        "accelerometer", ("accel_scale", "accel_gain"), 0.04, lambda rig: np.multiply(rig.accel_scale, rig.accel_gain)
    ),
    "accel_delay": Parameter(
        "accelerometer's delay behind the gyro",
        ("accel_delay_s",),
        0.005,
        lambda change: abs(change.found.accel_delay_s - change.stated.accel_delay_s),
        lambda calibration: f"{1e3 * calibration.accel_delay_s:.1f} ms",
        "Set the low-pass filters of both sensors alike, to 100 Hz or more.",
    ),
}


def describe(change: Change, by_turns: Iterable[str], applied: bool = True) -> list[Finding]:
    """Return a note for what was absent, a warning for each value that was wrong, and a note for the rough ones."""
    stated, found, findings, fine = change.stated, change.found, [], []
    estimates = [
        (not stated.has_lens, f"the lens ({lens_words(found.camera)})"),
        (stated.T_cam_imu is None, "T_cam_imu"),
        (stated.time_offset_s is None, f"time offset {offset_at(found, change.span_ns[0]):+.4f} s ({CONVENTION})"),
        (stated.readout_s is None, f"readout {1e3 * (found.readout_s or 0.0):.1f} ms"),
    ]
    if estimated := ", ".join(words for is_new, words in estimates if is_new and by_turns):
        findings.append(Finding("estimated", f"Not given, so estimated from the motion: {estimated}.", severity="note"))
    for kind, each in PARAMETERS.items():
        if each.is_absent(stated) or (each.is_timing and kind not in by_turns) or not (apart := each.apart(change)):
            continue
        was, now = (each.words(stated), each.words(found)) if each.words else ("", "")
        if apart > each.tolerance:
            evidence = (
                each.evidence(change) if each.evidence else f"The {each.name} is wrong: stated {was}; measured {now}."
            )
            findings.append(
                Finding(kind, evidence, f"{USED if applied else NOT_USED} {each.fix}", is_doubt=not applied)
            )
        elif was and applied:
            fine.append(f"{each.name} from {was} to {now}")
    return findings + [Finding("refined", f"Refined a little: the {'; the '.join(fine)}.", severity="note")] * bool(
        fine
    )


def with_rival(findings: list[Finding], rival: Change) -> list[Finding]:
    """Where another explanation would have blamed another number, say both."""
    ours, theirs = (
        {each.kind: each for each in some if each.severity == "warning"} for some in (findings, describe(rival, ()))
    )
    blamed = next((ours[kind] for kind in ours if kind not in theirs and not PARAMETERS[kind].is_timing), None)
    if blamed is None or (other := next((theirs[kind] for kind in theirs if kind not in ours), None)) is None:
        return findings
    evidence = f"Two causes fit about equally. (1) {blamed.evidence} (2) {other.evidence}"
    fix = f"The first is {'not ' * blamed.is_doubt}taken. Turns about all three axes would tell them apart."
    return [Finding(each.kind, evidence, fix, is_doubt=True) if each is blamed else each for each in findings]


def describe_leftover(handed: Camera, found: Camera) -> list[Finding]:
    """Tell of the distortion that the estimator itself found in a rectified lens."""
    if any(handed.distortion) or not any(found.distortion):
        return []
    evidence = f"A little distortion was left in the rectified images: {_listed(found.distortion, '.2g')}."
    return [Finding("leftover", evidence, severity="note")]


def is_repair(before: Calibration, after: Calibration) -> bool:
    """Tell whether two complete calibrations are so far apart that a path made with one is wrong for the other."""
    return any(
        not each.is_timing and each.apart(Change(before, after)) > each.tolerance for each in PARAMETERS.values()
    )


def unrepaired(given: Calibration, found: Calibration, taken: Iterable[str]) -> Calibration:
    """Return the given calibration, with only its absent values and the `taken` ones as they were found."""
    wanted = [each for kind, each in PARAMETERS.items() if kind in taken or each.is_absent(given)]
    values = {name: getattr(found, name) for each in wanted for name in each.fields}
    values["stabiliser"] = found.stabiliser  # no file states it
    return replace(given, **values) if any(value is not getattr(given, n) for n, value in values.items()) else given


def _listed(values: Iterable[float], style: str) -> str:
    return f"({', '.join(format(value, style) for value in values)})"
