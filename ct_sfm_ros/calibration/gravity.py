"""Whether the accelerometer is so far out of scale that it must be estimated, asked for or not."""

import numpy as np

from ct_sfm_ros.frontend.gyro import GyroPath
from ct_sfm_ros.sensors import Calibration, ImuSamples

_TOLERANCE = 0.04  # biases alone reach 0.02
_WINDOW_NS = 3 * 10**9  # long enough for motion to average out, short enough for a biased gyro
_MOST_WINDOWS = 12


def is_out_of_scale(imu: ImuSamples, calibration: Calibration) -> bool:
    """Tell whether gravity is off both with the rig's rotation undone and without, since either alone can mislead."""
    span_ns = int(imu.t_ns[-1] - imu.t_ns[0])
    count = min(max(span_ns // _WINDOW_NS, 1), _MOST_WINDOWS)
    starts_ns = (int(imu.t_ns[0]) + k * span_ns // count for k in range(count))
    windows = [window for start in starts_ns if len(window := imu.between(start, start + _WINDOW_NS)) >= 24]
    if not windows:
        return False
    blocks = [block.mean(axis=0) for window in windows for block in np.array_split(window.accel_m_s2, 12)]
    expected_m_s2 = calibration.accel_scale * calibration.gravity_m_s2
    plain = np.mean(np.linalg.norm(blocks, axis=1)) / expected_m_s2 - 1.0
    if abs(plain) < 0.5 * _TOLERANCE:  # a walk makes this figure read up to 2 % low
        return False
    forces = [np.einsum("nij,nj->i", GyroPath(w).rotation(w.t_ns), w.accel_m_s2) / len(w) for w in windows]
    unturned = np.median(np.linalg.norm(forces, axis=1)) / expected_m_s2 - 1.0
    return bool(unturned * np.sign(plain) > _TOLERANCE)
