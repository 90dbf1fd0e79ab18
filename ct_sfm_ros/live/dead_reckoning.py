"""Dead reckoning: from a known state on, with the IMU alone."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations, so3
from ct_sfm_ros.geometry.algebra import Vec, add, apply, mat_at, mat_mul, put_mat, put_vec, scale, vec_at
from ct_sfm_ros.jit import inner, kernel
from ct_sfm_ros.results import State
from ct_sfm_ros.sensors import ImuSamples

_STILL = np.eye(9)


@inner
def _reading(sample_s: Array, readings: Array, after: int, t_s: float) -> tuple[Vec, Vec]:
    """Interpolate gyro and accelerometer between sample `after` and the one before. Beyond the ends, they hold."""
    a, b = max(after - 1, 0), min(after, len(sample_s) - 1)
    share = 0.0 if a == b else (t_s - sample_s[a]) / (sample_s[b] - sample_s[a])
    return (
        add(scale(1.0 - share, vec_at(readings, 2 * a)), scale(share, vec_at(readings, 2 * b))),
        add(scale(1.0 - share, vec_at(readings, 2 * a + 1)), scale(share, vec_at(readings, 2 * b + 1))),
    )


@kernel
def _integrate(
    sample_s: Array, readings: Array, wanted_s: Array, gravity_m_s2: float, T: Array, velocities: Array, rates: Array
) -> None:
    """Step by the midpoint rule from time 0, whose state is in the first rows, and fill a row for each wanted time."""
    R, p, v = mat_at(T, 0), (T[0, 0, 3], T[0, 1, 3], T[0, 2, 3]), vec_at(velocities, 0)
    t_s, after = 0.0, 0
    while after < len(sample_s) and sample_s[after] <= t_s:
        after += 1
    rate, force = _reading(sample_s, readings, after, t_s)
    for k in range(len(wanted_s)):
        while t_s < wanted_s[k]:
            reaches_sample = after < len(sample_s) and sample_s[after] <= wanted_s[k]
            next_s = sample_s[after] if reaches_sample else wanted_s[k]
            dt, (next_rate, next_force) = next_s - t_s, _reading(sample_s, readings, after, next_s)
            next_R = mat_mul(R, so3.exp_and_jacobian(scale(0.5 * dt, add(rate, next_rate)))[0])
            gain = scale(
                0.5 * dt, add(add(apply(R, force), apply(next_R, next_force)), (0.0, 0.0, -2.0 * gravity_m_s2))
            )
            p, v = add(p, scale(dt, add(v, scale(0.5, gain)))), add(v, gain)
            R, rate, force, t_s, after = next_R, next_rate, next_force, next_s, after + int(reaches_sample)
        put_mat(T, k, R)
        T[k, 0, 3], T[k, 1, 3], T[k, 2, 3], T[k, 3, 3] = p[0], p[1], p[2], 1.0
        put_vec(velocities, k, v)
        put_vec(rates, k, rate)


def dead_reckon(state: State, imu: ImuSamples, t_ns: Array) -> tuple[Array, Array, Array]:
    """Return poses, velocities and angular rates at ascending times from the state's on."""
    first, stop = imu.t_ns.searchsorted((state.t_ns, t_ns[-1])).tolist()
    near = slice(max(first - 1, 0), stop + 1)
    sample_s = (imu.t_ns[near] - state.t_ns) * 1e-9
    readings = np.empty((2 * len(sample_s), 3))
    readings[0::2] = imu.gyro_rad_s[near] - state.gyro_bias_rad_s
    readings[1::2] = (imu.accel_m_s2[near] - state.accel_bias_m_s2) / state.accel_scale
    T, velocities, rates = np.zeros((len(t_ns), 4, 4)), np.empty((len(t_ns), 3)), np.empty((len(t_ns), 3))
    T[0], velocities[0] = state.T_world_imu, state.velocity_world_m_s
    _integrate(sample_s, readings, (t_ns - state.t_ns) * 1e-9, float(state.gravity_m_s2), T, velocities, rates)
    return T, velocities, rates


def propagate(state: State, imu: ImuSamples, t_ns: int) -> State:
    """Return the state a short while later. Its covariance grows by what the velocity and the tilt leave open."""
    if len(imu) == 0 or t_ns <= state.t_ns:
        return _glide(state, t_ns)
    (T,), (velocity,), (rate,) = dead_reckon(state, imu, np.array([t_ns], np.int64))
    dt = (t_ns - state.t_ns) * 1e-9
    # A tilt and the accelerometer's bias cancel as far as gravity goes, so only the motion's own change counts.
    transition, (x, y, z) = _STILL.copy(), (velocity - state.velocity_world_m_s).tolist()
    transition[0, 6] = transition[1, 7] = transition[2, 8] = dt
    transition[6:, 3:6] = (0.0, z, -y), (-z, 0.0, x), (y, -x, 0.0)
    covariance = transition @ state.covariance @ transition.T
    rest = state.gyro_bias_rad_s, state.accel_bias_m_s2, covariance, state.accel_scale, state.gravity_m_s2
    return State(int(t_ns), T, velocity, rate, *rest)


def _glide(state: State, t_ns: int) -> State:
    """Keep both velocities, where there is no sample to integrate."""
    dt, T = (t_ns - state.t_ns) * 1e-9, state.T_world_imu
    R, p = T[:3, :3] @ rotations.exp(dt * state.angular_rate_imu_rad_s), T[:3, 3] + dt * state.velocity_world_m_s
    return replace(state, t_ns=int(t_ns), T_world_imu=rotations.rigid(R, p))
