"""Refinement of a whole segment, with the knots that its motion asks for and tracks at their full length."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ct_sfm_ros.bundle.bundle import Bundle
from ct_sfm_ros.bundle.full import bundle_over, on_chosen_knots, polish
from ct_sfm_ros.bundle.priors import Belief, set_prior
from ct_sfm_ros.bundle.segment import Segment, joined, piece_of
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.results import Progress, no_progress
from ct_sfm_ros.sensors import ImuSamples, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver import rig
from ct_sfm_ros.solver.parameters import Parameters
from ct_sfm_ros.solver.problem import Held
from ct_sfm_ros.spline.knots import Knots

# A long segment is solved in blocks, each held by the one before, so that memory does not grow with it.
_BLOCK_NS, _OVERLAP_NS = 40 * 10**9, 8 * 10**9
_END_MARGIN_NS = 25_000_000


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


def refine_all(
    segments: list[Segment],
    tracks: Sequence[Tracks],
    imu: ImuSamples,
    belief: Belief,
    settings: Settings,
    progress: Progress,
) -> list[Segment]:
    """Refine the longest segment first: it has the most to say on the calibration, which the others then keep."""
    refined = list(segments)
    for k in sorted(range(len(segments)), key=lambda k: -segments[k].length_ns):
        segment = segments[k]
        if not belief.sigma:
            segment = replace(segment, motion=replace(segment.motion, calibration=belief.calibration))
        refined[k] = refine(segment, tracks, imu, belief, settings, progress)
        belief = Belief(refined[k].motion.calibration, {})
    return refined


def with_margins(segment: Segment, tracks: Sequence[Tracks]) -> Segment:
    """Let the spline reach all rows of its first and last frames, which a refined timing may have moved."""
    spline, calibration = segment.motion.spline, segment.motion.calibration
    spans_ns = np.array([rig.frame_span_ns(calibration, frame.stamp_ns) for frame in tracks])
    inside = spans_ns[
        (spans_ns[:, 0] > spline.origin_ns - _END_MARGIN_NS) & (spans_ns[:, 1] < spline.end_ns + _END_MARGIN_NS)
    ]
    origin_ns, end_ns = int(inside.min(initial=spline.origin_ns)), int(inside.max(initial=spline.end_ns))
    return segment.with_spline(replace(spline, origin_ns=origin_ns, end_ns=end_ns))
