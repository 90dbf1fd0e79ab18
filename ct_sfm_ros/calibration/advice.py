"""Asking for a motion that the rig can make."""

import re

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.sensors import ImuSamples

_TURNING_RAD_S, _FLAT_SHARE, _STEPS = 0.05, 0.3, 24
_DRIVE = "Drive through a few bends, at a changing speed"


def turns_on_the_flat(imu: ImuSamples, so_far: bool = False) -> bool:
    """Tell whether the rig is a ground vehicle: it has wheels, or turns about the vertical alone."""
    if imu.wheels is not None or len(imu) < _STEPS:
        return imu.wheels is not None or so_far
    rates, up = _rates(imu), imu.accel_m_s2.mean(axis=0) / (np.linalg.norm(imu.accel_m_s2.mean(axis=0)) + 1e-9)
    whole, tilting = (float(np.linalg.norm(part.std(axis=0))) for part in (rates, np.cross(rates, up)))
    return tilting < _FLAT_SHARE * whole if whole > _TURNING_RAD_S else so_far


def turned_deg(imu: ImuSamples) -> float:
    """Return all turns added up, to either side."""
    if len(imu) < _STEPS:
        return 0.0
    return float(np.degrees(np.linalg.norm(_rates(imu), axis=1).mean()) * np.ptp(imu.t_ns) * 1e-9)


def _rates(imu: ImuSamples) -> Array:
    """Return the gyro's readings without the vibration."""
    return np.array([part.mean(axis=0) for part in np.array_split(imu.gyro_rad_s, _STEPS)])


def for_vehicles(message: str) -> str:
    return re.sub(r"Turn the rig back and forth about [^.]*?(?=, in view)", _DRIVE, message)
