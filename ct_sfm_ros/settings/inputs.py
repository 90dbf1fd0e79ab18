"""Settings for reading a recording."""

from dataclasses import dataclass

from ct_sfm_ros.settings.declare import setting


@dataclass(frozen=True)
class InputSettings:
    image_topic: str = setting("", "Image topic of a bag; needed only if there are several.")
    imu_topic: str = setting("", "IMU topic of a bag; needed only if there are several.")
