"""Settings of densification."""

from dataclasses import dataclass

from ct_sfm_ros.settings.declare import setting


@dataclass(frozen=True)
class DenseSettings:
    features: int = setting(6000, "Points to try in each keyframe of the dense cloud.", 100, 200_000)
    max_depth_sigma: float = setting(0.008, "Largest standard deviation of a dense point, over its depth.", 1e-4, 0.2)
    max_points: int = setting(2_000_000, "Most points in the dense cloud; beyond that it is thinned.", 1000)
