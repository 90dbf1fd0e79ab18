"""Whether the IMU log lasts from the first image to the last."""

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.sensors import ImuSamples

COVERAGE = "imu_coverage"
_UNCOVERED_S = 1.0  # HERO7 telemetry ends up to a second before its video


def check_coverage(imu: ImuSamples, stamps_ns: Array, offset_s: float | None) -> list[Finding]:
    """Warn of images that the IMU does not cover. Clocks that are only shifted are aligned later, by the motion."""
    first_s, last_s = (stamps_ns[[0, -1]] - imu.t_ns[0]) / 1e9 + (offset_s or 0.0)
    imu_s = (imu.t_ns[-1] - imu.t_ns[0]) / 1e9
    late_s, early_s = -first_s, last_s - imu_s
    overlaps = min(last_s, imu_s) > max(first_s, 0.0)
    is_only_shifted = late_s + early_s < _UNCOVERED_S and (offset_s is None or abs(late_s + early_s) < 2 * _UNCOVERED_S)
    if late_s + early_s >= _UNCOVERED_S and not overlaps:
        found = f"lasts {imu_s:.1f} s and the images {last_s - first_s:.1f} s"
    elif overlaps and max(late_s, early_s) >= _UNCOVERED_S and not is_only_shifted:
        ends = {
            f"starts {late_s:.1f} s after the first image": late_s,
            f"ends {early_s:.1f} s before the last image": early_s,
        }
        found = " and ".join(text for text, seconds in ends.items() if seconds >= _UNCOVERED_S)
    else:
        return []
    fix = "Images without it get no pose; start the logger first and stop it last."
    return [Finding(COVERAGE, f"The IMU log {found}.", fix)]
