"""A first trajectory from features whose distance is measured. It needs no acceleration, and no parallax."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle.bundle import Bundle
from ct_sfm_ros.bundle.keyframes import ENOUGH_TRACKS, span_of
from ct_sfm_ros.bundle.priors import Belief
from ct_sfm_ros.bundle.ranges import inverse_ranges
from ct_sfm_ros.frontend.gyro import GyroPath
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.live.start.first_bundle import bundle_along
from ct_sfm_ros.results import Poses
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver import rig
from ct_sfm_ros.spline.knots import SAMPLE_NS, sample_times_ns

_ROUNDS = 3


def start_from_ranges(
    keyframes: Sequence[Tracks], imu: ImuSamples, belief: Belief, settings: Settings
) -> Bundle | None:
    """Return a solved bundle, if each keyframe but the last has enough such features."""
    calibration = belief.calibration
    t_ns = sample_times_ns(*span_of(keyframes, calibration))
    near = imu.between(t_ns[0] - SAMPLE_NS, t_ns[-1] + 1)
    own, links = calibration.cameras[keyframes[0].camera], []
    for before, after in pairwise(keyframes):
        inverse_range = inverse_ranges(before, before, calibration)
        known = np.flatnonzero(inverse_range)
        _, then, now = np.intersect1d(before.ids[known], after.ids, return_indices=True)
        if len(then) < ENOUGH_TRACKS:
            return None
        links.append((before[known[then]], after[now], inverse_range[known[then]]))
    bias_rad_s = np.zeros(3)
    for _ in range(2):  # the first round finds the gyro's bias
        path = GyroPath(near, bias_rad_s)
        steps = np.array(
            [_step(_rays(a, own, path), _rays(b, own, path), inverse_range) for a, b, inverse_range in links]
        )
        bias_rad_s = bias_rad_s - steps[:, 3:].sum(axis=0) @ path.rotation(t_ns).mean(axis=0) / (1e-9 * np.ptp(t_ns))
    places_m = np.cumsum([np.zeros(3), *steps[:, :3]], axis=0)
    frames_ns = rig.first_rows_ns(own, np.array([frame.stamp_ns for frame in keyframes]))
    R = path.rotation(t_ns)
    p = np.column_stack([np.interp(t_ns - t_ns[0], frames_ns - t_ns[0], axis) for axis in places_m.T])
    level = rotations.levelling(rotations.rotate(path.rotation(near.t_ns), near.accel_m_s2).mean(axis=0))
    T = rotations.rigid(level @ R, (p - R @ rig.mount_of(own)[:3, 3]) @ level.T)
    bundle = bundle_along(Poses(t_ns, T), bias_rad_s, keyframes, imu, belief, settings)
    bundle.adjust(10, tolerance=1e-3)
    return bundle


def _rays(view: Tracks, own: Calibration, path: GyroPath) -> Array:
    R = path.rotation(rig.row_times_ns(own, view.stamp_ns, view.uv_px[:, 1])) @ rig.mount_of(own)[:3, :3]
    return rotations.rotate(R, np.nan_to_num(own.camera.unproject(view.uv_px)))


def _step(before: Array, after: Array, inverse_range: Array) -> Array:
    """Return the travel, and the small turn of `after`, that make it parallel to `before - inverse_range * travel`."""
    across = rotations.hat(after)
    rows = np.concatenate([inverse_range[:, None, None] * across, -rotations.hat(before) @ across], axis=2)
    wanted, weight = np.cross(after, before), np.ones((len(rows), 1))
    for _ in range(_ROUNDS):
        step = np.linalg.lstsq((weight[..., None] * rows).reshape(-1, 6), (weight * wanted).ravel(), rcond=None)[0]
        errors = np.linalg.norm(rows @ step - wanted, axis=1, keepdims=True)
        weight = 1.0 / np.hypot(errors, 2.0 * np.median(errors) + 1e-9)
    return step
