"""The IMU's state as that of a body that is fixed to it, in the numbers of ROS's messages."""

import math

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import so3
from ct_sfm_ros.geometry.algebra import EYE, Mat, Vec, add, apply, apply_t, cross, hat, mat_mul, norm, scale, transpose
from ct_sfm_ros.jit import inner, kernel
from ct_sfm_ros.results import State

POSE = slice(7)  # x, y, z and a quaternion with w last
_POSE_COVARIANCE, _TWIST, _TWIST_COVARIANCE, _COUNT = 7, 43, 49, 85


def odometry_of(state: State, T_imu_body: Array, gyro_variance: float) -> Array:
    """Return an Odometry's numbers: the pose in the odometry frame and the twist in the body's, with covariances."""
    numbers, jacobian, errors = np.zeros(_COUNT), np.zeros((12, 12)), np.zeros((12, 12))
    errors[:9, :9] = state.covariance
    motion = state.velocity_world_m_s, state.angular_rate_imu_rad_s
    _odometry(state.T_world_imu, T_imu_body, *motion, gyro_variance, errors, jacobian, numbers)
    return numbers


def pose_of(T_odom_imu: Array, T_imu_body: Array) -> list[float]:
    _pose(T_odom_imu, T_imu_body, numbers := np.empty(POSE.stop))
    return numbers.tolist()  # type: ignore[no-any-return]


def compile_kernels() -> None:
    odometry_of(State(0, np.eye(4), np.zeros(3), np.zeros(3), np.zeros(3), np.zeros(3), np.eye(9)), np.eye(4), 0.0)
    pose_of(np.eye(4), np.eye(4))


@kernel
def _odometry(
    T: Array, T_imu_body: Array, v: Array, w: Array, gyro_variance: float, errors: Array, J: Array, out: Array
) -> None:
    """The errors are those of position, rotation, velocity and angular rate, all in the odometry frame."""
    R, arm_m = _place(T, T_imu_body, out)
    velocity, rate = (v[0], v[1], v[2]), apply(_split(T)[0], (w[0], w[1], w[2]))
    _put(out, _TWIST, apply_t(R, add(velocity, cross(rate, arm_m))))
    _put(out, _TWIST + 3, apply_t(R, rate))
    R_body_odom, swing = transpose(R), transpose(hat(arm_m))
    for row, column, block in (
        (0, 0, EYE),
        (0, 3, swing),
        (3, 3, EYE),
        (6, 3, mat_mul(R_body_odom, hat(velocity))),
        (6, 6, R_body_odom),
        (6, 9, mat_mul(R_body_odom, swing)),
        (9, 9, R_body_odom),
    ):
        for k in range(3):
            _put(J[row + k], column, block[k])
    errors[9, 9] = errors[10, 10] = errors[11, 11] = gyro_variance
    for i, j, a, b in np.ndindex(6, 6, 12, 12):
        out[_POSE_COVARIANCE + 6 * i + j] += J[i, a] * errors[a, b] * J[j, b]
        out[_TWIST_COVARIANCE + 6 * i + j] += J[6 + i, a] * errors[a, b] * J[6 + j, b]


@kernel
def _pose(T: Array, T_imu_body: Array, out: Array) -> None:
    _place(T, T_imu_body, out)


@inner
def _place(T_odom_imu: Array, T_imu_body: Array, out: Array) -> tuple[Mat, Vec]:
    """Write the body's pose. Return R_odom_body, and the arm from the IMU to the body in the odometry frame."""
    (R_odom_imu, position_m), (R_imu_body, offset_m) = _split(T_odom_imu), _split(T_imu_body)
    R, arm_m = mat_mul(R_odom_imu, R_imu_body), apply(R_odom_imu, offset_m)
    half = scale(0.5, so3.log(R))
    _put(out, 0, add(position_m, arm_m))
    _put(out, 3, scale(so3.coefficients(norm(half) ** 2)[0], half))
    out[6] = math.cos(norm(half))
    return R, arm_m


@inner
def _split(T: Array) -> tuple[Mat, Vec]:
    R = (T[0, 0], T[0, 1], T[0, 2]), (T[1, 0], T[1, 1], T[1, 2]), (T[2, 0], T[2, 1], T[2, 2])
    return R, (T[0, 3], T[1, 3], T[2, 3])


@inner
def _put(out: Array, at: int, vector: Vec) -> None:
    out[at], out[at + 1], out[at + 2] = vector
