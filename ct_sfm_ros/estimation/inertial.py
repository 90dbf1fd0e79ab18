"""Dead reckoning: from a known state on, with the IMU alone."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.estimation.results import State
from ct_sfm_ros.geometry import rotations, so3
from ct_sfm_ros.geometry.algebra import add, apply, mat_at, mat_mul, put_mat, put_vec, scale, vec_at
from ct_sfm_ros.jit import kernel
from ct_sfm_ros.sensors import ImuSamples


@kernel
def _integrate(t_s: Array, gyro: Array, accel: Array, gravity_m_s2: float, R: Array, v: Array, p: Array) -> None:
    """Fill R, v and p from their first rows on, by the midpoint rule."""
    for i in range(1, len(t_s)):
        dt, before = t_s[i] - t_s[i - 1], mat_at(R, i - 1)
        after = mat_mul(before, so3.exp_and_jacobian(scale(0.5 * dt, add(vec_at(gyro, i - 1), vec_at(gyro, i))))[0])
        force = scale(0.5, add(apply(before, vec_at(accel, i - 1)), apply(after, vec_at(accel, i))))
        gain = scale(dt, add(force, (0.0, 0.0, -gravity_m_s2)))
        put_mat(R, i, after)
        put_vec(v, i, add(vec_at(v, i - 1), gain))
        put_vec(p, i, add(vec_at(p, i - 1), scale(dt, add(vec_at(v, i - 1), scale(0.5, gain)))))


def dead_reckon(state: State, imu: ImuSamples, t_ns: Array) -> tuple[Array, Array, Array]:
    """Return poses, velocities and angular rates at ascending times from the state's on.

    Beyond the samples, the nearest one holds.
    """
    first, stop = imu.t_ns.searchsorted((state.t_ns + 1, t_ns[-1]))
    near = imu[max(first - 1, 0) : stop + 1]
    times_ns = np.concatenate([[state.t_ns], imu.t_ns[first:stop], t_ns])
    times_ns.sort()
    t_s, sample_s = (times_ns - state.t_ns) * 1e-9, (near.t_ns - state.t_ns) * 1e-9
    gyro, accel = np.empty((2, len(t_s), 3))
    for axis in range(3):
        gyro[:, axis] = np.interp(t_s, sample_s, near.gyro_rad_s[:, axis])
        accel[:, axis] = np.interp(t_s, sample_s, near.accel_m_s2[:, axis])
    gyro -= state.gyro_bias_rad_s
    accel = (accel - state.accel_bias_m_s2) / state.accel_scale
    R, v, p = np.empty((len(t_s), 3, 3)), np.empty((len(t_s), 3)), np.empty((len(t_s), 3))
    R[0], v[0], p[0] = state.T_world_imu[:3, :3], state.velocity_world_m_s, state.T_world_imu[:3, 3]
    _integrate(t_s, gyro, accel, float(state.gravity_m_s2), R, v, p)
    rows = times_ns.searchsorted(t_ns)
    return rotations.rigid(R[rows], p[rows]), v[rows], gyro[rows]


def propagate(state: State, imu: ImuSamples, t_ns: int) -> State:
    """Return the state a short while later. Its covariance grows by what the velocity and the tilt leave open."""
    if len(imu) == 0 or t_ns <= state.t_ns:
        return _glide(state, t_ns)
    (T,), (velocity,), (rate,) = dead_reckon(state, imu, np.array([t_ns], np.int64))
    dt = (t_ns - state.t_ns) * 1e-9
    # A tilt and the accelerometer's bias cancel as far as gravity goes, so only the motion's own change counts.
    transition = np.eye(9)
    transition[:3, 6:] = dt * np.eye(3)
    transition[6:, 3:6] = rotations.hat(state.velocity_world_m_s - velocity)
    covariance = transition @ state.covariance @ transition.T
    return replace(
        state,
        t_ns=int(t_ns),
        T_world_imu=T,
        velocity_world_m_s=velocity,
        angular_rate_imu_rad_s=rate,
        covariance=covariance,
    )


def _glide(state: State, t_ns: int) -> State:
    """Keep both velocities, where there is no sample to integrate."""
    dt, T = (t_ns - state.t_ns) * 1e-9, state.T_world_imu
    R, p = T[:3, :3] @ rotations.exp(dt * state.angular_rate_imu_rad_s), T[:3, 3] + dt * state.velocity_world_m_s
    return replace(state, t_ns=int(t_ns), T_world_imu=rotations.rigid(R, p))
