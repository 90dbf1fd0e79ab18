"""What kind of rig it is, so as to wait and ask for a motion that it can make."""

import re

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.case import Case
from ct_sfm_ros.calibration.evidence import Evidence
from ct_sfm_ros.sensors import ImuSamples

NO_LENS = (
    "There is no lens calibration, and the motion does not show one. Turn the rig back and forth about all three axes, "
    "by 20 degrees or more, in view of something textured; or give a lens file."
)
_DRIVE = "Drive through a few bends, at a changing speed"
_TURNING_RAD_S, _FLAT_SHARE, _STEP_NS = 0.05, 0.3, 500_000_000
_FLAT_TURN_DEG = 60.0


def is_grounded(evidence: Evidence, case: Case) -> bool:
    """Tell whether the rig is a ground vehicle: it has wheels, or turns about the vertical alone."""
    imu = evidence.imu_under(case.calibration)
    if evidence.wheels is not None or len(imu) < 2:
        return evidence.wheels is not None or case.is_grounded
    rates, up = _rates(imu), imu.accel_m_s2.mean(axis=0) / (np.linalg.norm(imu.accel_m_s2.mean(axis=0)) + 1e-9)
    whole, tilting = (float(np.linalg.norm(part.std(axis=0))) for part in (rates, np.cross(rates, up)))
    return tilting < _FLAT_SHARE * whole if whole > _TURNING_RAD_S else case.is_grounded


def lacks_turns(evidence: Evidence, case: Case) -> bool:
    """In a vehicle's first faint bends, travel passes for turning and would give a wrong lens or mounting."""
    given = case.calibration
    if evidence.is_whole or (given.has_lens and given.T_cam_imu is not None) or not is_grounded(evidence, case):
        return False
    imu = evidence.imu_under(given)
    return len(imu) < 2 or np.degrees(np.linalg.norm(_rates(imu), axis=1).sum()) * _STEP_NS * 1e-9 < _FLAT_TURN_DEG


def _rates(imu: ImuSamples) -> Array:
    """Return the gyro's readings without the vibration."""
    return np.array(
        [part.mean(axis=0) for part in np.array_split(imu.gyro_rad_s, min(np.ptp(imu.t_ns) // _STEP_NS + 1, len(imu)))]
    )


def for_vehicles(message: str) -> str:
    return re.sub(r"Turn the rig back and forth about [^.]*?(?=, in view)", _DRIVE, message)
