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


@dataclass(frozen=True)
class EstimatorSettings:
    window_s: float = setting(2.5, "Length of the live window.", 1.0, 10.0)
