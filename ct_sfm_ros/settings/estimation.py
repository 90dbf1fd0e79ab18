"""Settings of the spline, the solver and the estimator."""

from dataclasses import dataclass
from typing import Literal

from ct_sfm_ros.settings.declare import setting


@dataclass(frozen=True)
class SolverSettings:
    spline: Literal["split", "se3"] = setting("split", "Separate splines on R3 and SO(3), or one on SE(3).")
    projection: Literal["static", "newton", "lifting", "hybrid"] = setting(
        "static", "How a landmark finds its row and time under a rolling shutter."
    )
    preset: Literal["default", "paper"] = setting(
        "default",
        "With paper, whole recordings are solved as the paper does: one knot spacing, its IMU weights, every tenth "
        "frame with 100 observations, and Huber's norm at 1 px.",
    )
    imu_weights: Literal["default", "paper"] = setting(
        "default",
        "Predict what the spline cannot follow from the derivative that each sensor sees, or as the paper does.",
    )
    max_iterations: int = setting(50, "Most linear systems solved for a tracks-only problem.", 1, 10_000)


@dataclass(frozen=True)
class EstimatorSettings:
    window_s: float = setting(2.0, "Length of the live window.", 1.5, 10.0)
    keyframe_interval_s: float = setting(0.235, "Least time between solves of the window, while tracks last.", 0, 0.5)
    rotation_spacing_s: float = setting(0.05, "Live knot spacing of the rotation, on smooth ground.", 0.02, 0.25)
    position_spacing_s: float = setting(0.075, "Live knot spacing of the position, on smooth ground.", 0.02, 0.25)
    coast_s: float = setting(2.0, "How long the IMU alone carries the pose before tracking counts as lost.", 0.2, 10.0)
    hold_calibration: bool = setting(False, "Use a complete calibration as it is given: neither check nor refine it.")
    history_s: float = setting(300.0, "How much of a live run is kept for saving.", 10.0)


@dataclass(frozen=True)
class MapSettings:
    enabled: bool = setting(True, "Close loops in `run`, and write `map.npz` and `live_map.tum`.")
