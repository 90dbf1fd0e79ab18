"""One line for each value that was estimated or corrected, so that nothing changes in silence."""

from ct_sfm_ros.estimation.calibration.diagnosis import angle_deg
from ct_sfm_ros.estimation.calibration.rig import offset_at
from ct_sfm_ros.sensors import Calibration

_CONVENTION = "IMU time minus camera time"


def describe_changes(given: Calibration, found: Calibration, changed: set[str], span_ns: tuple[int, int]) -> list[str]:
    """Describe how `found` differs from `given`, for a recording with these first and last stamps."""
    assert found.T_cam_imu is not None and found.readout_s is not None
    start_s, end_s = (offset_at(found, stamp_ns) for stamp_ns in span_ns)
    estimated, notes = [], []
    if given.T_cam_imu is None:
        estimated.append("T_cam_imu")
    elif "rotation" in changed:
        turn_deg = angle_deg(found.T_cam_imu[:3, :3], given.T_cam_imu[:3, :3])
        notes.append(f"The rotation of T_cam_imu is {turn_deg:.1f} degrees from the one in the images, which is used.")
        if angle_deg(found.T_cam_imu[:3, :3], given.T_cam_imu[:3, :3].T) < 0.3 * turn_deg:
            notes[-1] += " Its inverse fits, so the file may hold T_imu_cam."
    if given.time_offset_s is None:
        estimated.append(f"time offset {start_s:+.4f} s ({_CONVENTION})")
    elif "time_offset" in changed and abs(start_s - offset_at(given, span_ns[0])) > 0.005:
        notes.append(
            f"The time offset ({_CONVENTION}) is {start_s:+.4f} s by the rotation in the images, not "
            f"{offset_at(given, span_ns[0]):+.4f} s as given. The measured value is used."
        )
    if given.readout_s is None:
        estimated.append(f"readout {1e3 * found.readout_s:.1f} ms")
    elif "readout" in changed:
        order = ", bottom row first" if found.readout_s < -0.002 else ""
        notes.append(
            f"The readout is {1e3 * found.readout_s:.1f} ms by the rotation in the images{order}, not "
            f"{1e3 * given.readout_s:.1f} ms as given. The measured value is used."
        )
    if "clock_drift" in changed:
        notes.append(
            f"The IMU's clock drifts by {1e6 * found.clock_drift:+.0f} ppm against the camera's: the time offset goes "
            f"from {start_s:+.4f} s at the start to {end_s:+.4f} s at the end. This is compensated."
        )
    if notes:
        notes[-1] += " `ct-sfm calibrate` writes a corrected file."
    if estimated:
        notes.insert(0, f"Not in the calibration, so estimated from the motion: {', '.join(estimated)}.")
    return notes
