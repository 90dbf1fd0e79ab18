"""The first bundle of a segment: from rest, from motion, or from a known state."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.estimation import depth, weights
from ct_sfm_ros.estimation.bundle import Bundle
from ct_sfm_ros.estimation.inertial import dead_reckon
from ct_sfm_ros.estimation.linear_start import linear_start
from ct_sfm_ros.estimation.priors import GAUGE, Belief, set_prior
from ct_sfm_ros.estimation.results import State
from ct_sfm_ros.estimation.structure import Structure
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver import rig
from ct_sfm_ros.solver.parameters import Parameters
from ct_sfm_ros.spline.knots import Knots
from ct_sfm_ros.spline.spline import Spline

OUTLIER_LIMIT = 3.5  # in units of the pixel noise
_NEAREST_SCENE_M = 0.05
_SCALE_FREEZING = 1e-8  # a damping that holds only the weakest directions
_SAMPLE_NS = 10_000_000
_KNOWN_STATE = np.minimum(GAUGE, np.repeat([np.inf, 0.02, 0.02], 3))


def span_of(keyframes: Sequence[Tracks], calibration: Calibration) -> tuple[int, int]:
    return (
        rig.frame_span_ns(calibration, keyframes[0].stamp_ns)[0],
        rig.frame_span_ns(calibration, keyframes[-1].stamp_ns)[1],
    )


def sample_times_ns(start_ns: int, end_ns: int) -> Array:
    return np.append(np.arange(start_ns, end_ns, _SAMPLE_NS, dtype=np.int64), end_ns)


def new_bundle(
    spline: Spline, bias: Array, structure: Structure, imu: ImuSamples, calibration: Calibration, settings: Settings
) -> Bundle:
    """Return a bundle over the span of a spline, with constant biases and no prior."""
    samples = imu.between(spline.origin_ns, spline.end_ns + 1)
    count = (spline.end_ns - spline.origin_ns) // weights.BIAS_SPACING_NS + 1
    biases = Knots(spline.origin_ns, weights.BIAS_SPACING_NS, np.tile(bias, (count, 1)))
    weighted = weights.weigh(samples, weights.imu_sigma(samples, calibration.noise, spline, settings.solver))
    image = weights.image_model(calibration.camera, settings.solver)
    return Bundle(Parameters(spline, biases, calibration), structure, weighted, image)


def _live_spline(t_ns: Array, T_world_imu: Array, settings: Settings) -> Spline:
    live = settings.estimator
    return Spline.fit(settings.solver.spline, t_ns, T_world_imu, live.rotation_spacing_s, live.position_spacing_s)


def start_at_rest(
    keyframes: Sequence[Tracks], imu: ImuSamples, belief: Belief, settings: Settings, rest_ns: tuple[int, int]
) -> Bundle:
    calibration, still = belief.calibration, imu.between(*rest_ns)
    t_ns = sample_times_ns(*span_of(keyframes, calibration))
    T = np.tile(rotations.rigid(rotations.levelling(still.accel_m_s2.mean(axis=0)), np.zeros(3)), (len(t_ns), 1, 1))
    bias = np.concatenate([still.gyro_rad_s.mean(axis=0), np.zeros(3)])
    bundle = new_bundle(_live_spline(t_ns, T, settings), bias, Structure.of(keyframes), imu, calibration, settings)
    bundle.rests_ns.append(rest_ns)
    set_prior(bundle, belief, rest_ns[1])
    bundle.triangulate_all()
    bundle.adjust(4)
    return bundle


def start_from(
    state: State, keyframes: Sequence[Tracks], imu: ImuSamples, belief: Belief, settings: Settings
) -> Bundle:
    """Start at a state that is known at the first keyframe."""
    t_ns = sample_times_ns(state.t_ns, span_of(keyframes, belief.calibration)[1])
    spline = _live_spline(t_ns, dead_reckon(state, imu, t_ns)[0], settings)
    bias = np.concatenate([state.gyro_bias_rad_s, state.accel_bias_m_s2])
    bundle = new_bundle(spline, bias, Structure.of(keyframes), imu, belief.calibration, settings)
    set_prior(bundle, belief, state.t_ns, _KNOWN_STATE, bias)
    bundle.triangulate_all()
    bundle.adjust(4)
    return bundle


def start_in_motion(keyframes: Sequence[Tracks], imu: ImuSamples, belief: Belief, settings: Settings) -> Bundle:
    """Solve for the keyframes with no guess. The newest pose becomes the origin, as it is the first one published."""
    calibration, structure = belief.calibration, Structure.of(keyframes)
    t_ns = sample_times_ns(*span_of(keyframes, calibration))
    near = imu.between(t_ns[0] - _SAMPLE_NS, t_ns[-1] + 1)
    T, gyro_bias = linear_start(structure.observations, near, calibration, t_ns)
    T[:, :3, 3] -= T[-1, :3, 3]
    bias = np.concatenate([gyro_bias, np.zeros(3)])
    bundle = new_bundle(_live_spline(t_ns, T, settings), bias, structure, imu, calibration, settings)
    set_prior(bundle, belief, rig.frame_span_ns(calibration, keyframes[-1].stamp_ns)[0])
    bundle.triangulate_all()
    bundle.adjust(2, _SCALE_FREEZING)  # or it may leap into a wrong minimum before rotation and timing have settled
    bundle.adjust(10, tolerance=1e-3)
    return bundle


def continue_from(bundle: Bundle, belief: Belief, state: State) -> None:
    """Move a fresh bundle so that it has the position and the heading of `state`."""
    spline = bundle.motion.spline
    T_new_world = rotations.heading_alignment(state.T_world_imu, spline.at(state.t_ns).T_world_imu)
    bundle.motion = replace(bundle.motion, spline=spline.transformed(T_new_world))
    set_prior(bundle, belief, state.t_ns)
    bundle.adjust(1)


def scale_sigma(bundle: Bundle) -> float:
    """Return the relative standard deviation of the size of the path."""
    shrunk = depth.typical_inverse_depth(bundle.structure, 0.0) > 1.0 / _NEAREST_SCENE_M
    if bundle.factor is None or shrunk:  # with nothing to hold the scale, noise shrinks the world to a point
        return np.inf
    layout, points = bundle.motion.layout, bundle.motion.spline.position.points[1:-1]
    arms, jacobian = points - points.mean(axis=0), np.zeros((1, layout.size))
    jacobian[0, layout.position[1:-1]] = arms / max((arms**2).sum(), 1e-18)
    return float(np.sqrt(bundle.factor.covariance(jacobian)[0, 0]))


def has_diverged(bundle: Bundle) -> bool:
    """Tell whether only absurd biases reconcile the IMU with the images."""
    return not (np.abs(bundle.motion.biases.points) < np.repeat([0.3, 1.5], 3)).all()
