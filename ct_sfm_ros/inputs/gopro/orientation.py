"""The picture's rotation from CORI and IORI, which a GoPro stores for each frame, with w first.

Both are in the camera's axes. CORI is R_body_start, and IORI is R_picture_body.
"""

from collections.abc import Sequence

import numpy as np

from ct_sfm_ros.arrays import Array, integral
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.inputs.gopro.nominal import R_CAM_IMU
from ct_sfm_ros.inputs.gopro.timing import Batch, sample_times_s
from ct_sfm_ros.sensors import ImuSamples, PictureLog

_LAGS_S = np.arange(-0.02, 0.06, 0.001)  # from a frame's stamp to the instant that its quaternions are for
_MOST_STEPS, _FEWEST_STEPS = 5000, 10
_MISFIT, _NOISE_RAD = 0.3, 5e-4  # of CORI's step from frame to frame: a share of it, and a floor
_COVERED, _GAP_STEPS = 0.9, 3.5


def picture_log(
    cori: Sequence[Batch], iori: Sequence[Batch], origin_s: float | None, imu: ImuSamples, findings: list[Finding]
) -> PictureLog | None:
    """Return the log in the IMU's axes and on its clock; None, and say why, unless CORI follows the gyro."""
    (t_s, body), (turn_s, turn) = (_rotations(batches, origin_s) for batches in (cori, iori))
    _, rows, turn_rows = np.intersect1d(np.rint(t_s * 1e3), np.rint(turn_s * 1e3), return_indices=True)
    t_s, body, turn = t_s[rows], body[rows], turn[turn_rows]
    steps_s, imu_s = np.diff(t_s), imu.t_ns * 1e-9
    covered_s = steps_s[steps_s < _GAP_STEPS * np.median(steps_s)].sum() if len(steps_s) >= _FEWEST_STEPS else 0.0
    if covered_s < _COVERED * np.ptp(imu_s):
        findings.append(_unfit(f"covers only {covered_s:.1f} s of {np.ptp(imu_s):.1f} s"))
        return None
    chosen = np.arange(0, len(steps_s), len(steps_s) // _MOST_STEPS + 1)
    ends_s, steps_rad = (
        t_s[np.array([chosen, chosen + 1])],
        rotations.log(body[chosen] @ body[chosen + 1].swapaxes(1, 2)),
    )
    angles_rad = integral(imu.gyro_rad_s, imu_s).T.copy()
    mounts = [rotations.about_z(0.5 * np.pi * k) @ R_CAM_IMU for k in range(4)]  # it may store its image turned
    misfits_rad = np.empty((len(_LAGS_S), len(mounts)))
    for row, lag_s in zip(misfits_rad, _LAGS_S, strict=True):
        felt_rad = np.column_stack([np.diff(np.interp(ends_s + lag_s, imu_s, a), axis=0)[0] for a in angles_rad])
        row[:] = [_spread(steps_rad @ R - felt_rad) for R in mounts]
    lag, mount = np.unravel_index(misfits_rad.argmin(), misfits_rad.shape)
    if misfits_rad[lag, mount] > _NOISE_RAD + _MISFIT * _spread(steps_rad):
        findings.append(_unfit(f"misses the gyro by {np.degrees(misfits_rad[lag, mount]):.2f} degrees a frame"))
        return None
    R, lag_s = mounts[mount], float(_LAGS_S[lag])
    R_start_steady, R_imu_steady = (R.T @ each.swapaxes(1, 2) @ R for each in (turn @ body, turn))
    return PictureLog(np.rint((t_s + lag_s) * 1e9).astype(np.int64), R_start_steady, R_imu_steady, R, lag_s)


def _unfit(evidence: str) -> Finding:
    return Finding("picture_log", f"The camera's log of its stabilisation {evidence}, so it is not used.")


def _rotations(batches: Sequence[Batch], origin_s: float | None) -> tuple[Array, Array]:
    """Return times and rotations, but for those that the camera left empty."""
    wxyz, t_s = np.concatenate([batch.values for batch in batches]), sample_times_s(batches, origin_s)
    is_sound = (np.abs(np.linalg.norm(wxyz, axis=1) - 1.0) < 0.01) & (np.abs(t_s) < 1e9)
    return t_s[is_sound], rotations.from_xyzw(np.roll(wxyz[is_sound], -1, axis=1))


def _spread(vectors: Array) -> float:
    """Return the typical distance from the middle, which leaves a gyro's bias out."""
    return float(np.mean(np.linalg.norm(vectors - vectors.mean(axis=0), axis=1)))
