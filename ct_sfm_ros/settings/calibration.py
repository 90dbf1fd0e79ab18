"""Settings of self-calibration."""

from dataclasses import dataclass
from typing import Literal

from ct_sfm_ros.settings.declare import setting


@dataclass(frozen=True)
class CalibrationSettings:
    repair: bool = setting(True, "Replace a given value that the data contradict. If false, it is only reported.")
    free_lens: bool = setting(False, "Estimate the lens parameters too.")
    free_accel_scale: bool = setting(False, "Estimate the accelerometer's scale even if gravity is within 4 %.")
    stabiliser: Literal["auto", "none", "electronic", "optical"] = setting(
        "auto", "What turns the picture against the IMU, where the camera does not log it. A gimbal is electronic."
    )
