"""A whole recording: track it, check its calibration, estimate as if live, then fill in and refine."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.estimation import refinement
from ct_sfm_ros.estimation.calibration.notes import ESTIMATED
from ct_sfm_ros.estimation.calibration.offline import complete
from ct_sfm_ros.estimation.following import follow
from ct_sfm_ros.estimation.history import Segment
from ct_sfm_ros.estimation.priors import Belief, held_belief
from ct_sfm_ros.estimation.results import Progress, Reconstruction, no_progress
from ct_sfm_ros.frontend.resampler import resample
from ct_sfm_ros.frontend.tracker import Tracker
from ct_sfm_ros.sensors import Calibration, Frame, ImuSamples, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver import rig

_END_MARGIN_NS = 25_000_000


def reconstruct(
    frames: Callable[[], Iterator[Frame]],
    frame_count: int,
    imu: ImuSamples,
    calibration: Calibration,
    settings: Settings,
    *,
    mask: Array | None = None,
    refine: bool = True,
    progress: Progress = no_progress,
) -> Reconstruction:
    """Turn images and raw IMU samples into a trajectory and landmarks."""
    cpu_s: dict[str, float] = {}
    given, notes = calibration, []
    with _timed(cpu_s, "resample"):
        imu, warnings = resample(imu, settings.resampler)
    tracks, tracking_s = track_all(frames, frame_count, imu, calibration, settings, mask, progress, warnings)
    if held_belief(calibration, settings) is None:
        with _timed(cpu_s, "calibrate"):
            calibration, findings = complete(tracks, imu, calibration, settings, progress)
        is_routine = calibration.accel_scale == given.accel_scale  # absent values are no fault; a wrong scale is
        notes = [line for line in findings if is_routine and line.startswith(ESTIMATED)]
        warnings += [line for line in findings if line not in notes]
    result = estimate(tracks, imu, calibration, settings, refine=refine, progress=progress)
    return replace(result, warnings=warnings + result.warnings, notes=notes, cpu_s=result.cpu_s | tracking_s | cpu_s)


def track_all(
    frames: Callable[[], Iterator[Frame]],
    frame_count: int,
    imu: ImuSamples,
    calibration: Calibration,
    settings: Settings,
    mask: Array | None = None,
    progress: Progress = no_progress,
    warnings: list[str] | None = None,
) -> tuple[list[Tracks], dict[str, float]]:
    """Return the tracks of every frame, and the CPU time of decoding and of tracking. `imu` is resampled."""
    tracker, tracks, fed = Tracker(settings.tracker, calibration, mask), [], 0
    cpu_s = {"decode": 0.0, "track": 0.0}
    with _timed(cpu_s, "decode"):
        for frame in frames():
            with _timed(cpu_s, "track"):
                if (needed_ns := tracker.imu_needed_until_ns(frame.stamp_ns)) is not None:
                    upto = max(int(imu.t_ns.searchsorted(needed_ns)) + 1, fed)
                    tracker.add_imu(imu[fed:upto])
                    fed = upto
                tracks.append(tracker.track(frame))
            progress("Tracking", len(tracks), frame_count)
    cpu_s["decode"] -= cpu_s["track"]
    if warnings is not None:
        warnings += tracker.take_warnings()
    return tracks, cpu_s


def estimate(
    tracks: Sequence[Tracks],
    imu: ImuSamples,
    calibration: Calibration,
    settings: Settings,
    *,
    refine: bool = True,
    progress: Progress = no_progress,
) -> Reconstruction:
    """Estimate from tracks and resampled IMU samples, with a calibration that is complete and checked."""
    cpu_s, belief = {"refine": 0.0}, held_belief(calibration, settings) or Belief.usual(calibration)
    with _timed(cpu_s, "estimate"):
        estimator, segments = follow(tracks, imu, belief, settings, progress)
        imu = estimator.imu
    if refine:
        with _timed(cpu_s, "refine"):
            segments = _refine_all(segments, tracks, imu, belief, settings, progress)
    result = estimator.reconstruction([_with_margins(segment, tracks) for segment in segments])
    return replace(result, warnings=estimator.take_warnings() + _untracked(result), cpu_s=result.cpu_s | cpu_s)


def _refine_all(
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
        refined[k] = refinement.refine(segment, tracks, imu, belief, settings, progress)
        belief = Belief(refined[k].motion.calibration, {})
    return refined


def _with_margins(segment: Segment, tracks: Sequence[Tracks]) -> Segment:
    """Let the spline reach all rows of its first and last frames, which a refined timing may have moved."""
    spline, calibration = segment.motion.spline, segment.motion.calibration
    spans_ns = np.array([rig.frame_span_ns(calibration, frame.stamp_ns) for frame in tracks])
    inside = spans_ns[
        (spans_ns[:, 0] > spline.origin_ns - _END_MARGIN_NS) & (spans_ns[:, 1] < spline.end_ns + _END_MARGIN_NS)
    ]
    origin_ns, end_ns = int(inside.min(initial=spline.origin_ns)), int(inside.max(initial=spline.end_ns))
    return segment.with_spline(replace(spline, origin_ns=origin_ns, end_ns=end_ns))


def _untracked(result: Reconstruction) -> list[str]:
    t_ns = result.frame_times_ns
    t_s, missing = (t_ns - t_ns[0]) * 1e-9, ~result.trajectory.covers(t_ns)
    runs = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
    spans = ", ".join(f"{t_s[first]:.1f} to {t_s[stop - 1]:.1f} s" for first, stop in runs)
    warning = f"{missing.sum()} of {len(t_ns)} frames were not tracked and have no pose: {spans} after the first frame."
    return [warning] if spans else []


@contextmanager
def _timed(cpu_s: dict[str, float], stage: str) -> Iterator[None]:
    start_s = time.process_time()
    yield
    cpu_s[stage] = cpu_s.get(stage, 0.0) + time.process_time() - start_s
