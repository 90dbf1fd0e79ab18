"""The method for a recording: track it, check its calibration, estimate as if live, refine, close loops."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle.priors import Belief, held_belief
from ct_sfm_ros.calibration.reconcile import reconcile
from ct_sfm_ros.calibration.recording import complete
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.frontend.resampler import resample
from ct_sfm_ros.frontend.tracker import Tracker
from ct_sfm_ros.live.replay import replay
from ct_sfm_ros.mapping.pictures import Album
from ct_sfm_ros.maps import Map
from ct_sfm_ros.pipeline.loops import close_loops, with_map_findings
from ct_sfm_ros.refinement.segments import refine_all, with_margins
from ct_sfm_ros.results import Glance, Progress, Reconstruction, no_progress
from ct_sfm_ros.sensors import Calibration, Frame, ImuSamples, Tracks
from ct_sfm_ros.settings import Settings


class Stopwatch(dict[str, float]):
    """CPU seconds by stage."""

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        start_s = time.process_time()
        yield
        self.add({stage: time.process_time() - start_s})

    def add(self, *others: dict[str, float]) -> None:
        for other in others:
            self.update({stage: self.get(stage, 0.0) + seconds for stage, seconds in other.items()})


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
    timed, logged_ns = Stopwatch(), imu.t_ns
    with timed("resample"):
        imu, findings = resample(imu, settings.resampler)
    tracks, tracking_s = track_all(frames, frame_count, imu, given, settings, mask, progress, findings)
    with timed("calibrate"):
        both = reconcile(tracks, imu, given, settings, logged_ns)
        tracks, imu, findings = both.tracks, both.imu, findings + both.findings
        calibration, changes = complete(tracks, imu, both.calibration, settings, progress, both.seen)
    result = estimate(tracks, imu, calibration, settings, saved_map=saved_map, refine=refine, progress=progress)
    result = replace(result, input_stamps_ns=both.input_stamps_ns)
    timed.add(result.cpu_s, tracking_s)
    return replace(result, findings=findings + changes + result.findings, cpu_s=dict(timed))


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
    """Estimate from tracks and resampled IMU samples, with a calibration that is complete and checked."""
    timed, belief = Stopwatch(), held_belief(calibration, settings) or Belief.usual(calibration)
    glances: list[Glance] = []
    with timed("estimate"):
        estimator, segments = replay(tracks, imu, belief, settings, progress, glances)
    if refine:
        with timed("refine"):
            segments = refine_all(segments, tracks, estimator.imu, belief, settings, progress)
    with timed("map"):
        segments, mapped = close_loops(segments, glances, estimator.imu, saved_map, settings, refine)
    result = estimator.log.reconstruction([with_margins(segment, tracks) for segment in segments], estimator.imu)
    findings = with_map_findings(estimator.take_findings() + _untracked(result), mapped)
    return replace(result, mapped=mapped, findings=findings, cpu_s=result.cpu_s | timed)


def track_all(
    frames: Callable[[], Iterator[Frame]],
    frame_count: int,
    imu: ImuSamples,
    calibration: Calibration,
    settings: Settings,
    mask: Array | None = None,
    progress: Progress = no_progress,
    findings: list[Finding] | None = None,
) -> tuple[list[Tracks], dict[str, float]]:
    """Return the tracks of every frame, and the CPU time of each stage in that. `imu` is resampled."""
    tracker, tracks, fed = Tracker(settings.tracker, calibration, mask, settings.calibrate.repair), [], 0
    timed, album = Stopwatch(decode=0.0, track=0.0, map=0.0), Album()
    with timed("decode"):
        for done, frame in enumerate(frames(), 1):
            with timed("track"):
                if (needed_ns := tracker.imu_needed_until_ns(frame.stamp_ns)) is not None:
                    upto = max(int(imu.t_ns.searchsorted(needed_ns)) + 1, fed)
                    tracker.add_imu(imu[fed:upto])
                    fed = upto
                found = tracker.track(frame)
            if found.stamp_ns == frame.stamp_ns:  # or else the picture is a repeat
                with timed("map"):
                    tracks.append(album.add(frame, found) if settings.map.enabled else found)
            progress("Tracking", done, frame_count)
    timed["decode"] -= timed["track"] + timed["map"]
    if findings is not None:
        findings += tracker.take_findings()
    return tracks, dict(timed)


def _untracked(result: Reconstruction) -> list[Finding]:
    t_ns = result.frame_times_ns
    t_s, missing = (t_ns - t_ns[0]) * 1e-9, ~result.trajectory.covers(t_ns)
    runs = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
    spans = ", ".join(f"{t_s[first]:.1f} to {t_s[stop - 1]:.1f} s" for first, stop in runs)
    evidence = (
        f"{missing.sum()} of {len(t_ns)} frames were not tracked and have no pose: {spans} after the first frame."
    )
    return [Finding("untracked", evidence, span_ns=tuple(t_ns[missing][[0, -1]].tolist()))] if spans else []
