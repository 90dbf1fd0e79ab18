"""The uniform cumulative cubic B-spline basis, and the form in which kernels take a spline."""

import math
from typing import NamedTuple, TypeAlias

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry.algebra import Mat, Vec
from ct_sfm_ros.jit import inner


class Curve(NamedTuple):
    """A spline, prepared once an iteration. Times are seconds after the spline's origin."""

    is_se3: bool
    rotation_start_s: float
    rotation_spacing_s: float
    position_start_s: float
    position_spacing_s: float
    R: Array  # (n, 3, 3) control rotations
    p: Array  # (m, 3) control positions
    steps: Array  # (2n, 3): rows 2k and 2k + 1 are the log from control point k - 1 to k, angular then linear
    step_jacobians: Array  # (2n, 3, 3): that log by control point k, in the same pairs


# R_world_imu, p_world_imu, angular rate and velocity in the world frame, first rotation and position in reach
Motion: TypeAlias = tuple[Mat, Vec, Vec, Vec, int, int]
# R_world_imu, angular rate and specific force in the world frame, first rotation and position in reach
Inertial: TypeAlias = tuple[Mat, Vec, Vec, int, int]

# Kernels write Jacobians into a stack of 3x3 blocks, four for the four control points in reach. A control point
# moves as R <- Exp(d) R and p <- p + d. "Angular" is the rotation or the gyro, "linear" the position or the force.
ANGULAR_BY_ROTATION, LINEAR_BY_ROTATION, LINEAR_BY_POSITION = 0, 4, 8
SCRATCH, STACK_SIZE = 12, 27


@inner
def locate(t_s: float, start_s: float, spacing_s: float, points: int) -> tuple[int, float]:
    """Return the segment of a time and the fraction within it. The end segments extrapolate."""
    x = (t_s - start_s) / spacing_s
    segment = max(0, min(math.floor(x), points - 4))
    return segment, x - segment


@inner
def weights(u: float, spacing_s: float) -> tuple[Vec, Vec, Vec]:
    """Return the weights of the three steps, and their first and second derivatives by time."""
    v, rate = 1.0 - u, 1.0 / spacing_s
    return (
        (1.0 - v * v * v / 6.0, (1.0 + u * (3.0 + u * (3.0 - 2.0 * u))) / 6.0, u * u * u / 6.0),
        (0.5 * v * v * rate, (0.5 + u * v) * rate, 0.5 * u * u * rate),
        (-v * rate * rate, (v - u) * rate * rate, u * rate * rate),
    )
