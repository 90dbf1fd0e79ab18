"""A finding for each value that was estimated or corrected, so that nothing changes in silence."""

from ct_sfm_ros.calibration.repairs import NOT_USED, ROUGH_ROTATION_DEG, USED, lens_words
from ct_sfm_ros.calibration.turns.diagnosis import angle_deg
from ct_sfm_ros.calibration.turns.rig import offset_at
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.sensors import Calibration

CONVENTION = "IMU time minus camera time"


def describe_changes(
    given: Calibration, found: Calibration, changed: set[str], span_ns: tuple[int, int]
) -> list[Finding]:
    """Describe how `found` differs from `given`, for a recording with these first and last stamps."""
    assert found.readout_s is not None
    estimates = [
        (not given.has_lens, f"the lens ({lens_words(found.camera)})"),
        (given.T_cam_imu is None, "T_cam_imu"),
        (given.time_offset_s is None, f"time offset {offset_at(found, span_ns[0]):+.4f} s ({CONVENTION})"),
        (given.readout_s is None and "readout" in changed, f"readout {1e3 * found.readout_s:.1f} ms"),
    ]
    findings = describe_corrections(given, found, changed, span_ns)
    if estimated := ", ".join(words for is_new, words in estimates if is_new):
        evidence = f"Not given, so estimated from the motion: {estimated}."
        findings.insert(0, Finding("estimated", evidence, severity="note"))
    return findings


def describe_corrections(
    given: Calibration, found: Calibration, changed: set[str], span_ns: tuple[int, int], applied: bool = True
) -> list[Finding]:
    """Describe the values that were given, but wrong."""
    assert found.T_cam_imu is not None and found.readout_s is not None
    start_s, end_s = (offset_at(found, stamp_ns) for stamp_ns in span_ns)
    wrong = {}
    R_found = found.T_cam_imu[:3, :3]
    R_given = R_found if given.T_cam_imu is None else given.T_cam_imu[:3, :3]
    if (turn_deg := angle_deg(R_found, R_given)) > ROUGH_ROTATION_DEG:
        wrong["rotation"] = f"The rotation of T_cam_imu is {turn_deg:.1f} degrees from the one in the images."
        if angle_deg(R_found, R_given.T) < 0.3 * turn_deg:
            wrong["rotation"] += " Its inverse fits, so the file may hold T_imu_cam."
    # A drift alone also restates the offset, but hardly moves it.
    if given.time_offset_s is not None and "time_offset" in changed:
        stated_s = offset_at(given, span_ns[0])
        if "clock_drift" not in changed or abs(start_s - stated_s) > 0.01:
            wrong["time_offset"] = (
                f"The time offset ({CONVENTION}) is {start_s:+.4f} s by the rotation in the images, not "
                f"{stated_s:+.4f} s as given."
            )
    if given.readout_s is not None and "readout" in changed:
        order = ", bottom row first" if found.readout_s < -0.002 else ""
        wrong["readout"] = (
            f"The readout is {1e3 * found.readout_s:.1f} ms by the rotation in the images{order}, not "
            f"{1e3 * given.readout_s:.1f} ms as given."
        )
    if "clock_drift" in changed:
        wrong["clock_drift"] = (
            f"The IMU's clock drifts by {1e6 * found.clock_drift:+.0f} ppm against the camera's: the time offset goes "
            f"from {start_s:+.4f} s at the start to {end_s:+.4f} s at the end."
        )
        if abs(abs(found.clock_drift - given.clock_drift) - 1e-3) < 1e-4:
            wrong["clock_drift"] += " A frame rate of 29.97 stated as 30, or the reverse, gives that figure."
    return [
        Finding(kind, evidence, USED if applied else NOT_USED, is_doubt=not applied) for kind, evidence in wrong.items()
    ]
