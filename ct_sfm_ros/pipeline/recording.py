"""The method for a recording: track it, check its calibration, estimate as if live, refine, close loops."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle.priors import Belief, held_belief
from ct_sfm_ros.bundle.segment import Segment
from ct_sfm_ros.calibration.audit.suspects import wanted
from ct_sfm_ros.calibration.measured import unshown
from ct_sfm_ros.calibration.repairs import describe_leftover
from ct_sfm_ros.calibration.wheels import with_wheel_errors
from ct_sfm_ros.errors import EstimationError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.live.replay import Replayed, replay
from ct_sfm_ros.maps import Map
from ct_sfm_ros.pipeline.calibrating import settle
from ct_sfm_ros.pipeline.front import FrontEnd, Stopwatch, Tracked
from ct_sfm_ros.pipeline.loops import close_loops, with_map_findings
from ct_sfm_ros.refinement.segments import refine_all, with_margins
from ct_sfm_ros.results import Progress, Reconstruction, no_progress
from ct_sfm_ros.sensors import Calibration, Frame, ImuSamples, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.verdict.witnesses import cross_examine


def reconstruct(
    frames: Callable[[], Iterator[Frame]],
    frame_count: int,
    imu: ImuSamples,
    given: Calibration,
    settings: Settings,
    *,
    mask: Array | None = None,
    saved_map: Map | None = None,
    refine: bool = True,
    progress: Progress = no_progress,
) -> Reconstruction:
    """Turn images and raw IMU samples into a trajectory and landmarks."""
    front = FrontEnd(frames, frame_count, imu, settings, mask, progress)
    return solve(front, given, settings, saved_map=saved_map, refine=refine, progress=progress)


def solve(
    front: Tracked,
    given: Calibration,
    settings: Settings,
    *,
    saved_map: Map | None = None,
    refine: bool = True,
    progress: Progress = no_progress,
) -> Reconstruction:
    """Check and repair the calibration on a live run, finish that run, and judge the result."""
    checked, audit, live = settle(front, given, settings, progress)
    if isinstance(live, EstimationError):
        raise live
    findings = [*front.findings, *checked.findings, *unshown(checked, audit, wanted(given, settings))]
    belief = checked.belief(settings)
    found, segments = _finish(live, checked.tracks, belief, settings, saved_map, refine, progress, front.timed)
    found = replace(found, input_stamps_ns=checked.streams.input_stamps_ns, findings=findings + found.findings)
    is_causal = live.calibration is given and not checked.streams.findings
    return cross_examine(replace(found, live_is_causal=is_causal), audit, segments if refine else ())


def estimate(
    tracks: Sequence[Tracks],
    imu: ImuSamples,
    calibration: Calibration,
    settings: Settings,
    *,
    saved_map: Map | None = None,
    refine: bool = True,
    progress: Progress = no_progress,
) -> Reconstruction:
    """Estimate from tracks and IMU samples that are resampled and corrected, taking the calibration on trust."""
    timed, belief = Stopwatch(), held_belief(calibration, settings) or Belief.usual(calibration)
    with timed("estimate"):
        live = replay(tracks, imu, belief, settings, progress)
    return _finish(live, tracks, belief, settings, saved_map, refine, progress, timed)[0]


def _finish(
    live: Replayed,
    tracks: Sequence[Tracks],
    belief: Belief,
    settings: Settings,
    saved_map: Map | None,
    refine: bool,
    progress: Progress,
    timed: Stopwatch,
) -> tuple[Reconstruction, list[Segment]]:
    segments, imu = live.segments, live.estimator.imu
    if refine:
        segments, imu = live.under(belief.calibration)
        with timed("refine"):
            segments = refine_all(segments, tracks, imu, belief, settings, progress)
    with timed("map"):
        segments, mapped = close_loops(segments, live.glances, imu, saved_map, settings, refine)
    found = live.estimator.log.reconstruction([with_margins(segment, tracks) for segment in segments], imu)
    findings = with_map_findings(live.estimator.take_findings() + _untracked(found), mapped)
    findings += describe_leftover(belief.calibration.camera, found.calibration.camera)
    return with_wheel_errors(replace(found, mapped=mapped, findings=findings, cpu_s=found.cpu_s | timed)), segments


def _untracked(result: Reconstruction) -> list[Finding]:
    t_ns = result.frame_times_ns
    t_s, missing = (t_ns - t_ns[0]) * 1e-9, ~result.trajectory.covers(t_ns)
    runs = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
    spans = ", ".join(f"{t_s[first]:.1f} to {t_s[stop - 1]:.1f} s" for first, stop in runs)
    evidence = (
        f"{missing.sum()} of {len(t_ns)} frames were not tracked and have no pose: {spans} after the first frame."
    )
    return [Finding("untracked", evidence, span_ns=tuple(t_ns[missing][[0, -1]].tolist()))] if spans else []
