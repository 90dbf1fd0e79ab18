"""Settings of the feature tracker and the IMU resampler."""

from dataclasses import dataclass

from ct_sfm_ros.settings.declare import setting


@dataclass(frozen=True)
class TrackerSettings:
    features: int = setting(150, "Features to keep in view.", 20, 5000)
    max_size_px: int = setting(
        1100, "Images are halved for tracking until their longer side is at most this (a strip: as 16:9).", 256, 16384
    )


@dataclass(frozen=True)
class ResamplerSettings:
    rate_hz: float = setting(300.0, "Output rate. A slower IMU passes through at its own rate.", 50, 2000)
