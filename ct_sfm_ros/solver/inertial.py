"""Gyro and accelerometer residuals."""

from typing import NamedTuple

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry.algebra import apply_t, mat_at, scale, transpose
from ct_sfm_ros.jit import inner, kernel
from ct_sfm_ros.solver.equations import System, add_symmetric
from ct_sfm_ros.solver.rig import ACCEL_SCALE
from ct_sfm_ros.spline.basis import (
    ANGULAR_BY_ROTATION,
    LINEAR_BY_POSITION,
    LINEAR_BY_ROTATION,
    STACK_SIZE,
    Curve,
    locate,
)
from ct_sfm_ros.spline.kernels import inertial

# A row holds a residual and its Jacobian. The gyro needs the first half only: 4 rotations, its bias, the residual.
# The second half is for 4 positions, the accelerometer's bias and its scale. Six gains and its delay follow if free.
_GYRO_BIAS, _RESIDUAL, _POSITIONS, _ACCEL_BIAS, _SCALE, _GAINS, _DELAY = 12, 15, 16, 28, 31, 32, 38
_SMOOTHING_S = 0.08


class Readings(NamedTuple):
    t_s: Array
    values: Array  # (n, 6), gyro first
    weights: Array  # (n, 6), 1 / standard deviation
    bias_index: Array
    biases: Array  # (k, 6)
    bias_column: Array
    accel_scale: float
    gravity_m_s2: float
    gains: Array  # (6,)
    free_gains: bool
    jerk_m_s3: Array  # (n, 3), if they are
    errors: Array  # (n, 6), weighted; written by `add_inertial`


def slow_rate(t_ns: Array, values: Array) -> Array:
    """Return the slow part of the rate of change. What no spline follows would count against any other delay."""
    if len(t_ns) < 2:
        return np.zeros(values.shape)
    step_s = 1e-9 * (t_ns[-1] - t_ns[0]) / (len(t_ns) - 1)
    reach = int(5.0 * _SMOOTHING_S / step_s) + 1
    squares = (np.arange(-reach, reach + 1) * step_s / _SMOOTHING_S) ** 2
    narrow, wide = np.exp(-squares / 2.0), np.exp(-squares / 4.0)
    taps = 2.0 * narrow / narrow.sum() - wide / wide.sum()  # flatter than either Gaussian
    padded = np.pad(values, ((reach, reach), (0, 0)), "edge")
    return np.column_stack([np.gradient(np.convolve(axis, taps, "valid"), step_s) for axis in padded.T])


@inner
def _reach(curve: Curve, readings: Readings, i: int) -> tuple[int, int, int]:
    t_s = readings.t_s[i]
    return (
        locate(t_s, curve.rotation_start_s, curve.rotation_spacing_s, len(curve.R))[0],
        locate(t_s, curve.position_start_s, curve.position_spacing_s, len(curve.p))[0],
        readings.bias_index[i],
    )


@inner
def _sample(curve: Curve, readings: Readings, i: int, J: Array, jacobians: bool, rows: Array) -> float:
    """Write the six weighted rows of one sample, and return its cost."""
    R, rate, force, _, _ = inertial(curve, readings.t_s[i], readings.gravity_m_s2, J, jacobians)
    gyro, accel, axes = apply_t(R, rate), apply_t(R, force), transpose(R)
    bias, cost = readings.bias_index[i], 0.0
    for axis in range(3):
        g, a = axis, 3 + axis
        ideal_gyro = gyro[axis] + readings.biases[bias, g]
        ideal_accel = readings.accel_scale * accel[axis] + readings.biases[bias, a]
        gyro_error = readings.weights[i, g] * (readings.gains[g] * ideal_gyro - readings.values[i, g])
        accel_error = readings.weights[i, a] * (readings.gains[a] * ideal_accel - readings.values[i, a])
        rows[g, _RESIDUAL], rows[a, _RESIDUAL] = gyro_error, accel_error
        readings.errors[i, g], readings.errors[i, a] = gyro_error, accel_error
        cost += gyro_error**2 + accel_error**2
        if jacobians:
            gyro_weight = readings.weights[i, g] * readings.gains[g]
            accel_weight = readings.weights[i, a] * readings.gains[a]
            gyro_axis = scale(gyro_weight, axes[axis])
            accel_axis = scale(accel_weight * readings.accel_scale, axes[axis])
            for k in range(4):
                c, d = 3 * k, _POSITIONS + 3 * k
                rows[g, c], rows[g, c + 1], rows[g, c + 2] = apply_t(mat_at(J, ANGULAR_BY_ROTATION + k), gyro_axis)
                rows[a, c], rows[a, c + 1], rows[a, c + 2] = apply_t(mat_at(J, LINEAR_BY_ROTATION + k), accel_axis)
                rows[a, d], rows[a, d + 1], rows[a, d + 2] = apply_t(mat_at(J, LINEAR_BY_POSITION + k), accel_axis)
            rows[g, _GYRO_BIAS + axis], rows[a, _ACCEL_BIAS + axis] = gyro_weight, accel_weight
            rows[a, _SCALE] = accel_weight * accel[axis]
            if readings.free_gains:
                rows[g, _GAINS + g] = readings.weights[i, g] * ideal_gyro
                rows[a, _GAINS + a] = readings.weights[i, a] * ideal_accel
                rows[a, _DELAY] = -readings.weights[i, a] * readings.jerk_m_s3[i, axis]
    return cost


