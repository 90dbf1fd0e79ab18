"""The three answers to the question of when a rolling shutter saw a landmark.

Each turns the error at a trial row into a residual, and tells how that residual follows the projection at a fixed
time. So the Jacobians are those of Static, mixed by a 2x2 matrix.
"""

import math
from typing import TypeAlias

from ct_sfm_ros.jit import inner

STATIC, NEWTON, LIFTING = 0, 1, 2
CODES = {"static": STATIC, "newton": NEWTON, "lifting": LIFTING}
ROW_MARGIN = 0.25  # of the image's height: how far outside the frame a projection time may stray

# The residual (2), the upper triangular mix (uu, uv, vv), and the row to try next
Outcome: TypeAlias = tuple[float, float, float, float, float, float]


@inner
def row_residual(
    method: int, error_u: float, error_v: float, row: float, at_v: float, flow_u: float, flow_v: float
) -> Outcome:
    """`at_v` is where the landmark projects at the time of `row`; `flow` is how it moves in one row's time."""
    deviation, slope = row - at_v, max(1.0 - flow_v, 0.1)  # a point as fast as the shutter has no single row
    if method == NEWTON:
        shift = -deviation / slope
        return error_u + flow_u * shift, error_v + flow_v * shift, 1.0, flow_u / slope, 1.0 / slope, row + shift
    if method == LIFTING:
        # The Schur complement of the lifted time: of the three residuals, keep the two that it cannot change.
        flow_v = 1.0 - slope
        across_sq = flow_v * flow_v + slope * slope
        total_sq = across_sq + flow_u * flow_u
        along = flow_v * error_v + slope * deviation
        first, second = 1.0 / math.sqrt(across_sq * total_sq), 1.0 / math.sqrt(across_sq)
        return (
            first * (across_sq * error_u - flow_u * along),
            second * (slope * error_v - flow_v * deviation),
            first * across_sq,
            first * flow_u * (slope - flow_v),
            second,
            row - (flow_u * error_u + along) / total_sq,
        )
    return error_u, error_v, 1.0, 0.0, 1.0, row
