"""A few seconds of tracks solved as one problem, with no window: `ct-sfm solve` and the paper's experiments."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle import depth, weights
from ct_sfm_ros.bundle.bundle import Bundle
from ct_sfm_ros.bundle.health import scale_sigma
from ct_sfm_ros.bundle.keyframes import choose_keyframes, paper_keyframes, span_of
from ct_sfm_ros.bundle.priors import Belief, set_prior
from ct_sfm_ros.bundle.structure import Structure
from ct_sfm_ros.errors import EstimationError
from ct_sfm_ros.live.replay import replay
from ct_sfm_ros.live.start.closed_form import linear_start
from ct_sfm_ros.live.start.first_bundle import new_bundle
from ct_sfm_ros.live.start.starter import NO_FIT, NO_PARALLAX, NO_SCALE, NO_TEXTURE
from ct_sfm_ros.results import Cloud
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver import levenberg
from ct_sfm_ros.solver.problem import Held, ImageModel
from ct_sfm_ros.spline.knots import sample_times_ns
from ct_sfm_ros.spline.spline import Spline
from ct_sfm_ros.spline.trajectory import Trajectory

_NO_WALK = 1e-6  # an IMU whose biases walk no faster than this is taken to have none
_LINEAR_START_NS = 8 * 10**9  # the longest stretch for one closed-form start
_PIXEL_SIGMA = 0.7  # the paper's half a pixel, in an observation and in its anchor
_EDGE_NS = 500_000_000  # how far the IMU alone carries the spline beyond the keyframes
_READOUT_SIGMA_S = 0.1
_USELESS_SCALE_SIGMA = 0.25


@dataclass(frozen=True)
class Solution:
    trajectory: Trajectory
    landmarks: Cloud
    calibration: Calibration
    costs: list[float]  # the first one, then one for each linear system solved
    cpu_s: float  # of the iterations alone
    reprojection_rms_px: float

    @property
    def iterations(self) -> int:
        return len(self.costs) - 1


def solve_tracks(
    tracks: Sequence[Tracks],
    imu: ImuSamples,
    calibration: Calibration,
    settings: Settings,
    *,
    init: Literal["auto", "cold"] = "auto",
    knot_spacing_s: float | None = None,
    free_readout: bool = False,
) -> Solution:
    """Solve for trajectory and landmarks. Under the paper's preset a failure is a result, and raises nothing."""
    as_paper = settings.solver.preset == "paper"
    tracks = [frame for frame in tracks if imu.t_ns[0] <= calibration.first_row_ns(frame.stamp_ns) <= imu.t_ns[-1]]
    if len(tracks) < 3:
        raise EstimationError(f"Only {len(tracks)} frames lie within the IMU's time span. Give three or more.")
    keyframes = (
        paper_keyframes(tracks)
        if as_paper
        else choose_keyframes(tracks, imu, calibration, settings.estimator.keyframe_interval_s)
    )
    structure = Structure.of(keyframes)
    structure = structure.select(structure.observations.counts > 1)
    if len(structure) < 5:
        raise EstimationError(f"Only {len(structure)} tracks are seen twice. {NO_TEXTURE}")

    start_ns, end_ns = span_of(keyframes, calibration)
    start_ns, end_ns = (
        min(start_ns, max(int(imu.t_ns[0]), start_ns - _EDGE_NS)),
        max(end_ns, min(int(imu.t_ns[-1]), end_ns + _EDGE_NS)),
    )
    spacing_s = weights.choose_spacing_s(imu.between(start_ns, end_ns + 1), calibration, settings.solver)
    spline = Spline.at_identity(
        settings.solver.spline, start_ns, end_ns, *(spacing_s if knot_spacing_s is None else [knot_spacing_s] * 2)
    )
    has_biases = max(calibration.noise.gyro_walk, calibration.noise.accel_walk) > _NO_WALK
    bias = np.zeros(6)
    if init == "auto":
        spline, bias = _first_guess(spline, keyframes, imu, calibration, settings, has_biases)

    bundle = new_bundle(spline, bias, structure, imu, calibration, settings)
    bundle.image = ImageModel(settings.solver.projection, _PIXEL_SIGMA, 2.5)
    if as_paper:
        bundle.image = weights.paper_image_model(settings.solver)
    if not has_biases:
        bundle.motion = replace(bundle.motion, biases=bundle.motion.biases.sliced(0, 1))
        bundle.held = Held(bias=slice(None))
    belief = Belief(calibration, {"readout": _READOUT_SIGMA_S} if free_readout else {})
    set_prior(bundle, belief, start_ns, np.full(9, np.inf))  # damping holds the gauge
    if init == "auto":
        bundle.triangulate_all()
    iterations, start_s = settings.solver.max_iterations, time.process_time()
    result = _from_cold(bundle, iterations) if init == "cold" else bundle.adjust(iterations, tolerance=1e-5)
    cpu_s = time.process_time() - start_s

    errors = bundle.error_px[np.isfinite(bundle.error_px)]
    if not as_paper:
        bundle.factor = bundle.factor or result.factor()
        _check(bundle, errors)
    motion, rms_px = bundle.motion, float(np.sqrt(np.mean(errors**2)))
    return Solution(Trajectory([motion.spline]), bundle.cloud(), motion.calibration, result.costs, cpu_s, rms_px)


