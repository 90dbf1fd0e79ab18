"""The first bundle of a segment: from rest, from motion, or from a known state."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.estimation import depth, weights
from ct_sfm_ros.estimation.bundle import Bundle
from ct_sfm_ros.estimation.inertial import dead_reckon
from ct_sfm_ros.estimation.keyframes import ENOUGH_TRACKS, rest_span_ns, shared_pixels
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
_SHORTEST_NS, _LONGEST_NS = 900_000_000, 4_000_000_000
_SCALE_SIGMA = 0.06  # relative; the live poses carry this error until later motion corrects it
_NEAREST_SCENE_M = 0.05
_INLIER_SHARE = 0.7
_LEAST_LANDMARKS = 20
_SAMPLE_NS = 10_000_000
_KNOWN_STATE = np.minimum(GAUGE, np.repeat([np.inf, 0.02, 0.02], 3))

NO_TEXTURE = "Too few features are tracked. Point the camera at a lit, textured scene and turn more slowly."
NO_PARALLAX = "The images show no parallax. Move the camera sideways; turning it is not enough."
NO_SCALE = (
    "The scale cannot be observed yet (uncertain by {:.0%}). Speed up, slow down or change direction: "
    "at a steady velocity the accelerometer feels nothing."
)
NO_FIT = (
    "Tracks and IMU do not fit one motion (only {:.0%} of the observations do). Check the calibration and the "
    "IMU's units, and mask what moves with the camera (input.mask)."
)
_TOO_SHORT = "Waiting for a second of tracked motion, or for rest."


class Starter:
    """Collects keyframes until they make a start. `message` says what is missing."""

    def __init__(self, belief: Belief, settings: Settings) -> None:
        self.keyframes: list[Tracks] = []
        self.message = _TOO_SHORT
        self.belief, self._settings = belief, settings
        self._next_try_ns: int | None = None

    def add(self, frame: Tracks, imu: ImuSamples) -> Bundle | None:
        if self.keyframes and len(shared_pixels(frame, self.keyframes[-1])[0]) < ENOUGH_TRACKS:
            self.keyframes, self.message, self._next_try_ns = [], NO_TEXTURE, None
        self.keyframes = [old for old in self.keyframes if frame.stamp_ns - old.stamp_ns <= _LONGEST_NS] + [frame]
        calibration, span_ns = self.belief.calibration, frame.stamp_ns - self.keyframes[0].stamp_ns
        if rest_ns := rest_span_ns(self.keyframes, imu, calibration):
            self.keyframes = [k for k in self.keyframes if rig.frame_span_ns(calibration, k.stamp_ns)[1] >= rest_ns[0]]
            return start_at_rest(self.keyframes, imu, self.belief, self._settings, rest_ns)
        if span_ns < _SHORTEST_NS or (self._next_try_ns is not None and frame.stamp_ns < self._next_try_ns):
            return None
        self._next_try_ns = frame.stamp_ns + span_ns // 7  # the longer the stretch, the less one more keyframe adds
        bundle = start_in_motion(self.keyframes, imu, self.belief, self._settings)
        self.message = _judge(bundle)
        return None if self.message else bundle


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


def _judge(bundle: Bundle) -> str:
    """Clean a fresh bundle of outliers, and return why it cannot be trusted; nothing if it can."""
    errors = bundle.error_px[np.isfinite(bundle.error_px)]
    share = float(np.mean(errors < OUTLIER_LIMIT * bundle.image.sigma_px))
    if share < _INLIER_SHARE:
        return NO_FIT.format(share)
    bundle.reject(OUTLIER_LIMIT)
    if depth.is_measured(bundle.structure).sum() < _LEAST_LANDMARKS:
        return NO_PARALLAX
    sigma = scale_sigma(bundle)
    if sigma < 3.0 * _SCALE_SIGMA:
        # A solve that stalled far from the answer can look certain; one that still needs damping has not settled.
        has_settled = bundle.adjust(8, tolerance=1e-3).undamped is not None
        sigma = scale_sigma(bundle) if has_settled else np.inf
    if sigma > _SCALE_SIGMA:
        return NO_SCALE.format(min(sigma, 1.0))
    return NO_FIT.format(share) if has_diverged(bundle) else ""


def has_diverged(bundle: Bundle) -> bool:
    """Tell whether only absurd biases reconcile the IMU with the images."""
    return not (np.abs(bundle.motion.biases.points) < np.repeat([0.3, 1.5], 3)).all()
