"""What every kind of spline supplies. Residuals are written once, against `motion` and `inertial`."""

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import so3
from ct_sfm_ros.geometry.algebra import (
    apply,
    apply_t,
    hat,
    mat_add,
    mat_at,
    mat_mul,
    mat_scale,
    put_mat,
    put_vec,
    sub,
    transpose,
    vec_at,
)
from ct_sfm_ros.geometry.se3 import jacobian_dual_part
from ct_sfm_ros.jit import inner, kernel
from ct_sfm_ros.spline import se3, split
from ct_sfm_ros.spline.basis import STACK_SIZE, Curve, Inertial, Motion


@inner
def motion(curve: Curve, t_s: float, J: Array, jacobians: bool) -> Motion:
    """Return the pose and its rates. J gets the Jacobians of a small world rotation and of the position."""
    return se3.motion(curve, t_s, J, jacobians) if curve.is_se3 else split.motion(curve, t_s, J, jacobians)


@inner
def inertial(curve: Curve, t_s: float, gravity_m_s2: float, J: Array, jacobians: bool) -> Inertial:
    """Return what an IMU feels, in world axes. J gets the Jacobians of its readings, likewise turned by R."""
    if curve.is_se3:
        return se3.inertial(curve, t_s, gravity_m_s2, J, jacobians)
    return split.inertial(curve, t_s, gravity_m_s2, J, jacobians)


@kernel
def fill_steps(curve: Curve) -> None:
    """Take the logs between neighbouring control points, so that no measurement has to."""
    for k in range(1, len(curve.R)):
        R_before = mat_at(curve.R, k - 1)
        to_before = transpose(R_before)
        angular = so3.log(mat_mul(to_before, mat_at(curve.R, k)))
        inverse = so3.inverse_jacobian(angular)
        by_point = mat_mul(inverse, to_before)
        put_vec(curve.steps, 2 * k, angular)
        put_mat(curve.step_jacobians, 2 * k, by_point)
        if curve.is_se3:
            p_before = vec_at(curve.p, k - 1)
            linear = apply(inverse, apply_t(R_before, sub(vec_at(curve.p, k), p_before)))
            coupling = mat_mul(mat_mul(inverse, jacobian_dual_part((angular, linear))), by_point)
            put_vec(curve.steps, 2 * k + 1, linear)
            put_mat(
                curve.step_jacobians, 2 * k + 1, mat_scale(-1.0, mat_add(coupling, mat_mul(by_point, hat(p_before))))
            )


@kernel
def evaluate(curve: Curve, t_s: Array, R: Array, vectors: Array) -> None:
    """Fill R (n, 3, 3), and four rows of `vectors` a time: position, velocity, angular rate, acceleration."""
    J = np.empty((STACK_SIZE, 3, 3))
    jacobians = bool(0)  # a literal would compile a second copy of each spline
    for i in range(len(t_s)):
        rotation, p, rate, velocity, _, _ = motion(curve, t_s[i], J, jacobians)
        put_mat(R, i, rotation)
        put_vec(vectors, 4 * i, p)
        put_vec(vectors, 4 * i + 1, velocity)
        put_vec(vectors, 4 * i + 2, apply_t(rotation, rate))
        put_vec(vectors, 4 * i + 3, inertial(curve, t_s[i], 0.0, J, jacobians)[2])
