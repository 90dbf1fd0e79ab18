"""Refinement of a whole segment, with the knots that its motion asks for and tracks at their full length."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ct_sfm_ros.bundle.aids import NO_AIDS, Aids
from ct_sfm_ros.bundle.bundle import Bundle
from ct_sfm_ros.bundle.full import bundle_over, on_chosen_knots, polish
from ct_sfm_ros.bundle.health import OUTLIER_LIMIT
from ct_sfm_ros.bundle.instants import unfolded
from ct_sfm_ros.bundle.priors import Belief, set_prior
from ct_sfm_ros.bundle.segment import Segment, joined, piece_of
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.refinement.covariance import doubt_of
from ct_sfm_ros.results import Doubt, Progress, no_progress
from ct_sfm_ros.sensors import ImuSamples, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver import rig
from ct_sfm_ros.solver.known_points import KnownPoints
from ct_sfm_ros.solver.parameters import Parameters
from ct_sfm_ros.solver.problem import Held, between
from ct_sfm_ros.spline.spline import Spline

# A long segment is solved in blocks, each held by the one before, so that memory does not grow with it.
_BLOCK_NS, _OVERLAP_NS = 40 * 10**9, 8 * 10**9
_END_MARGIN_NS = 25_000_000
_ENDS = np.arange(-3, 3)  # the control points that set the motion at either end


def refine(
    segment: Segment,
    tracks: Sequence[Tracks],
    imu: ImuSamples,
    belief: Belief,
    settings: Settings,
    progress: Progress = no_progress,
    aids: Aids = NO_AIDS,
) -> Segment:
    """Return the refined segment. One that needs several blocks keeps the calibration that the window found."""
    rough = on_chosen_knots(segment, imu, settings)
    spline = rough.spline
    parts = _blocks(spline)
    belief = belief if len(parts) == 1 else Belief(rough.calibration, {})
    pieces: list[Segment] = []
    doubt = Doubt()
    for part in parts:
        progress("Refining", len(pieces), len(parts))
        if pieces:  # carry the block to where the one before has refined its start to
            T_refined, T_rough = (s.at(part.origin_ns).T_world_imu for s in (pieces[-1].motion.spline, part))
            part = part.transformed(rotations.heading_alignment(T_refined, T_rough))
        bundle = bundle_over(replace(rough, spline=part), segment.rests_ns, tracks, imu, settings, aids)
        if pieces:
            _hold_by(bundle, pieces[-1].motion)
        else:
            set_prior(bundle, belief, part.origin_ns + 2 * spline.position.spacing_ns)
            bundle.held = bundle.held if len(parts) == 1 else Held()
        polish(bundle)
        doubt = doubt_of(bundle, doubt)
        pieces.append(_piece(bundle, is_last=part.end_ns == spline.end_ns))
    progress("Refining", len(parts), len(parts))
    return replace(joined(pieces), doubt=doubt)


def refine_with_loops(
    segment: Segment, known: KnownPoints, tracks: Sequence[Tracks], imu: ImuSamples, settings: Settings, aids: Aids
) -> Segment:
    """Solve a refined segment again, now that its loops are closed, with the views of the points that closed them.

    Each block is held at both ends, or it would spring back. Little is left to move, so one step does.
    """
    pieces: list[Segment] = []
    for part in _blocks(segment.motion.spline):
        bundle = bundle_over(replace(segment.motion, spline=part), segment.rests_ns, tracks, imu, settings, aids)
        if pieces:
            _hold_by(bundle, pieces[-1].motion)
        bundle.held = replace(bundle.held, rotation=_ENDS, position=_ENDS)
        views = between(known, segment.motion.calibration, part.origin_ns, part.end_ns + 1)
        bundle.terms = {**bundle.terms, "known points": views}
        bundle.triangulate_all()
        bundle.measure()
        bundle.reject(OUTLIER_LIMIT)
        bundle.adjust(1)
        pieces.append(_piece(bundle, is_last=part.end_ns == segment.motion.spline.end_ns))
    return joined(pieces)


def _blocks(spline: Spline) -> list[Spline]:
    reach_ns = spline.end_ns - spline.origin_ns - _OVERLAP_NS
    count = max(math.ceil(reach_ns / (_BLOCK_NS - _OVERLAP_NS)), 1)
    starts_ns = [spline.origin_ns + reach_ns * k // count for k in range(count)]
    return [*(spline.since(a).until(b + _OVERLAP_NS) for a, b in pairwise(starts_ns)), spline.since(starts_ns[-1])]


def _piece(bundle: Bundle, is_last: bool) -> Segment:
    """Return a block's result, without the landmarks that the next one will have."""
    anchors_ns = rig.first_rows_ns(bundle.motion.calibration, bundle.structure.anchor_stamps_ns)
    return piece_of(bundle, None if is_last else anchors_ns < bundle.motion.spline.end_ns - _OVERLAP_NS)


def _hold_by(bundle: Bundle, before: Parameters) -> None:
    """Hold the block's start where the one before has put it."""
    known, knots = before.since(bundle.motion.spline.origin_ns).knots, {}
    for name, own in bundle.motion.knots.items():
        count = 1 if name == "bias" else 3
        knots[name] = own.with_points(np.concatenate([known[name].points[:count], own.points[count:]]))
    bundle.motion = replace(bundle.motion.with_knots(knots), calibration=before.calibration)
    bundle.held = Held(slice(3), slice(3), slice(1))


def refine_all(
    segments: list[Segment],
    tracks: Sequence[Tracks],
    imu: ImuSamples,
    belief: Belief,
    settings: Settings,
    progress: Progress,
    aids: Aids,
) -> list[Segment]:
    """Refine the longest segment first: it has the most to say on the calibration, which the others then keep."""
    refined = list(segments)
    for k in sorted(range(len(segments)), key=lambda k: -segments[k].length_ns):
        segment = segments[k]
        if not belief.sigma:
            segment = segment.under(belief.calibration)
        refined[k] = refine(segment, tracks, imu, belief, settings, progress, aids)
        belief = Belief(refined[k].motion.calibration, {})
    return refined


def with_margins(segment: Segment, tracks: Sequence[Tracks]) -> Segment:
    """Let the spline reach all rows of its first and last frames, which a refined timing may have moved."""
    spline, cameras = segment.motion.spline, segment.motion.calibration.cameras
    spans_ns = np.array([rig.frame_span_ns(cameras[view.camera], view.stamp_ns) for view in unfolded(tracks)])
    inside = spans_ns[
        (spans_ns[:, 0] > spline.origin_ns - _END_MARGIN_NS) & (spans_ns[:, 1] < spline.end_ns + _END_MARGIN_NS)
    ]
    origin_ns, end_ns = int(inside.min(initial=spline.origin_ns)), int(inside.max(initial=spline.end_ns))
    return segment.with_spline(replace(spline, origin_ns=origin_ns, end_ns=end_ns))
