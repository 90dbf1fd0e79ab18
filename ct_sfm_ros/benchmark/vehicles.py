"""Ground vehicles: starts at speed, and the recordings that have wheels.csv or gnss.csv."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pymap3d

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.benchmark.bench import SETTINGS, TRUTH, Bench, scored, written_poses
from ct_sfm_ros.benchmark.table import Table
from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.gnss.placing import with_placement
from ct_sfm_ros.inputs.recording import Recording, open_recording
from ct_sfm_ros.pipeline.front import FrontEnd, Tracked
from ct_sfm_ros.pipeline.live import LivePipeline
from ct_sfm_ros.pipeline.recording import solve
from ct_sfm_ros.results import Poses, State
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.wheels.samples import WheelSamples

_ROUGH = "rccar"
_TRUE_ORIGINS = {"laps": (47.0, 8.0, 400.0)}  # of the truth's axes, where they are east, north and up
_CUT_NS, _BLIND_NS, _STEP_NS = 10 * 10**9, 8 * 10**9, 500_000_000
_AT_SPEED_M_S = 1.0


def vehicles(bench: Bench) -> Iterator[Table]:
    columns = {"Recording": "", "Cuts": "d", "Median ATE, m": ".3f", "Worst": ".3f", "Latest first pose, s": ".1f"}
    starts = Table("starts", "Live, over 10 s from a start at speed", columns | {"Speed error, in sigmas": ".1f"})
    columns = {"Recording": "", "Live ATE, m": ".3f", "Final": ".3f", "Speed, %": "+.2f", "Turn, %": "+.2f"}
    columns |= {"First pose on a straight, s": ".1f", "Live ATE, 8 s blind": ".3f", "Its coverage, %": ".1f"}
    wheels = Table("wheels", "With wheels", columns | {"Estimator's CPU, over none": ".2f"})
    gnss = Table("gnss", "With GNSS", {"Recording": "", "Horizontal error, m": ".2f", "ATE, m": ".3f"})
    for name, folder in bench.recordings.items():
        if not (folder / TRUTH).is_file():
            continue
        if name == _ROUGH:
            starts.add(name, *_starts(folder))
        if (folder / "wheels.csv").is_file():
            wheels.add(name, *_wheels(folder))
        if (folder / "gnss.csv").is_file():
            gnss.add(name, *_gnss(folder, _TRUE_ORIGINS.get(name)))
    yield from (starts, wheels, gnss)


def _starts(folder: Path) -> tuple[float, ...]:
    """The last figure is the RMS error of the speed over its published standard deviation."""
    recording, truth = open_recording(folder), read_tum(folder / TRUTH)
    front, rows, misses = _tracked(recording), [], []
    begins_ns = np.arange(front.tracks[0].stamp_ns, front.tracks[-1].stamp_ns - _CUT_NS + _STEP_NS // 2, _STEP_NS)
    for start_ns in begins_ns[_speeds_m_s(truth, begins_ns) > _AT_SPEED_M_S].tolist():
        states = _live(_cut(front.tracks, start_ns), front.imu, recording.calibration)
        rows.append((scored(truth, _poses(states)).ate_m, (states[0].t_ns - start_ns) * 1e-9 if states else np.inf))
        for state, true_m_s in zip(states, _speeds_m_s(truth, _poses(states).t_ns), strict=True):
            ahead = state.velocity_world_m_s / (speed_m_s := np.linalg.norm(state.velocity_world_m_s))
            sigma_m_s = np.sqrt(ahead @ state.covariance[6:, 6:] @ ahead)
            misses += [(speed_m_s - true_m_s) / sigma_m_s] if true_m_s > _AT_SPEED_M_S else []
    ates_m, waits_s = np.array(rows).T
    return len(rows), float(np.median(ates_m)), ates_m.max(), waits_s.max(), float(np.sqrt(np.mean(np.square(misses))))


def _wheels(folder: Path) -> tuple[float, ...]:
    recording, truth = open_recording(folder, wheels=folder / "wheels.csv"), read_tum(folder / TRUTH)
    front, given = _tracked(recording), recording.calibration
    tracks, imu, wheels = front.tracks, front.imu, recording.wheels
    assert wheels is not None
    found = solve(Tracked(tracks, recording.imu, SETTINGS, wheels), given, SETTINGS)
    figures = [scored(truth, poses).ate_m for poses in (found.live, written_poses(found))]
    figures += [100 * (gain - 1.0) for gain in found.calibration.wheel_gain]

    ahead = [wheels.between(t_ns, t_ns + 4 * 10**9).twist for t_ns in wheels.t_ns[: len(wheels) // 2 : 10]]
    straight_ns = wheels.t_ns[10 * np.argmax([twist[:, 0].min() - np.ptp(twist, axis=0).sum() for twist in ahead])]
    states = _live(_cut(tracks, straight_ns), imu, given, wheels)
    figures.append((states[0].t_ns - straight_ns) * 1e-9 if states else np.inf)

    dark_ns = tracks[len(tracks) // 3].stamp_ns
    blind = [
        frame if frame.stamp_ns < dark_ns else replace(frame, ids=frame.ids + np.uint32(2**31)) for frame in tracks
    ]
    blind = [frame[:0] if 0 <= frame.stamp_ns - dark_ns < _BLIND_NS else frame for frame in blind]
    result, cpu_s = scored(truth, _poses(_live(blind, imu, given, wheels))), []
    for read in (wheels, None):
        start_s = time.process_time()
        _live(tracks[: len(tracks) // 3], imu, given, read)
        cpu_s.append(time.process_time() - start_s)
    return *figures, result.ate_m, 100 * result.coverage, cpu_s[0] / cpu_s[1]


def _gnss(folder: Path, true_origin: tuple[float, float, float] | None) -> tuple[float, ...]:
    recording, truth = open_recording(folder, gnss=folder / "gnss.csv"), read_tum(folder / TRUTH)
    front = FrontEnd(recording.frames, recording.frame_count, recording.imu, SETTINGS, recording.mask)
    found = solve(front, recording.calibration, SETTINGS)
    placement = recording.fixes and with_placement(found, written_poses(found).t_ns, recording.fixes).placement
    if not placement:
        return ()
    poses, error_m = placement.poses, np.nan
    if true_origin is not None:
        places_m = poses.T_world_imu[:, :3, 3] + pymap3d.geodetic2enu(*placement.origin, *true_origin)
        error_m = np.sqrt(np.mean(np.sum((places_m - _places_m(truth, poses.t_ns))[:, :2] ** 2, axis=1)))
    return float(error_m), scored(truth, poses).ate_m


def _tracked(recording: Recording) -> FrontEnd:
    front = FrontEnd(recording.frames, recording.frame_count, recording.imu, SETTINGS, recording.mask)
    front.track(recording.calibration)
    return front


def _cut(tracks: Sequence[Tracks], start_ns: int) -> list[Tracks]:
    return [frame for frame in tracks if 0 <= frame.stamp_ns - start_ns < _CUT_NS]


def _live(
    tracks: Sequence[Tracks], imu: ImuSamples, given: Calibration, wheels: WheelSamples | None = None
) -> list[State]:
    pipeline, states, sent_ns = LivePipeline(given, SETTINGS), [], int(imu.t_ns[0])
    pipeline.add_imu(imu)
    for frame in tracks:
        if wheels is not None:
            pipeline.add_wheels(wheels.between(sent_ns, sent_ns := given.first_row_ns(frame.stamp_ns)))
        pipeline.add_tracks(frame)
        states += pipeline.update()
    return states


def _poses(states: Sequence[State]) -> Poses:
    t_ns = np.array([state.t_ns for state in states], np.int64)
    return Poses(t_ns, np.reshape([state.T_world_imu for state in states], (-1, 4, 4)))


def _places_m(truth: Poses, t_ns: Array) -> Array:
    since_ns, true_since_ns = t_ns - truth.t_ns[0], truth.t_ns - truth.t_ns[0]
    return np.column_stack([np.interp(since_ns, true_since_ns, axis) for axis in truth.T_world_imu[:, :3, 3].T])


def _speeds_m_s(truth: Poses, t_ns: Array) -> Array:
    return np.linalg.norm(_places_m(truth, t_ns + 10**7) - _places_m(truth, t_ns - 10**7), axis=1) / 0.02
