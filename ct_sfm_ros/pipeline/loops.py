"""The map's part in the method for a recording: follow the live estimate, close its loops, and keep what was seen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ct_sfm_ros.bundle.aids import Aids
from ct_sfm_ros.bundle.instants import unfolded
from ct_sfm_ros.bundle.segment import Segment
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.mapping.closing import closed
from ct_sfm_ros.mapping.mapper import Mapper
from ct_sfm_ros.mapping.shelf import Shelf
from ct_sfm_ros.mapping.survey import Survey, poses_at
from ct_sfm_ros.maps import Map
from ct_sfm_ros.refinement.segments import refine_with_loops
from ct_sfm_ros.results import Glance, Mapped, Poses
from ct_sfm_ros.sensors import ImuSamples, Tracks
from ct_sfm_ros.settings import Settings

_PATH_STEP_NS = 100_000_000


@dataclass(frozen=True)
class Followed:
    """The map as it was made live."""

    mapper: Mapper
    frames: list[Tracks]
    live: Poses  # in the map, without those from before a saved map was recognised


def follow(glances: Sequence[Glance], imu: ImuSamples, saved: Map | None) -> Followed:
    mapper = Mapper(saved, imu=lambda: imu, shelf=Shelf())
    posed = [(each.t_ns, T, mapper.is_in_map) for each in glances if (T := mapper.follow(each)) is not None]
    kept = [(t_ns, T) for t_ns, T, was_in_map in posed if was_in_map == mapper.is_in_map]
    live = Poses(np.array([t_ns for t_ns, _ in kept], np.int64), np.array([T for _, T in kept]).reshape(-1, 4, 4))
    return Followed(mapper, [glance.frame for glance in glances], live)


def close_loops(
    segments: list[Segment], followed: Followed, imu: ImuSamples, settings: Settings, refine: bool, aids: Aids
) -> tuple[list[Segment], Mapped]:
    """Return the segments in the map's frame, and what else the map gave."""
    mapper, tracks = followed.mapper, followed.frames
    survey, before = Survey.of(mapper, segments, unfolded(tracks)), segments
    if len(survey.returns):
        segments = closed(segments, survey, mapper.judge.fixes)
        if refine:
            known = survey.known_points(segments)
            segments = [refine_with_loops(segment, known, tracks, imu, settings, aids) for segment in segments]
    t_ns = np.concatenate([np.arange(s.motion.spline.origin_ns, s.motion.spline.end_ns, _PATH_STEP_NS) for s in before])
    positions_m = survey.places(segments)[:, :3, 3]
    loops = [(loop.t_ns, positions_m[loop.place]) for loop in mapper.judge.loops if survey.is_kept[loop.place]]
    unclosed, places = Poses(t_ns, poses_at(before, t_ns)), survey.final_map(segments)
    return segments, Mapped(places, followed.live, loops, unclosed, survey.pieces(segments), not mapper.is_in_map)


def with_map_findings(findings: list[Finding], mapped: Mapped | None) -> list[Finding]:
    """Return a run's findings as they stand once the map has had its say."""
    if mapped is not None and mapped.pieces == 1 and mapped.loops:
        rejoined = "The map ties the positions after the gap to those before it."
        findings = [replace(finding, fix=rejoined) if finding.kind == "lost" else finding for finding in findings]
    if mapped is not None and mapped.is_foreign:
        evidence = "The given map was not recognised, so it was not used: the results have a frame of their own."
        evidence += " That map's file stays as it was."
        findings = [*findings, Finding("map", evidence, "Pass through a mapped place, looking the same way as then.")]
    return findings
