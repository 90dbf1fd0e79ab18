"""Whether the accelerometer's integral points the way that the images show the camera to travel."""

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.turns.gyro_fit import GyroFit
from ct_sfm_ros.frontend.gyro import GyroPath
from ct_sfm_ros.sensors import ImuSamples

_WINDOW_NS = 6 * 10**9  # long enough for a turn, short enough to integrate over
FEWEST_PAIRS = 25
_BIAS_WEIGHT = 0.3  # an error in velocity of 0.03 m/s against a bias of 0.1 m/s^2
_AS_LOGGED = np.eye(3)[None]


def velocity_sums(
    fit: GyroFit, imu: ImuSamples, R_cam_imu: Array, axes: Array = _AS_LOGGED, most_windows: int | None = None
) -> Array:
    """Return three sums of the velocity (windows, 3, candidates): across the travel², along it², and along it.

    Candidates are mounts (c, 3, 3), or as many `axes`, which take the accelerometer's channels to the gyro's axes.
    """
    moving = fit.pairs.travelling
    t_ns = fit.rig.times_ns(fit.pairs.stamps_ns[moving, 0] + np.diff(fit.pairs.stamps_ns[moving])[:, 0] // 2)
    travel_imu, window_of = fit.travel_cam[moving] @ R_cam_imu, (t_ns - t_ns[:1]) // _WINDOW_NS
    windows = [inside for window in np.unique(window_of) if (inside := window_of == window).sum() >= FEWEST_PAIRS]
    windows = windows[:: -(-len(windows) // most_windows) or 1] if most_windows else windows
    imu = ImuSamples(imu.t_ns, imu.gyro_rad_s / fit.rig.gain - fit.rig.bias_rad_s, imu.accel_m_s2)
    sums = [_sums(t_ns[inside], travel_imu[:, inside], imu, axes) for inside in windows]
    return np.reshape(sums, (len(windows), 3, max(len(R_cam_imu), len(axes))))


def _sums(t_ns: Array, travel_imu: Array, imu: ImuSamples, axes: Array) -> Array:
    """The velocity at the start, gravity and the accelerometer's bias are fitted."""
    imu = imu.between(t_ns[0] - 10**8, t_ns[-1] + 10**8)
    R_start_imu = GyroPath(imu).rotation(imu.t_ns)
    steps_s = np.gradient((imu.t_ns - imu.t_ns[0]) * 1e-9)[:, None, None]
    at = imu.t_ns.searchsorted(t_ns)
    by_channel = np.cumsum((R_start_imu * steps_s)[..., None] * imu.accel_m_s2[:, None, None], axis=0)[at]
    gained = np.einsum("nijk,cjk->cni", by_channel, axes)[..., None]
    by_gravity = np.cumsum(steps_s, axis=0)[at] * np.eye(3)
    by_bias = -np.cumsum(R_start_imu * steps_s, axis=0)[at]
    fitted = np.concatenate([np.broadcast_to(np.eye(3), by_bias.shape), by_gravity, by_bias], axis=2)
    terms = np.concatenate([np.broadcast_to(fitted, (len(axes), *fitted.shape)), gained], axis=3)

    travel = R_start_imu[at] @ travel_imu[..., None]
    along = travel.swapaxes(2, 3) @ terms
    across = terms - travel * along
    weights, rows = np.ones(across.shape[:2]), across.reshape(len(across), -1, across.shape[-1])
    for _ in range(3):
        H = ((weights[..., None, None] * across).reshape(rows.shape).swapaxes(1, 2) @ rows) + np.diag(
            [1e-9] * 6 + [_BIAS_WEIGHT**2] * 3 + [0]
        )
        unknowns = np.concatenate([-np.linalg.solve(H[:, :9, :9], H[:, :9, 9:]), np.ones((len(H), 1, 1))], axis=1)
        errors = np.linalg.norm(across @ unknowns[:, None], axis=(2, 3))
        weights = 1.0 / (1.0 + (errors / (2.0 * np.median(errors, axis=1, keepdims=True) + 1e-9)) ** 2)
    speeds = (along @ unknowns[:, None])[..., 0, 0]
    bias_cost = _BIAS_WEIGHT**2 * (unknowns[:, 6:9, 0] ** 2).sum(axis=1)
    return np.stack(
        [(weights * errors**2).sum(axis=1) + bias_cost, (weights * speeds**2).sum(axis=1), speeds.sum(axis=1)]
    )