@inner
def _add_squares(rows: Array, gram: Array) -> None:
    """Add the lower half of rows' rows."""
    width = min(gram.shape[1], _GAINS)  # not a constant, or the loops are unrolled in place of vectorised
    for a in range(_POSITIONS):
        g0, g1, g2, a0, a1, a2 = rows[0, a], rows[1, a], rows[2, a], rows[3, a], rows[4, a], rows[5, a]
        for c in range(width // 2):
            gyro = g0 * rows[0, c] + g1 * rows[1, c] + g2 * rows[2, c]
            gram[a, c] += gyro + a0 * rows[3, c] + a1 * rows[4, c] + a2 * rows[5, c]
    for a in range(_POSITIONS, _GAINS):
        a0, a1, a2 = rows[3, a], rows[4, a], rows[5, a]
        for c in range(width):
            gram[a, c] += a0 * rows[3, c] + a1 * rows[4, c] + a2 * rows[5, c]
    for a in range(_GAINS, len(gram)):
        for row in range(3, 6) if a == _DELAY else range(a - _GAINS, a - _GAINS + 1):
            for c in range(len(gram)):
                gram[a, c] += rows[row, a] * rows[row, c]


@inner
def _flush(system: System, readings: Readings, reach: tuple[int, int, int], gram: Array, columns: Array) -> None:
    """Move the sums of a run of samples, which share their columns, into the normal equations."""
    for c in range(12):
        columns[c] = np.int64(system.rotation_column[reach[0] + c // 3]) + c % 3
        columns[_POSITIONS + c] = np.int64(system.position_column[reach[1] + c // 3]) + c % 3
    for c in range(3):
        columns[_GYRO_BIAS + c] = readings.bias_column[reach[2]] + c
        columns[_ACCEL_BIAS + c] = readings.bias_column[reach[2]] + 3 + c
    for c in range(_SCALE, len(gram)):
        columns[c] = system.border + ACCEL_SCALE + c - _SCALE
    columns[_RESIDUAL] = columns[_SCALE]
    for c in range(len(gram)):
        below, left = max(c, _RESIDUAL), min(c, _RESIDUAL)
        system.gradient[columns[c]] += 0.0 if c == _RESIDUAL else gram[below, left]
        gram[below, left] = 0.0
    add_symmetric(system, columns, gram)
    for a in range(len(gram)):
        for c in range(len(gram)):
            gram[a, c] = 0.0


@kernel
def add_inertial(curve: Curve, readings: Readings, system: System, jacobians: bool) -> float:
    """Return the cost of the samples. With `jacobians`, add them to the normal equations too."""
    width = _DELAY + 1 if readings.free_gains else _GAINS
    J, columns = np.empty((STACK_SIZE, 3, 3)), np.empty(width, np.int64)
    rows, gram = np.zeros((6, width)), np.zeros((width, width))
    cost, count = 0.0, len(readings.t_s)
    for i in range(count):
        cost += _sample(curve, readings, i, J, jacobians, rows)
        if jacobians:
            _add_squares(rows, gram)
            reach = _reach(curve, readings, i)
            if i + 1 == count or _reach(curve, readings, i + 1) != reach:
                _flush(system, readings, reach, gram, columns)
    return cost
