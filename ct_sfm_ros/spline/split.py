"""The split spline: one on SO(3) and one on R3, each with its own knots.

Jacobians follow the O(k) recurrences of Sommer et al. (CVPR 2020), here in the world frame: a step moves with
the difference of its two control points, so a control point's block is one step's effect less the next one's.
"""

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import so3
from ct_sfm_ros.geometry.algebra import (
    EYE,
    ZERO,
    ZEROS,
    Mat,
    Vec,
    add,
    apply,
    hat,
    mat_add,
    mat_at,
    mat_mul,
    mat_scale,
    mat_sub,
    put_mat,
    scale,
    sub,
    vec_at,
)
from ct_sfm_ros.jit import inner
from ct_sfm_ros.spline.basis import (
    ANGULAR_BY_ROTATION,
    LINEAR_BY_POSITION,
    LINEAR_BY_ROTATION,
    SCRATCH,
    Curve,
    Inertial,
    Motion,
    locate,
    weights,
)


@inner
def rotation(curve: Curve, t_s: float, J: Array, pose_at: int, rate_at: int) -> tuple[Mat, Vec, int]:
    """Return rotation and angular rate. Their Jacobians go to J[pose_at:] and J[rate_at:]; -1 skips one."""
    first, u = locate(t_s, curve.rotation_start_s, curve.rotation_spacing_s, len(curve.R))
    b, b_dot, _ = weights(u, curve.rotation_spacing_s)
    R, rate = mat_at(curve.R, first), ZERO
    pose_before, rate_before = EYE, ZEROS
    for j in range(3):
        step = vec_at(curve.steps, 2 * (first + j + 1))
        turn, left_jacobian = so3.exp_and_jacobian(scale(b[j], step))
        rate = add(rate, scale(b_dot[j], apply(R, step)))
        if pose_at >= 0:
            step_by_point = mat_at(curve.step_jacobians, 2 * (first + j + 1))
            by_step = mat_scale(b[j], mat_mul(R, left_jacobian))
            pose_effect = mat_mul(by_step, step_by_point)
            put_mat(J, pose_at + j, mat_sub(pose_before, pose_effect))
            put_mat(J, pose_at + j + 1, pose_effect)
            pose_before = pose_effect
            if rate_at >= 0:
                rate_effect = mat_mul(mat_add(mat_scale(b_dot[j], R), mat_mul(hat(rate), by_step)), step_by_point)
                put_mat(J, rate_at + j, mat_sub(rate_before, rate_effect))
                put_mat(J, rate_at + j + 1, rate_effect)
                rate_before = rate_effect
        R = mat_mul(R, turn)
    return R, rate, first


@inner
def _blend(p: Array, first: int, b: Vec) -> Vec:
    total = ZERO
    for j in range(3):
        total = add(total, scale(b[j], sub(vec_at(p, first + j + 1), vec_at(p, first + j))))
    return total


@inner
def _put_position_weights(J: Array, first_weight: float, b: Vec) -> None:
    each = (first_weight - b[0], b[0] - b[1], b[1] - b[2], b[2])
    for k in range(4):
        put_mat(J, LINEAR_BY_POSITION + k, mat_scale(each[k], EYE))


@inner
def motion(curve: Curve, t_s: float, J: Array, jacobians: bool) -> Motion:
    R, rate, first_R = rotation(curve, t_s, J, ANGULAR_BY_ROTATION if jacobians else -1, -1)
    first_p, u = locate(t_s, curve.position_start_s, curve.position_spacing_s, len(curve.p))
    b, b_dot, _ = weights(u, curve.position_spacing_s)
    if jacobians:
        _put_position_weights(J, 1.0, b)
        for k in range(4):
            put_mat(J, LINEAR_BY_ROTATION + k, ZEROS)
    p = add(vec_at(curve.p, first_p), _blend(curve.p, first_p, b))
    return R, p, rate, _blend(curve.p, first_p, b_dot), first_R, first_p


@inner
def inertial(curve: Curve, t_s: float, gravity_m_s2: float, J: Array, jacobians: bool) -> Inertial:
    R, rate, first_R = rotation(curve, t_s, J, SCRATCH if jacobians else -1, ANGULAR_BY_ROTATION)
    first_p, u = locate(t_s, curve.position_start_s, curve.position_spacing_s, len(curve.p))
    _, _, b_ddot = weights(u, curve.position_spacing_s)
    force = add(_blend(curve.p, first_p, b_ddot), (0.0, 0.0, gravity_m_s2))
    if jacobians:
        _put_position_weights(J, 0.0, b_ddot)
        for k in range(4):
            put_mat(J, LINEAR_BY_ROTATION + k, mat_mul(hat(force), mat_at(J, SCRATCH + k)))
    return R, rate, force, first_R, first_p
