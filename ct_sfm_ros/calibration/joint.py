"""The calibration, refined together with the trajectories and landmarks of a few stretches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle.full import bundle_over, on_chosen_knots, polish
from ct_sfm_ros.bundle.priors import Belief, set_prior
from ct_sfm_ros.errors import EstimationError
from ct_sfm_ros.live.replay import replay
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver import rig


@dataclass(frozen=True)
class JointResult:
    """`covariance` has a block for each freed name, and for "gyro_bias" and "accel_bias".

    "rotation" is a small turn of the camera about the IMU's axes, and "lever_arm" its position in the IMU's frame.
    """

    calibration: Calibration
    covariance: dict[str, Array]
    gyro_bias_rad_s: Array
    accel_bias_m_s2: Array
    reprojection_rms_px: float

    @property
    def sigma(self) -> dict[str, Array]:
        return {name: np.sqrt(block.diagonal()) for name, block in self.covariance.items()}


def refine_calibration(
    stretches: Sequence[Sequence[Tracks]],
    imu: ImuSamples,
    calibration: Calibration,
    prior_sigma: Mapping[str, float],
    settings: Settings = Settings(),  # noqa: B008 (frozen)
) -> JointResult:
    """Free the values named in `prior_sigma` (see `rig.COLUMNS`). What one stretch finds is the next one's prior."""
    belief, result, failure = Belief(calibration, prior_sigma), None, EstimationError("There is no stretch to use.")
    for tracks in stretches:
        try:
            estimator, segments = replay(tracks, imu, belief, settings)
        except EstimationError as error:
            failure = error
            continue
        segment = max(segments, key=lambda segment: segment.length_ns)
        motion = on_chosen_knots(segment, estimator.imu, settings)
        bundle = bundle_over(motion, segment.rests_ns, tracks, estimator.imu, settings)
        set_prior(bundle, belief, motion.spline.origin_ns + 2 * motion.spline.position.spacing_ns)
        polish(bundle)
        if bundle.factor is None:
            continue
        layout, middle = bundle.motion.layout, len(bundle.motion.biases) // 2
        picked = np.zeros((rig.SIZE + 6, layout.size))
        picked[np.arange(len(picked)), np.concatenate([layout.rig, layout.bias[middle]])] = 1.0
        covariance = bundle.factor.covariance(picked)
        belief = replace(belief, calibration=bundle.motion.calibration, covariance=covariance[: rig.SIZE, : rig.SIZE])
        places = {name: rig.COLUMNS[name] for name, sigma in prior_sigma.items() if sigma > 0}
        places |= {"gyro_bias": slice(-6, -3), "accel_bias": slice(-3, None)}
        bias, rms_px = bundle.motion.biases.points[middle], float(np.sqrt(np.nanmean(bundle.error_px**2)))
        blocks = {name: covariance[place, place] for name, place in places.items()}
        result = JointResult(belief.calibration, blocks, bias[:3], bias[3:], rms_px)
    if result is None:
        raise failure
    return result