def _first_guess(
    empty: Spline,
    keyframes: Sequence[Tracks],
    imu: ImuSamples,
    calibration: Calibration,
    settings: Settings,
    has_biases: bool,
) -> tuple[Spline, Array]:
    t_ns = sample_times_ns(empty.origin_ns, empty.end_ns)
    if empty.end_ns - empty.origin_ns <= _LINEAR_START_NS:
        T, gyro_bias = linear_start(Structure.of(keyframes).observations, imu, calibration, t_ns, has_biases)
        bias = np.concatenate([gyro_bias, np.zeros(3)])
    else:
        motion = replay(keyframes, imu, Belief(calibration, {}), settings).segments[0].motion
        if (
            missing_ns := (empty.end_ns - empty.origin_ns) - (motion.spline.end_ns - motion.spline.origin_ns)
        ) > _EDGE_NS * 3:
            raise EstimationError(f"The tracks break off for {missing_ns * 1e-9:.1f} s. Split the problem there.")
        T = motion.spline.at(np.clip(t_ns, motion.spline.origin_ns, motion.spline.end_ns)).T_world_imu
        bias = has_biases * motion.biases.points.mean(axis=0)
    return Spline.fit(empty.kind, t_ns, T, empty.rotation.spacing_s, empty.position.spacing_s), bias


def _from_cold(bundle: Bundle, iterations: int) -> levenberg.Result:
    """Start as the paper does: at rest at the origin, with every landmark at infinity and none allowed beyond."""
    problem, parameters = bundle.posed(bundle.structure)
    problem = replace(problem, image=replace(problem.image, min_inverse_depth=0.0), depth_prior=None)
    result = levenberg.minimise(problem, parameters, iterations, levenberg.COLD)
    found, information = result.parameters, result.linearisation.depth_information
    bundle.motion, bundle.error_px = found.without_landmarks(), result.error_px
    bundle.structure = bundle.structure.with_estimates(found.landmarks, information)
    return result


def _check(bundle: Bundle, errors_px: Array) -> None:
    if (share := float(np.mean(errors_px < 6.0 * bundle.image.sigma_px))) < 0.5:
        raise EstimationError(NO_FIT.format(share))
    if depth.is_measured(bundle.structure).sum() < 5:
        raise EstimationError(NO_PARALLAX)
    if (sigma := scale_sigma(bundle)) > _USELESS_SCALE_SIGMA:
        raise EstimationError(NO_SCALE.format(min(sigma, 1.0)))
