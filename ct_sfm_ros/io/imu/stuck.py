"""Stretches in which a driver repeats one reading under fresh stamps, as when it has lost its sensor."""

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.sensors import ImuSamples

_SHORTEST_NS = 100_000_000  # a slow sensor that is polled quickly repeats itself for less
_EVIDENCE = 24  # samples before the stretch
_NOISY_REVERSALS = 0.2  # share of the steps; white noise reverses in two of three, smooth motion hardly ever


def without_stuck(imu: ImuSamples, origin: str, warnings: list[str]) -> ImuSamples:
    """Turn such stretches into gaps, which the images can bridge; believed, they would bend the path."""
    values = np.hstack((imu.gyro_rad_s, imu.accel_m_s2))
    repeats = np.r_[False, (values[1:] == values[:-1]).all(axis=1), False]
    runs = np.flatnonzero(np.diff(repeats)).reshape(-1, 2)  # the first and last row that hold each reading
    runs = runs[(imu.t_ns[runs[:, 1]] - imu.t_ns[runs[:, 0]] >= _SHORTEST_NS) & (runs[:, 0] > _EVIDENCE)]
    stuck = [(first, last) for first, last in runs if _is_noisy(values[first - _EVIDENCE : first])]
    if not stuck:
        return imu
    kept = np.ones(len(imu), bool)
    for first, last in stuck:
        kept[first : last + 1] = False
    warnings.append(
        f"{origin}: {len(imu) - kept.sum()} IMU samples were stuck at one reading, first at "
        f"{imu.t_ns[stuck[0][0]] / 1e9:.2f} s, and were dropped. Check the sensor's wiring and its driver."
    )
    return imu[kept]


def _is_noisy(values: Array) -> bool:
    """Tell a sensor that never repeats itself from a coarse or a simulated one, which does so at rest."""
    steps = np.diff(values, axis=0)
    return bool(steps.any(axis=1).all() and np.mean(steps[1:] * steps[:-1] < 0) > _NOISY_REVERSALS)
