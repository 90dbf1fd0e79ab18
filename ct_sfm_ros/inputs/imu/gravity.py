"""How strong an accelerometer finds gravity, which gives away its unit and its scale."""

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import GRAVITY_M_S2, ImuSamples

_BLOCK_S = 0.25  # averages out vibration
_BIN_S = 0.05
_WINDOW_BINS = 60  # 3 s: long enough for motion to average out, short enough for an uncalibrated gyro
_BEND_RAD, _UPRIGHT = 0.2, 0.8  # in a window; and the cosine of its axis to the force
_STEADY = 0.9  # share of all turning that a bend keeps; a hand turns to and fro
_TOLERANCE = 0.04  # biases alone reach 0.02


def block_means(t_ns: Array, xyz: Array, block_s: float) -> Array:
    """Return the mean of the samples in each block of time that has any."""
    _, block, counts = np.unique((t_ns - t_ns.min()) // round(block_s * 1e9), return_inverse=True, return_counts=True)
    return np.column_stack([np.bincount(block, axis) for axis in xyz.T]) / counts[:, None]


def steady_level(t_ns: Array, xyz: Array, block_s: float = _BLOCK_S) -> tuple[float, float]:
    """Return the usual magnitude once vibration is averaged out, and the spread of its middle half."""
    low, level, high = np.percentile(np.linalg.norm(block_means(t_ns, xyz, block_s), axis=1), (25, 50, 75))
    return float(level), float(high - low)


def check_scale(imu: ImuSamples, accel_scale: float, origin: str) -> list[Finding]:
    """Warn if gravity is off both with the rig's rotation undone and without, since either alone can mislead."""
    levels = np.linalg.norm(block_means(imu.t_ns, imu.accel_m_s2, _BLOCK_S), axis=1)
    plain = float(levels.mean()) / accel_scale / GRAVITY_M_S2 - 1.0  # the median reads 2 % low on a walk
    if abs(plain) < _TOLERANCE:
        return []
    error = _mean_force_m_s2(imu) / accel_scale / GRAVITY_M_S2 - 1.0
    if abs(error) < _TOLERANCE or error * plain < 0:
        return []
    if abs(error) > abs(plain) + _TOLERANCE:  # more than motion explains, so the gyro is in doubt
        error = plain
    evidence = f"{origin}: gravity measures {GRAVITY_M_S2 * (1 + error):.2f} m/s², {error:+.0%} from {GRAVITY_M_S2}."
    fix = "A run estimates the accelerometer's scale if the motion shows it; otherwise distances may be off by as much."
    return [Finding("accel_scale", evidence, fix)]


def _mean_force_m_s2(imu: ImuSamples) -> float:
    gyro, accel = (block_means(imu.t_ns, xyz, _BIN_S) for xyz in (imu.gyro_rad_s, imu.accel_m_s2))
    bins = min(_WINDOW_BINS, len(gyro))
    windows = len(gyro) // bins
    R_start_imu, total = np.tile(np.eye(3), (windows, 1, 1)), np.zeros((windows, 3))
    for k in range(bins):
        half_turn = rotations.exp(gyro[k::bins][:windows] * _BIN_S / 2)
        total += np.einsum("nij,nj->ni", R_start_imu @ half_turn, accel[k::bins][:windows])
        R_start_imu = R_start_imu @ half_turn @ half_turn
    # A vehicle's bend lasts too long to average out, but its force is square to the axis of the turn.
    turn, level = rotations.log(R_start_imu), np.linalg.norm(total, axis=1)
    turn_rad = np.linalg.norm(turn, axis=1)
    along = np.abs(np.sum(total * turn, axis=1)) / np.maximum(turn_rad, 1e-9)
    swept_rad = _BIN_S * np.linalg.norm(gyro[: windows * bins], axis=1).reshape(windows, bins).sum(axis=1)
    is_bend = (turn_rad > np.maximum(_BEND_RAD, _STEADY * swept_rad)) & (along > _UPRIGHT * level)
    return float(np.median(np.where(is_bend, along, level))) / bins
