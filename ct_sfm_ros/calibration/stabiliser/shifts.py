"""An optical stabiliser. The picture nearly follows the gyro, but pans and tilts a little by itself."""

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.turns.gyro_fit import GyroFit
from ct_sfm_ros.frontend.gyro import GyroPath
from ct_sfm_ros.geometry import epipolar, rotations
from ct_sfm_ros.sensors import ImuSamples

_FEWEST_PAIRS, _PAIRS, _ROUNDS = 30, 120, 3
_STEP_NS = 5_000_000
_REACH_RAD, _NEGLIGIBLE_RAD = 0.01, 1e-5
_BETTER = np.array([0.85, 0.94])  # than rolls, and than uneven stamps


def lens_shifts(fit: GyroFit, imu: ImuSamples) -> bool:
    """Tell whether pans and tilts together explain the images better than rolls or uneven stamps would."""
    if fit.lively.sum() < _FEWEST_PAIRS or not fit.correlates:
        return False
    errors_rad = _errors_rad(fit, imu)
    return bool((errors_rad[0] + _NEGLIGIBLE_RAD < _BETTER * errors_rad[1:]).all())


def _errors_rad(fit: GyroFit, imu: ImuSamples) -> Array:
    """Return the typical epipolar error if the picture may shift, if it may roll, and if its stamps may jitter."""
    rows = np.flatnonzero(fit.lively)
    rows, rig = rows[:: len(rows) // _PAIRS + 1], fit.rig
    pairs, direction = fit.pairs[rows], fit.travel_cam[rows]
    t_ns = rig.times_ns(pairs.stamps_ns)[..., None] + ((pairs.rows - 0.5) * rig.readout_s * 1e9).astype(np.int64)
    imu = imu.between(t_ns.min() - 10**8, t_ns.max() + 10**8)
    path = GyroPath(
        ImuSamples(imu.t_ns, (imu.gyro_rad_s / rig.gain - rig.bias_rad_s) @ rig.R_cam_imu.T, imu.accel_m_s2)
    )
    R_halfway_start = path.rotation(t_ns[:, 0, 0] + (t_ns[:, 1, 0] - t_ns[:, 0, 0]) // 2).swapaxes(1, 2)
    a, b = rotations.rotate(R_halfway_start[:, None, None] @ path.rotation(t_ns), pairs.bearings).swapaxes(0, 1)
    # Each pair gets turns of its own: two about each axis, since they change from the top row to the bottom.
    down = pairs.rows[:, 1, :, None, None] - 0.5
    tilt, pan, roll = (axis[:, None] * down ** np.arange(2) for axis in np.eye(3))
    rates = rotations.log(path.rotation(t_ns - _STEP_NS).swapaxes(-1, -2) @ path.rotation(t_ns + _STEP_NS))
    jitter = rates.transpose(0, 2, 3, 1)  # of each frame's stamp
    freedoms = np.concatenate([tilt, pan], axis=3), roll, jitter / (np.abs(jitter).mean() + 1e-12)
    return np.array([_error_rad(a, b, pairs.valid, direction, by_unknown) for by_unknown in freedoms])


def _error_rad(a: Array, b: Array, valid: Array, direction: Array, by_unknown: Array) -> float:
    """`by_unknown` (p, k, 3, n) is how each pair's own unknowns turn its second bearings."""
    unknowns = by_unknown.shape[3]
    prior = np.diag([1.0] * 3 + [_REACH_RAD**-2] * unknowns)
    for _ in range(_ROUNDS):
        planes = epipolar.linearise(a, b, direction)
        slopes = np.concatenate([planes.by_direction, np.einsum("pki,pkin->pkn", planes.by_turn_b, by_unknown)], axis=2)
        weights = epipolar.robust_weights(planes.error_rad, valid, epipolar.median_size(planes.error_rad, valid))
        H, g = epipolar.normal_equations(slopes, planes.error_rad, weights)
        step = -np.linalg.solve(H + prior, g[..., None])[..., 0]
        direction = epipolar.unit(direction + step[:, :3])
        b = epipolar.unit(b + np.cross(np.einsum("pkin,pn->pki", by_unknown, step[:, 3:]), b))
    errors_rad, count = epipolar.median_size(epipolar.linearise(a, b, direction).error_rad, valid), valid.sum(axis=1)
    return float(np.median(errors_rad * count / (count - 2 - unknowns)))  # as much as fitting noise takes off a median
