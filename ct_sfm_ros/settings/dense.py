"""Settings of densification."""

from dataclasses import dataclass

from ct_sfm_ros.settings.declare import setting


@dataclass(frozen=True)
class DenseSettings:
    max_points: int = setting(2_000_000, "Most points in the dense cloud.", 1000)
