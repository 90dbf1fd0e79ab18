"""Refinement of a whole segment, with the knots that its motion asks for and tracks at their full length."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ct_sfm_ros.estimation import startup, weights
from ct_sfm_ros.estimation.bundle import Bundle
from ct_sfm_ros.estimation.history import Segment, joined, piece_of
from ct_sfm_ros.estimation.keyframes import choose_keyframes, paper_keyframes
from ct_sfm_ros.estimation.priors import Belief, set_prior
from ct_sfm_ros.estimation.results import Progress, no_progress
from ct_sfm_ros.estimation.structure import Structure
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import ImuSamples, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver import rig
from ct_sfm_ros.solver.parameters import Parameters
from ct_sfm_ros.solver.problem import Held, WeightedImu
from ct_sfm_ros.spline.knots import Knots
from ct_sfm_ros.spline.spline import Spline

# A long segment is solved in blocks, each held by the one before, so that memory does not grow with it.
_BLOCK_NS, _OVERLAP_NS = 40 * 10**9, 8 * 10**9
_TRACK_SPAN_NS = 4 * 10**9  # it sets the width of the band
_KEYFRAME_INTERVAL_S = 0.09
_FIRST_OUTLIER_LIMIT = 15.0  # the live trajectory has seams
_WEIGHT_SPAN_NS = 2 * 10**9


def refine(
    segment: Segment,
    tracks: Sequence[Tracks],
    imu: ImuSamples,
    belief: Belief,
    settings: Settings,
    progress: Progress = no_progress,
) -> Segment:
    """Return the refined segment. One that needs several blocks keeps the calibration that the window found."""
    rough = on_chosen_knots(segment, imu, settings)
    spline = rough.spline
    blocks = max(math.ceil((segment.length_ns - _OVERLAP_NS) / (_BLOCK_NS - _OVERLAP_NS)), 1)
    starts_ns = [
        spline.origin_ns + (spline.end_ns - spline.origin_ns - _OVERLAP_NS) * k // blocks for k in range(blocks)
    ]
    belief = belief if blocks == 1 else Belief(rough.calibration, {})
    pieces: list[Segment] = []
    for start_ns, next_ns in zip(starts_ns, [*starts_ns[1:], None], strict=True):
        progress("Refining", len(pieces), blocks)
        part = spline.since(start_ns) if next_ns is None else spline.since(start_ns).until(next_ns + _OVERLAP_NS)
        bundle = bundle_over(replace(rough, spline=part), segment.rests_ns, tracks, imu, settings)
        if pieces:
            _hold_by(bundle, pieces[-1].motion)
        else:
            set_prior(bundle, belief, start_ns + 2 * spline.position.spacing_ns)
        polish(bundle)
        anchors_ns = rig.first_rows_ns(bundle.motion.calibration, bundle.structure.anchor_stamps_ns)
        pieces.append(piece_of(bundle, None if next_ns is None else anchors_ns < next_ns))
    progress("Refining", blocks, blocks)
    return joined(pieces)


def on_chosen_knots(segment: Segment, imu: ImuSamples, settings: Settings) -> Parameters:
    """Return the segment's motion on the knots of Spline Error Weighting."""
    old, calibration = segment.motion.spline, segment.motion.calibration
    spacing_s = weights.choose_spacing_s(imu.between(old.origin_ns, old.end_ns), calibration.noise, settings.solver)
    t_ns = startup.sample_times_ns(old.origin_ns, old.end_ns)
    spline = Spline.fit(settings.solver.spline, t_ns, old.at(t_ns).T_world_imu, *spacing_s)
    return replace(segment.motion, spline=spline)


def bundle_over(
    motion: Parameters, rests_ns: list[tuple[int, int]], tracks: Sequence[Tracks], imu: ImuSamples, settings: Settings
) -> Bundle:
    """Return a bundle with all that was measured during the span of `motion`."""
    spline, calibration, solver = motion.spline, motion.calibration, settings.solver
    first_rows_ns = rig.first_rows_ns(calibration, np.array([frame.stamp_ns for frame in tracks]))
    middles_ns = first_rows_ns + round(0.5e9 * (calibration.readout_s or 0.0))
    frames = tracks[slice(*middles_ns.searchsorted((spline.origin_ns - 10**7, spline.end_ns + 10**7)))]
    if solver.preset == "paper":
        keyframes, image = paper_keyframes(frames), weights.paper_image_model(solver)
        weight_span_ns = spline.end_ns - spline.origin_ns + 1
    else:
        keyframes = choose_keyframes(frames, imu, calibration, _KEYFRAME_INTERVAL_S)
        image, weight_span_ns = weights.image_model(calibration.camera, solver), _WEIGHT_SPAN_NS
        image = replace(image, anchor_sigma_px=image.sigma_px)  # more exact, for a cost that the window cannot pay
    samples = imu.between(spline.origin_ns, spline.end_ns + 1)
    stretches = np.array_split(np.arange(len(samples)), max((spline.end_ns - spline.origin_ns) // weight_span_ns, 1))
    weighted = [
        weights.weigh(samples[rows], weights.imu_sigma(samples[rows], calibration.noise, spline, solver))
        for rows in stretches
    ]
    first, last = motion.bias_index(np.array([spline.origin_ns, spline.end_ns]))
    motion = replace(motion, biases=motion.biases.sliced(int(first), int(last) + 1))
    rests_ns = [rest for rest in rests_ns if rest[1] > spline.origin_ns and rest[0] < spline.end_ns]
    structure = Structure.of(keyframes).cut(_TRACK_SPAN_NS)
    return Bundle(motion, structure, WeightedImu.join(*weighted), image, rests_ns=rests_ns)


def polish(bundle: Bundle) -> None:
    """Triangulate every track, then solve and weed out by turns."""
    bundle.triangulate_all()
    bundle.measure()
    bundle.reject(_FIRST_OUTLIER_LIMIT)
    bundle.adjust(3, tolerance=1e-2)
    bundle.reject(startup.OUTLIER_LIMIT)
    bundle.adjust(6, tolerance=1e-4)
    bundle.reject(startup.OUTLIER_LIMIT)


def _hold_by(bundle: Bundle, before: Parameters) -> None:
    """Carry the block to where the one before has refined its start to, and hold it there."""
    spline, start_ns = bundle.motion.spline, bundle.motion.spline.origin_ns
    known = before.spline.since(start_ns)
    spline = spline.transformed(
        rotations.heading_alignment(known.at(start_ns).T_world_imu, spline.at(start_ns).T_world_imu)
    )

    def taken_over(knots: Knots, source: Knots, count: int) -> Knots:
        return knots.with_points(np.concatenate([source.points[:count], knots.points[count:]]))

    spline = replace(
        spline,
        rotation=taken_over(spline.rotation, known.rotation, 3),
        position=taken_over(spline.position, known.position, 3),
    )
    biases = taken_over(bundle.motion.biases, before.biases.sliced(int(before.bias_index(start_ns))), 1)
    bundle.motion, bundle.held = Parameters(spline, biases, before.calibration), Held(slice(3), slice(3), slice(1))
