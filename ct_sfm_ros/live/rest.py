"""Whether the rig stands still between keyframes."""

from collections.abc import Sequence

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle.keyframes import ENOUGH_TRACKS, shared_pixels
from ct_sfm_ros.frontend.gyro import unrest
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.solver import rig

REST_NS = 350_000_000  # how long nothing may have moved
_REST_FLOW_RAD, _REST_JITTER_RAD = 1e-3, 4e-3
_REST_QUANTILE = 0.7  # above the share of a bonnet in view, and leaving room for a passer-by
_SHAKE_M, _SHAKE_RAD = 0.002, 0.012  # how far a parked rig gives way
_PLENTY = 30  # tracks, with which the first camera is the judge
_KNOCK = 10.0  # times the unrest at rest


def _image_is_still(then_px: Array, now_px: Array, camera: Camera) -> bool:
    """Single tracks jitter by more than a slow motion moves them, so each quarter of the image is judged as one."""
    flow_rad = (now_px - then_px) / camera.fx
    if len(flow_rad) < ENOUGH_TRACKS or _usual_length(flow_rad) > _REST_JITTER_RAD:
        return False
    quarter = (now_px > np.median(now_px, axis=0)) @ (1, 2)
    common = [np.linalg.norm(np.median(flow_rad[quarter == k], axis=0)) for k in np.unique(quarter)]
    return bool(sum(flow > _REST_FLOW_RAD for flow in common) <= len(common) // 4)


def _stays_in_place(then_px: Array, now_px: Array, camera: Camera, inverse_depth: float) -> bool:
    """Tell whether the flow would amount to next to no travel, even if none of it came from turning."""
    most_px = min(_SHAKE_M * inverse_depth, _SHAKE_RAD) * camera.fx
    return len(now_px) >= ENOUGH_TRACKS and _usual_length(now_px - then_px) < most_px


def _usual_length(flow: Array) -> float:
    return float(np.sort(np.hypot(*flow.T))[int(_REST_QUANTILE * len(flow))])


def rest_span_ns(
    keyframes: Sequence[Tracks], imu: ImuSamples, calibration: Calibration, inverse_depth: float = 0.0
) -> tuple[int, int] | None:
    """Return the time up to the last keyframe in which neither the image nor the IMU moved, if there is one.

    Given the scene's inverse depth, a rig that is only shaken where it stands, as by a knock, is at rest too.
    """
    now = max(keyframes[-1].views, key=lambda view: (len(view) >= _PLENTY, -view.camera))
    earlier = (frame.view(now.camera) for frame in reversed(keyframes))
    before = next((view for view in earlier if view is not None and now.stamp_ns - view.stamp_ns >= REST_NS), None)
    if before is None:
        return None
    calibration = (calibration, *calibration.more_cameras)[now.camera]
    pixels = shared_pixels(before, now)
    is_in_place = _stays_in_place(*pixels, calibration.camera, inverse_depth)
    if not is_in_place and not _image_is_still(*pixels, calibration.camera):
        return None
    start_ns, end_ns = (
        rig.frame_span_ns(calibration, before.stamp_ns)[1],
        rig.frame_span_ns(calibration, now.stamp_ns)[0],
    )
    samples, most_unrest = imu.between(start_ns, end_ns), _KNOCK if is_in_place else 1.0
    return (start_ns, end_ns) if len(samples) >= 5 and unrest(samples).max() < most_unrest else None
