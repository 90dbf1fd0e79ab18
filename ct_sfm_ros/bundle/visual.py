"""A path from the images alone, for a picture whose turns the gyro does not know. Its unit of length is arbitrary."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle import weights
from ct_sfm_ros.bundle.bundle import Bundle
from ct_sfm_ros.bundle.depth import USUAL_INVERSE_DEPTH
from ct_sfm_ros.bundle.health import OUTLIER_LIMIT
from ct_sfm_ros.bundle.keyframes import shared_pixels, span_of
from ct_sfm_ros.bundle.priors import Belief, set_prior
from ct_sfm_ros.bundle.structure import Structure
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.geometry.image_rotation import image_rotation
from ct_sfm_ros.sensors import Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver import levenberg, rig
from ct_sfm_ros.solver.parameters import Parameters
from ct_sfm_ros.solver.problem import WeightedImu
from ct_sfm_ros.spline.knots import Knots, sample_times_ns
from ct_sfm_ros.spline.spline import Spline

_FEATURES = 48
_KEYFRAMES_A_KNOT = 1.5  # with no IMU, nothing else holds the spline
_POSITION_SPACING_S = 0.1
_TRACK_SPAN_NS = 3 * 10**9
_GAUGE = np.repeat([1e-3, 1e-3, 0.5], 3)  # the first pose, and loosely the first velocity for the unit of length
_ROUGH_LIMIT = 10.0
_NO_IMU = WeightedImu(np.empty(0, np.int64), np.empty((0, 6)), np.empty((0, 6)))


def visual_path(keyframes: Sequence[Tracks], belief: Belief, settings: Settings, iterations: int) -> Bundle:
    """Solve for the camera's own poses, on its own clock. Each keyframe must share tracks with the next."""
    calibration = replace(belief.calibration, T_cam_imu=np.eye(4), time_offset_s=0.0, clock_drift=0.0, stabiliser=None)
    stamps_ns = np.array([frame.stamp_ns for frame in keyframes])
    middles_ns = rig.row_times_ns(calibration, stamps_ns, np.array(0.5 * calibration.camera.height))
    t_ns, T = sample_times_ns(*span_of(keyframes, calibration)), _chained(keyframes, calibration.camera)
    spacing_s = _KEYFRAMES_A_KNOT * float(np.median(np.diff(stamps_ns))) * 1e-9
    T = rotations.interpolated(T, middles_ns, t_ns)
    spline = Spline.fit("split", t_ns, T, spacing_s, max(spacing_s, _POSITION_SPACING_S))
    biases = Knots(spline.origin_ns, spline.end_ns - spline.origin_ns + 1, np.zeros((1, 6)))
    image = replace(weights.image_model(calibration.camera, settings.solver), projection="static")
    bundle = Bundle(
        Parameters(spline, biases, calibration), Structure.of(keyframes).cut(_TRACK_SPAN_NS), _NO_IMU, image
    )
    set_prior(bundle, replace(belief, calibration=calibration), spline.origin_ns + spline.position.spacing_ns, _GAUGE)
    bundle.triangulate_all()
    bundle.adjust(iterations, levenberg.COLD, 1e-2)
    for limit in (_ROUGH_LIMIT, OUTLIER_LIMIT):
        bundle.reject(limit)
        bundle.adjust(iterations, tolerance=3e-3)
    return bundle


def _chained(keyframes: Sequence[Tracks], camera: Camera) -> Array:
    """Return rough poses from each keyframe and the next, as if all that they see were at one distance."""
    bearings, valid = (
        np.tile([0.0, 0.0, 1.0], (2, len(keyframes) - 1, _FEATURES, 1)),
        np.zeros((len(keyframes) - 1, _FEATURES), bool),
    )
    for k, pair in enumerate(pairwise(keyframes)):
        both = np.array([camera.unproject(uv_px) for uv_px in shared_pixels(*pair)])
        both = both[:, np.isfinite(both).all(axis=(0, 2))]
        count = min(both.shape[1], _FEATURES)
        bearings[:, k, :count], valid[k, :count] = both[:, np.linspace(0, both.shape[1] - 1, count).astype(int)], True
    before, after = bearings
    R_before_after = image_rotation(before, after, valid)[0]
    flow = before - after @ R_before_after.swapaxes(1, 2)
    across = (np.eye(3) - before[..., None] * before[..., None, :]) * valid[..., None, None]
    steps = np.linalg.solve(across.sum(axis=1), rotations.rotate(across, flow).sum(axis=1)[..., None])[..., 0]
    poses = [np.eye(4)]
    for step in rotations.rigid(R_before_after, steps / USUAL_INVERSE_DEPTH):
        poses.append(poses[-1] @ step)
    return np.array(poses)
