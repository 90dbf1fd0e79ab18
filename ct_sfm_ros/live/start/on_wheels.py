"""A start from the wheels, which needs neither acceleration nor parallax."""

from collections.abc import Sequence

import numpy as np

from ct_sfm_ros.bundle import depth
from ct_sfm_ros.bundle.bundle import Bundle
from ct_sfm_ros.bundle.health import OUTLIER_LIMIT, has_diverged, has_shrunk
from ct_sfm_ros.bundle.keyframes import span_of
from ct_sfm_ros.bundle.priors import Belief
from ct_sfm_ros.frontend.gyro import unrest
from ct_sfm_ros.live.start.first_bundle import bundle_along
from ct_sfm_ros.results import Poses
from ct_sfm_ros.sensors import ImuSamples, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.spline.knots import sample_times_ns
from ct_sfm_ros.wheels.samples import LONGEST_GAP_NS, WheelSamples

_LEAST_MOTION = np.array([0.03, 0.05])  # m/s or rad/s; wheels that stand while the image moves are being carried
_CARRIED = 5.0  # times the unrest at rest
_AGREEING_SHARE = 0.7
_FARTHEST_SCENE_M = 200.0  # beyond this, the wheels are in a smaller unit than m/s, or spin freely


def start_on_wheels(
    keyframes: Sequence[Tracks],
    imu: ImuSamples,
    wheels: WheelSamples | None,
    belief: Belief,
    settings: Settings,
    alone: bool = False,
) -> Bundle | None:
    """Return a solved bundle over the keyframes, if wheels cover them and IMU and images bear those out.

    With `alone` the images have no say.
    """
    if wheels is None:
        return None
    start_ns, end_ns = span_of(keyframes, belief.calibration)
    read = wheels.between(start_ns, end_ns)
    if len(read) < 3 or np.diff(read.t_ns, prepend=start_ns, append=end_ns).max() > LONGEST_GAP_NS:
        return None
    stands = (np.abs(read.twist).mean(axis=0) < _LEAST_MOTION).all()
    samples = imu.between(start_ns, end_ns)
    if stands and not (alone and unrest(samples).max() < _CARRIED):
        return None
    t_ns = sample_times_ns(start_ns, end_ns)
    bundle = bundle_along(Poses(t_ns, read.driven_path(samples, t_ns)), np.zeros(3), keyframes, imu, belief, settings)
    bundle.take({"wheels": wheels})
    bundle.adjust(12, tolerance=1e-3)
    return bundle if _fits_the_wheels(bundle, wheels) and (alone or _fits_the_images(bundle)) else None


def _fits_the_wheels(bundle: Bundle, wheels: WheelSamples) -> bool:
    agrees = wheels.term(bundle.motion.spline.origin_ns, bundle.motion.spline.end_ns).agrees(bundle.motion)
    return bool(np.mean(agrees) >= _AGREEING_SHARE) and not has_diverged(bundle)


def _fits_the_images(bundle: Bundle) -> bool:
    """Wheels of the wrong sign put the scene behind the camera, and so lose most of its observations."""
    offered = np.isfinite(bundle.error_px).sum()
    bundle.reject(OUTLIER_LIMIT)
    return bool(
        np.isfinite(bundle.error_px).sum() >= _AGREEING_SHARE * offered > 0
        and depth.typical_inverse_depth(bundle.structure, 1.0) > 1.0 / _FARTHEST_SCENE_M
        and not has_shrunk(bundle)
    )
