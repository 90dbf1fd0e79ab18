"""The spline on SE(3): the recurrences of `split`, with twists in the world frame in place of rotation vectors."""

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
    cross,
    hat,
    mat_add,
    mat_at,
    mat_mul,
    mat_scale,
    mat_sub,
    put_mat,
    scale,
    vec_at,
)
from ct_sfm_ros.geometry.se3 import (
    Dual,
    Twist,
    adjoint,
    bracket,
    dual_add,
    dual_apply,
    dual_mul,
    dual_scale,
    dual_sub,
    jacobian_dual_part,
    twist_add,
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

# What `_chain` leaves in the scratch blocks for each step: the step in the world frame, and how the pose and
# that step move with the difference of the step's two control points.
_STEP, _POSE_EFFECT, _STEP_EFFECT = SCRATCH, SCRATCH + 3, SCRATCH + 9


@inner
def _dual_at(stack: Array, i: int) -> Dual:
    return mat_at(stack, i), mat_at(stack, i + 1)


@inner
def _put_dual(stack: Array, i: int, A: Dual) -> None:
    put_mat(stack, i, A[0])
    put_mat(stack, i + 1, A[1])


@inner
def _chain(curve: Curve, first: int, u: float, J: Array, jacobians: bool) -> tuple[Mat, Vec, Twist, Twist]:
    """Return the pose, its twist in the world frame, and that twist's derivative by time."""
    b, b_dot, b_ddot = weights(u, curve.rotation_spacing_s)
    R, p = mat_at(curve.R, first), vec_at(curve.p, first)
    twist, twist_rate = (ZERO, ZERO), (ZERO, ZERO)
    for j in range(3):
        row = 2 * (first + j + 1)
        step = vec_at(curve.steps, row), vec_at(curve.steps, row + 1)
        part = scale(b[j], step[0]), scale(b[j], step[1])
        turn, left_jacobian = so3.exp_and_jacobian(part[0])
        to_world = adjoint(R, p)
        world_step = dual_apply(to_world, step)
        # The bracket is the term without which the acceleration would not be the position's second derivative.
        twist_rate = twist_add(twist_rate, b_dot[j], dual_apply(bracket(twist), world_step))
        twist_rate = twist_add(twist_rate, b_ddot[j], world_step)
        twist = twist_add(twist, b_dot[j], world_step)
        if jacobians:
            step_by_point = _dual_at(curve.step_jacobians, row)
            by_step = dual_scale(b[j], dual_mul(to_world, (left_jacobian, jacobian_dual_part(part))))
            put_mat(J, _STEP + j, (world_step[0], world_step[1], ZERO))
            _put_dual(J, _POSE_EFFECT + 2 * j, dual_mul(by_step, step_by_point))
            _put_dual(J, _STEP_EFFECT + 2 * j, dual_mul(to_world, step_by_point))
        p = add(p, apply(R, apply(left_jacobian, part[1])))
        R = mat_mul(R, turn)
    return R, p, twist, twist_rate


@inner
def _put_blocks(curve: Curve, first: int, k: int, J: Array, angular: Mat, linear_by_twist: Dual) -> None:
    """Store a control point's blocks. Turning it in place is the world twist (d, p x d)."""
    by_linear, by_angular = linear_by_twist
    put_mat(J, ANGULAR_BY_ROTATION + k, angular)
    put_mat(J, LINEAR_BY_ROTATION + k, mat_add(by_angular, mat_mul(by_linear, hat(vec_at(curve.p, first + k)))))
    put_mat(J, LINEAR_BY_POSITION + k, by_linear)


@inner
def motion(curve: Curve, t_s: float, J: Array, jacobians: bool) -> Motion:
    first, u = locate(t_s, curve.rotation_start_s, curve.rotation_spacing_s, len(curve.R))
    R, p, twist, _ = _chain(curve, first, u, J, jacobians)
    before = (EYE, ZEROS)
    for k in range(4 if jacobians else 0):
        effect = _dual_at(J, _POSE_EFFECT + 2 * k) if k < 3 else (ZEROS, ZEROS)
        real, dual = dual_sub(before, effect)
        _put_blocks(curve, first, k, J, real, (real, mat_sub(dual, mat_mul(hat(p), real))))
        before = effect
    return R, p, twist[0], add(twist[1], cross(twist[0], p)), first, first


@inner
def inertial(curve: Curve, t_s: float, gravity_m_s2: float, J: Array, jacobians: bool) -> Inertial:
    first, u = locate(t_s, curve.rotation_start_s, curve.rotation_spacing_s, len(curve.R))
    R, p, twist, twist_rate = _chain(curve, first, u, J, jacobians)
    rate, up = twist[0], (0.0, 0.0, gravity_m_s2)
    velocity = add(twist[1], cross(rate, p))
    force = add(add(twist_rate[1], cross(twist_rate[0], p)), add(cross(rate, velocity), up))
    if not jacobians:
        return R, rate, force, first, first

    _, b_dot, b_ddot = weights(u, curve.rotation_spacing_s)
    force_by_rate = mat_add(hat(velocity), mat_mul(hat(rate), hat(p)))
    twist_so_far, rate_by_turn = (ZERO, ZERO), (ZEROS, ZEROS)
    gyro_before, force_before = ZEROS, (ZEROS, hat(up))
    for k in range(4):
        gyro_effect, force_effect = ZEROS, (ZEROS, ZEROS)
        if k < 3:
            step = mat_at(J, _STEP + k)[:2]
            pose_effect, step_effect = _dual_at(J, _POSE_EFFECT + 2 * k), _dual_at(J, _STEP_EFFECT + 2 * k)
            earlier = twist_so_far
            twist_so_far = twist_add(earlier, b_dot[k], step)
            earlier_less_later = twist_add(twist_add(earlier, 1.0, twist_so_far), -1.0, twist)
            rate_by_step = dual_add(
                (mat_scale(b_ddot[k], EYE), ZEROS), dual_scale(b_dot[k], bracket(earlier_less_later))
            )
            rate_by_turn = dual_add(rate_by_turn, dual_mul(rate_by_step, bracket(step)))
            d_twist = dual_add(dual_scale(b_dot[k], step_effect), dual_mul(bracket(twist_so_far), pose_effect))
            d_rate = dual_add(dual_mul(rate_by_step, step_effect), dual_mul(rate_by_turn, pose_effect))
            by_linear, by_angular = dual_add(d_rate, dual_mul((hat(rate), ZEROS), d_twist))
            by_angular = mat_sub(by_angular, mat_add(mat_mul(hat(p), d_rate[0]), mat_mul(force_by_rate, d_twist[0])))
            gyro_effect, force_effect = d_twist[0], (by_linear, mat_add(by_angular, mat_mul(hat(up), pose_effect[0])))
        _put_blocks(curve, first, k, J, mat_sub(gyro_before, gyro_effect), dual_sub(force_before, force_effect))
        gyro_before, force_before = gyro_effect, force_effect
    return R, rate, force, first, first
