"""Whether the rig stands still between keyframes."""

from collections.abc import Sequence

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle.keyframes import ENOUGH_TRACKS, shared_pixels
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.solver import rig

REST_NS = 350_000_000  # how long nothing may have moved
_REST_FLOW_RAD, _REST_JITTER_RAD = 1e-3, 4e-3
_REST_QUANTILE = 0.7  # above the share of a bonnet in view, and leaving room for a passer-by
_REST_TURN_RAD, _REST_SPEED_M_S = 3e-3, 0.012


def _image_is_still(then_px: Array, now_px: Array, camera: Camera) -> bool:
    """Single tracks jitter by more than a slow motion moves them, so each quarter of the image is judged as one."""
    flow_rad = (now_px - then_px) / camera.fx
    lengths = np.sort(np.linalg.norm(flow_rad, axis=1))
    if len(lengths) < ENOUGH_TRACKS or lengths[int(_REST_QUANTILE * len(lengths))] > _REST_JITTER_RAD:
        return False
    quarter = (now_px > np.median(now_px, axis=0)) @ (1, 2)
    common = [np.linalg.norm(np.median(flow_rad[quarter == k], axis=0)) for k in np.unique(quarter)]
    return bool(sum(flow > _REST_FLOW_RAD for flow in common) <= len(common) // 4)


def rest_span_ns(keyframes: Sequence[Tracks], imu: ImuSamples, calibration: Calibration) -> tuple[int, int] | None:
    """Return the time up to the last keyframe in which neither the image nor the IMU moved, if there is one."""
    now = keyframes[-1]
    before = next((frame for frame in reversed(keyframes) if now.stamp_ns - frame.stamp_ns >= REST_NS), None)
    if before is None:
        return None
    if not _image_is_still(*shared_pixels(before, now), calibration.camera):
        return None
    start_ns, end_ns = (
        rig.frame_span_ns(calibration, before.stamp_ns)[1],
        rig.frame_span_ns(calibration, now.stamp_ns)[0],
    )
    samples = imu.between(start_ns, end_ns)
    if len(samples) < 5:
        return None
    # Integrated, an idling motor's hum vanishes and real motion does not. The mean may be a bias.
    step_s = (end_ns - start_ns) * 1e-9 / len(samples)
    turn_rad, speed_m_s = (
        step_s * np.abs(np.cumsum(signal - signal.mean(axis=0), axis=0)).max()
        for signal in (samples.gyro_rad_s, samples.accel_m_s2)
    )
    return (start_ns, end_ns) if turn_rad < _REST_TURN_RAD and speed_m_s < _REST_SPEED_M_S else None
