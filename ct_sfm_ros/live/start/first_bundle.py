"""The first bundle of a segment: from rest, from motion, or from a known state."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle import weights
from ct_sfm_ros.bundle.bundle import Bundle
from ct_sfm_ros.bundle.keyframes import span_of
from ct_sfm_ros.bundle.priors import KNOWN_STATE, Belief, set_prior
from ct_sfm_ros.bundle.structure import Structure
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.live.dead_reckoning import dead_reckon
from ct_sfm_ros.live.start.closed_form import linear_start
from ct_sfm_ros.live.start.from_images import start_from_images
from ct_sfm_ros.results import Poses, State
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver import rig
from ct_sfm_ros.solver.parameters import Parameters
from ct_sfm_ros.solver.problem import Observations
from ct_sfm_ros.solver.stabiliser import with_picture
from ct_sfm_ros.spline.knots import SAMPLE_NS, Knots, sample_times_ns
from ct_sfm_ros.spline.spline import Spline

_SCALE_FREEZING = 1e-8  # a damping that holds only the weakest directions


def new_bundle(
    spline: Spline, bias: Array, structure: Structure, imu: ImuSamples, calibration: Calibration, settings: Settings
) -> Bundle:
    """Return a bundle over the span of a spline, with constant biases and no prior."""
    samples = imu.between(spline.origin_ns, spline.end_ns + 1)
    if calibration.stabiliser and spline.picture is None:
        t_ns = sample_times_ns(spline.origin_ns, spline.end_ns)
        spline = with_picture(spline, calibration.stabiliser, t_ns, spline.at(t_ns).R_world_imu)
    count = (spline.end_ns - spline.origin_ns) // weights.BIAS_SPACING_NS + 1
    biases = Knots(spline.origin_ns, weights.BIAS_SPACING_NS, np.tile(bias, (count, 1)))
    weighted = weights.weigh(
        samples, weights.imu_sigma(samples, calibration.noise, spline, settings.solver), calibration
    )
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
    state: State,
    keyframes: Sequence[Tracks],
    imu: ImuSamples,
    belief: Belief,
    settings: Settings,
    picture: Knots | None = None,
) -> Bundle:
    """Start at a state that is known at the first keyframe, as the rotation of a stabilised picture is throughout."""
    t_ns = sample_times_ns(state.t_ns, span_of(keyframes, belief.calibration)[1])
    spline = _live_spline(t_ns, dead_reckon(state, imu, t_ns)[0], settings)
    spline = replace(spline, picture=picture and picture.since(spline.origin_ns).until(spline.end_ns))
    bias = np.concatenate([state.gyro_bias_rad_s, state.accel_bias_m_s2])
    bundle = new_bundle(spline, bias, Structure.of(keyframes), imu, belief.calibration, settings)
    set_prior(bundle, belief, state.t_ns, KNOWN_STATE, bias)
    bundle.triangulate_all()
    bundle.adjust(4)
    return bundle


def start_in_motion(keyframes: Sequence[Tracks], imu: ImuSamples, belief: Belief, settings: Settings) -> Bundle:
    """Solve for the keyframes with no guess."""
    t_ns = sample_times_ns(*span_of(keyframes, belief.calibration))
    near = imu.between(t_ns[0] - SAMPLE_NS, t_ns[-1] + 1)
    picture, gyro_bias = None, np.zeros(3)
    if belief.calibration.stabiliser == "electronic":
        T, picture = start_from_images(keyframes, near, belief, settings, t_ns)
    else:
        T, gyro_bias = linear_start(*of_lead(keyframes, belief.calibration, near), t_ns)
    bundle = bundle_along(Poses(t_ns, T), gyro_bias, keyframes, imu, belief, settings, picture)
    bundle.adjust(2, _SCALE_FREEZING)  # or it may leap into a wrong minimum before rotation and timing have settled
    bundle.adjust(10, tolerance=1e-3)
    return bundle


def of_lead(
    keyframes: Sequence[Tracks], calibration: Calibration, imu: ImuSamples
) -> tuple[Observations, ImuSamples, Calibration]:
    """Return what a closed form takes, which knows of one camera: the keyframes' own."""
    alone = [replace(frame, others=()) for frame in keyframes]
    return Structure.of(alone).observations, imu, calibration.cameras[keyframes[0].camera]


def bundle_along(
    guess: Poses,
    gyro_bias: Array,
    keyframes: Sequence[Tracks],
    imu: ImuSamples,
    belief: Belief,
    settings: Settings,
    R_world_picture: Array | None = None,
) -> Bundle:
    """Return a bundle that is yet to be solved. The newest pose becomes the origin, as it is the first published."""
    calibration, T = belief.calibration, guess.T_world_imu.copy()
    T[:, :3, 3] -= T[-1, :3, 3]
    spacing_s = weights.live_spacing_s(imu.between(guess.t_ns[0], guess.t_ns[-1]), calibration.camera, settings)
    spline, bias = Spline.fit(settings.solver.spline, guess.t_ns, T, *spacing_s), np.r_[gyro_bias, np.zeros(3)]
    if calibration.stabiliser and R_world_picture is not None:
        spline = with_picture(spline, calibration.stabiliser, guess.t_ns, R_world_picture)
    bundle = new_bundle(spline, bias, Structure.of(keyframes), imu, calibration, settings)
    set_prior(bundle, belief, rig.frame_span_ns(calibration, keyframes[-1].stamp_ns)[0])
    bundle.triangulate_all()
    return bundle


def continue_from(bundle: Bundle, belief: Belief, state: State) -> None:
    """Move a fresh bundle so that it has the position and the heading of `state`."""
    spline = bundle.motion.spline
    T_new_world = rotations.heading_alignment(state.T_world_imu, spline.at(state.t_ns).T_world_imu)
    bundle.motion = replace(bundle.motion, spline=spline.transformed(T_new_world))
    set_prior(bundle, belief, state.t_ns)
    bundle.adjust(1)
