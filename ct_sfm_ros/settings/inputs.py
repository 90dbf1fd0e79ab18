"""Settings for reading a recording."""

from dataclasses import dataclass
from typing import Literal

from ct_sfm_ros.settings.declare import setting

GyroUnit = Literal["auto", "rad/s", "deg/s"]
AccelUnit = Literal["auto", "m/s^2", "g"]
TimeUnit = Literal["auto", "s", "ms", "us", "ns"]


@dataclass(frozen=True)
class InputSettings:
    image_topic: str = setting("", "Image topic of a bag, or LEFT,RIGHT for more; default: the calibration's.")
    imu_topic: str = setting("", "IMU topic of a bag, or GYRO,ACCEL for two; needed only if there are several.")
    camera: str = setting("", "The only camera to use, such as cam1; default: all.")
    mask: str = setting("", "Image of the input's size, black where nothing is to be tracked.")
    time_offset_s: float | None = setting(None, "IMU time minus camera time; overrides the calibration.", -4e9, 4e9)
    readout_s: float | None = setting(
        None, "Time from the first row to the last, 0 for a global shutter; overrides the calibration.", -0.2, 0.2
    )
    gyro_unit: GyroUnit = setting("auto", "Unit of the gyro's values; overrides the log's header.")
    accel_unit: AccelUnit = setting("auto", "Unit of the accelerometer's values; overrides the log's header.")
    time_unit: TimeUnit = setting("auto", "Unit of an IMU table's stamps; overrides its header.")
    gyro_counts_per_deg_s: float | None = setting(None, "Sensitivity of a gyro logged in raw counts.", 1e-3, 1e9)
    accel_counts_per_g: float | None = setting(None, "Sensitivity of an accelerometer logged in raw counts.", 1e-3, 1e9)
    imu_axes: str = setting("", "The axis that each stored channel measures, such as ZXY; lower case negates.")
    join_chapters: bool = setting(False, "Given one chapter of a GoPro recording, read all the chapters beside it.")
    side_by_side: bool = setting(False, "Each image holds two cameras; needed only if no calibration shows it.")
    depth: bool = setting(True, "Use the input's depth images, if it has any.")
    depth_topic: str = setting("", "Depth topic of a bag; default: the one that the bag describes best.")
