"""How CPU and memory grow with the length of a run, offline and live."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from ct_sfm_ros.benchmark.bench import SETTINGS, Bench, simulated, written_poses
from ct_sfm_ros.benchmark.processes import in_own_process, memory_mb
from ct_sfm_ros.benchmark.table import Table
from ct_sfm_ros.live.warmup import compile_kernels
from ct_sfm_ros.pipeline.front import Tracked
from ct_sfm_ros.pipeline.live import LivePipeline
from ct_sfm_ros.pipeline.recording import solve
from ct_sfm_ros.simulation.motions import walk
from ct_sfm_ros.simulation.scoring import score

_PARTS, _RESTING_PART = 6, 3


@dataclass(frozen=True)
class _Offline:
    cpu_s: float
    peak_mb: float
    loaded_mb: float  # with libraries and kernels, before any data
    ate_m: float


def length(bench: Bench, short_s: float = 20.0) -> Iterator[Table]:
    short, long = (in_own_process(_offline, seconds) for seconds in (short_s, 10 * short_s))
    columns = {"What": "", f"{short_s:g} s": ".1f", f"{10 * short_s:g} s": ".1f", "Ratio": ".2f"}
    table = Table("length", "A recording ten times as long", columns)
    table.add("CPU, s", short.cpu_s, long.cpu_s, long.cpu_s / short.cpu_s)
    table.add("Peak memory, MB", short.peak_mb, long.peak_mb, long.peak_mb / short.peak_mb)
    table.add("Of that, libraries and kernels", short.loaded_mb, long.loaded_mb)
    table.add("ATE, mm", 1e3 * short.ate_m, 1e3 * long.ate_m)
    yield table


def endurance(bench: Bench, part_s: int = 300) -> Iterator[Table]:
    columns = {"Minutes": "", "Motion": "", "With a pose, %": ".1f", "CPU, ms a frame": ".2f", "Memory, MB": ".1f"}
    table = Table("endurance", "A long live run", columns)
    for k, cells in enumerate(in_own_process(_live, part_s)):
        minutes, motion = f"{k * part_s / 60:.3g}-{(k + 1) * part_s / 60:.3g}", "rest" if k == _RESTING_PART else "walk"
        table.add(minutes, motion, *cells)
    yield table


def _offline(seconds: float) -> _Offline:
    compile_kernels()
    loaded_mb, simulation = memory_mb(), simulated(walk(0, seconds))
    tracks, imu = simulation.tracks, simulation.imu
    start_s = time.process_time()
    found = solve(Tracked(tracks, imu, SETTINGS), simulation.calibration, SETTINGS)
    cpu_s, peak_mb = time.process_time() - start_s, memory_mb(peak=True)
    return _Offline(cpu_s, peak_mb, loaded_mb, score(simulation.truth, written_poses(found)).ate_m)


def _live(part_s: float) -> list[tuple[float, float, float]]:
    """Return for each part the per cent of frames with a pose, the CPU ms a frame and the memory."""
    compile_kernels()
    rest_s = (_RESTING_PART * part_s, (_RESTING_PART + 1) * part_s)
    simulation = simulated(walk(0, _PARTS * part_s, rests=[rest_s]))
    estimator, seconds, parts = LivePipeline(simulation.calibration, SETTINGS), simulation.chunks(), []
    for _ in range(_PARTS):
        frames, poses, cpu_s = len(estimator.queue), 0, 0.0
        for tracks, imu in islice(seconds, round(part_s)):
            start_s = time.process_time()
            estimator.add_imu(imu)
            for frame in tracks:
                estimator.add_tracks(frame)
            poses += len(estimator.update())
            cpu_s += time.process_time() - start_s
            frames += len(tracks)
        frames -= len(estimator.queue)
        parts.append((100 * poses / frames, 1e3 * cpu_s / frames, memory_mb()))
    return parts
