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

# A row holds a residual's Jacobian by 4 rotations, 4 positions, the biases and the scale, then the residual.
_POSITIONS, _BIASES, _SCALE, _RESIDUAL = 12, 24, 30, 31
_RUN = 32  # samples that share their columns go into H together, as one matrix product


class Readings(NamedTuple):
    t_s: Array
    values: Array  # (n, 6), gyro first
    weights: Array  # (n, 6), 1 / standard deviation
    bias_index: Array
    biases: Array  # (k, 6)
    bias_column: Array
    accel_scale: float
    gravity_m_s2: float


@inner
def _reach(curve: Curve, readings: Readings, i: int) -> tuple[int, int, int]:
    t_s = readings.t_s[i]
    return (
        locate(t_s, curve.rotation_start_s, curve.rotation_spacing_s, len(curve.R))[0],
        locate(t_s, curve.position_start_s, curve.position_spacing_s, len(curve.p))[0],
        readings.bias_index[i],
    )


@inner
def _sample(curve: Curve, readings: Readings, i: int, J: Array, jacobians: bool, rows: Array, row: int) -> float:
    """Write the six weighted rows of one sample, and return its cost."""
    R, rate, force, _, _ = inertial(curve, readings.t_s[i], readings.gravity_m_s2, J, jacobians)
    gyro, accel, axes = apply_t(R, rate), apply_t(R, force), transpose(R)
    bias, cost = readings.bias_index[i], 0.0
    for axis in range(3):
        g, a = row + axis, row + 3 + axis
        gyro_weight, accel_weight = readings.weights[i, axis], readings.weights[i, 3 + axis]
        gyro_error = gyro[axis] + readings.biases[bias, axis] - readings.values[i, axis]
        accel_error = (
            readings.accel_scale * accel[axis] + readings.biases[bias, 3 + axis] - readings.values[i, 3 + axis]
        )
        rows[g, _RESIDUAL], rows[a, _RESIDUAL] = gyro_weight * gyro_error, accel_weight * accel_error
        cost += (gyro_weight * gyro_error) ** 2 + (accel_weight * accel_error) ** 2
        if jacobians:
            gyro_axis = scale(gyro_weight, axes[axis])
            accel_axis = scale(accel_weight * readings.accel_scale, axes[axis])
            for k in range(4):
                c, d = 3 * k, _POSITIONS + 3 * k
                rows[g, c], rows[g, c + 1], rows[g, c + 2] = apply_t(mat_at(J, ANGULAR_BY_ROTATION + k), gyro_axis)
                rows[a, c], rows[a, c + 1], rows[a, c + 2] = apply_t(mat_at(J, LINEAR_BY_ROTATION + k), accel_axis)
                rows[a, d], rows[a, d + 1], rows[a, d + 2] = apply_t(mat_at(J, LINEAR_BY_POSITION + k), accel_axis)
            rows[g, _BIASES + axis], rows[a, _BIASES + 3 + axis] = gyro_weight, accel_weight
            rows[a, _SCALE] = accel_weight * accel[axis]
    return cost


@inner
def _add_run(system: System, readings: Readings, reach: tuple[int, int, int], gram: Array, columns: Array) -> None:
    for c in range(12):
        columns[c] = np.int64(system.rotation_column[reach[0] + c // 3]) + c % 3
        columns[_POSITIONS + c] = np.int64(system.position_column[reach[1] + c // 3]) + c % 3
    for c in range(6):
        columns[_BIASES + c] = readings.bias_column[reach[2]] + c
    columns[_SCALE] = system.border + ACCEL_SCALE
    add_symmetric(system, columns, gram, 1.0)
    for c in range(_RESIDUAL):
        system.gradient[columns[c]] += gram[_RESIDUAL, c]


@kernel
def add_inertial(curve: Curve, readings: Readings, system: System, jacobians: bool) -> float:
    """Return the cost of the samples. With `jacobians`, add them to the normal equations too."""
    J = np.empty((STACK_SIZE, 3, 3))
    rows, gram = np.zeros((6 * _RUN, _RESIDUAL + 1)), np.empty((_RESIDUAL + 1, _RESIDUAL + 1))
    columns = np.empty(_RESIDUAL, np.int64)
    cost, filled, count = 0.0, 0, len(readings.t_s)
    for i in range(count):
        cost += _sample(curve, readings, i, J, jacobians, rows, filled)
        if jacobians:
            filled += 6
            reach = _reach(curve, readings, i)
            if i + 1 == count or filled == len(rows) or _reach(curve, readings, i + 1) != reach:
                np.dot(rows[:filled].T, rows[:filled], gram)
                _add_run(system, readings, reach, gram, columns)
                filled = 0
    return cost
