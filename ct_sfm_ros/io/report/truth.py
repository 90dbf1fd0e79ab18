"""A run beside its ground truth."""

from dataclasses import dataclass

from ct_sfm_ros.estimation.results import Poses


@dataclass(frozen=True)
class Comparison:
    truth: Poses  # moved rigidly onto the estimate
    ate_m: float
    scale_error: float
    tilt_deg: float
    live_ate_m: float | None  # None if there are too few live poses to tell
