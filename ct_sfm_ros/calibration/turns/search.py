"""Find the rig that explains the images: near the given one if that will do, else anywhere."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.turns.correlation import FEWEST_PAIRS, Peak
from ct_sfm_ros.calibration.turns.gyro_fit import GyroFit, fit_gyro
from ct_sfm_ros.calibration.turns.gyro_log import GyroLog
from ct_sfm_ros.calibration.turns.pairs import Pairs
from ct_sfm_ros.calibration.turns.rig import OFFSET, Alignment, stated_rig
from ct_sfm_ros.geometry.image_rotation import nearest_rotation
from ct_sfm_ros.sensors import Calibration

_NEAR_DEG = 15.0
_RIVAL_MISFIT = 1.15  # times the best
_MIRROR_MISFIT = 0.8  # times the unmirrored


def fit_given(pairs: Pairs, gyro: GyroLog, given: Calibration) -> GyroFit | None:
    """Refine the given mount and offset. None if either is absent, or the gyro does not cover the images."""
    if given.T_cam_imu is None or given.time_offset_s is None:
        return None
    return fit_gyro(pairs, gyro, stated_rig(given, pairs.middle_ns), given.noise)


def search(pairs: Pairs, gyro: GyroLog, given: Calibration, peaks: list[Peak]) -> list[GyroFit]:
    """Return the best fit at any of the peaks, followed by those at other offsets that are about as good."""
    fits = [fit_peak(pairs, gyro, given, peak) for peak in peaks]
    found = [fit for fit in fits if fit and fit.explains and fit.correlates]
    if given.time_offset_s is None and not any(abs(fit.rig.middle_offset_s) < 0.1 for fit in found):
        # Near a wall the images' own rates can mislead the correlation, and a shared clock is the common case.
        shared = fit_given(pairs, gyro, replace(given, time_offset_s=0.0))
        found += [shared] if shared and shared.explains and agrees(shared, given) else []
    found.sort(key=lambda fit: fit.misfit)
    found = [fit for fit in found if fit.misfit <= _RIVAL_MISFIT * found[0].misfit]
    distinct: list[GyroFit] = []
    for fit in [fit for fit in found if agrees(fit, given)] or found:
        if all(_apart(fit, other) for other in distinct):
            distinct.append(fit)
    return distinct


def agrees(fit: GyroFit, given: Calibration) -> bool:
    """Tell whether a fit has about the gyro's nominal gain and, if one is given, about that mount."""
    turned_deg = 0.0 if given.T_cam_imu is None else fit.angle_to_deg(given.T_cam_imu[:3, :3])
    return 0.8 < fit.rig.gain < 1.25 and turned_deg < _NEAR_DEG


def _apart(one: GyroFit, other: GyroFit) -> bool:
    gap_s = abs(one.rig.middle_offset_s - other.rig.middle_offset_s)
    return bool(gap_s > 0.02 + 3.0 * min(one.sigma[OFFSET], other.sigma[OFFSET], 0.02))


def fit_peak(pairs: Pairs, gyro: GyroLog, given: Calibration, peak: Peak) -> GyroFit | None:
    timing = Alignment(np.eye(3), peak.offset_s, given.readout_s or 0.0, peak.clock_drift, pairs.middle_ns)
    start_s, end_s = gyro.seconds(timing.times_ns(pairs.stamps_ns)).T
    covered = gyro.covers(start_s, end_s)
    if covered.sum() < FEWEST_PAIRS:
        return None
    rates = pairs.rate_cam_rad_s[covered], gyro.mean_rate(start_s, end_s)[covered], pairs.trust[covered]
    (plain, plain_error), (mirrored, mirrored_error) = (_align(timing, *rates, given, sign) for sign in (1.0, -1.0))
    fit = fit_gyro(pairs, gyro, plain, given.noise)
    if fit and mirrored_error < plain_error:
        other = fit_gyro(pairs, gyro, mirrored, given.noise)
        if other and other.misfit < _MIRROR_MISFIT * fit.misfit:
            return other
    return fit


def _align(
    timing: Alignment, image: Array, gyro: Array, trust: Array, given: Calibration, sign: float
) -> tuple[Alignment, float]:
    """Return the rotation, gain of that sign and bias that carry gyro rates onto image rates, and the error left."""
    weights = trust
    for _ in range(4):
        x, g = (rates - np.average(rates, axis=0, weights=weights) for rates in (image, sign * gyro))
        products = (x * weights[:, None]).T @ g
        # Turns about one axis leave the rotation about it open: the given mount then decides.
        nudge = 0.0 if given.T_cam_imu is None else 1e-3 * np.linalg.norm(products) * given.T_cam_imu[:3, :3]
        R_cam_imu = nearest_rotation(products + nudge)
        gain = (weights @ (g**2).sum(axis=1) + 1e-12) / (abs((products * R_cam_imu).sum()) + 1e-12)
        errors = np.linalg.norm(x - g @ R_cam_imu.T / gain, axis=1)
        weights = trust / (1.0 + (errors / (2.0 * np.median(errors) + 1e-9)) ** 2)
    gain = sign * (1.0 if 0.7 < gain < 1.4 else float(gain))
    bias_rad_s = np.median(gyro / gain - image @ R_cam_imu, axis=0)
    return replace(timing, R_cam_imu=R_cam_imu, gain=gain, bias_rad_s=bias_rad_s), float(errors.mean())
