"""What `ct-sfm run` costs as a user starts it: per frame, and beside a peer."""

import json
import math
import re
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ct_sfm_ros.benchmark.bench import Bench
from ct_sfm_ros.benchmark.processes import Finished, run_command
from ct_sfm_ros.benchmark.table import Table
from ct_sfm_ros.errors import InputError

_STAGES = ("decode", "track", "estimate")
_PEER_FIGURE = re.compile(r"cpu_ms_per_frame\W*?(\d+\.?\d*(?:[eE][-+]?\d+)?)")


@dataclass(frozen=True)
class Cost:
    process: Finished
    frames: int
    stages_s: dict[str, float]
    cameras: int

    @property
    def work_s(self) -> float:
        return sum(self.stages_s.values())

    def per_frame_ms(self, cpu_s: float) -> float:
        return 1e3 * cpu_s / self.frames


def speed(bench: Bench, repeats: int = 5) -> Iterator[Table]:
    """Each figure is a median, and each ratio that of runs which followed one another."""
    headings = ("Decode", "Track", "Estimate", "Other", "All stages", "Whole process")
    columns = {"Recording": "", **dict.fromkeys(headings, ".1f"), "Stages over earlier": ".2f"}
    ours = Table("speed", "CPU with --no-refine, in ms a frame", columns)
    headings = ("Our process", "Peer's process", "Ratio of processes", "Our stages", "Peer's figure", "Ratio")
    beside = Table("peer", "Beside the peer, in ms a frame", {"Recording": "", **dict.fromkeys(headings, ".2f")})
    for name, folder in bench.recordings.items():
        own_rows, peer_rows = list[list[float]](), list[list[float]]()
        for turn in range(repeats):
            try:
                cost = timed_run(folder, "--no-refine")
                earlier = timed_run(folder, "--no-refine", python=bench.earlier_python) if bench.earlier else None
            except InputError as error:
                ours.notes.append(f"{name} failed: {error}")
                break
            named_ms = [cost.per_frame_ms(cost.stages_s[stage]) for stage in _STAGES]
            work_ms, process_ms = cost.per_frame_ms(cost.work_s), cost.per_frame_ms(cost.process.cpu_s)
            over_earlier = cost.work_s / earlier.work_s if earlier else math.nan
            own_rows.append([*named_ms, work_ms - sum(named_ms), work_ms, process_ms, over_earlier])
            peer = bench.stereo_peer if bench.stereo_peer and cost.cameras > 1 else bench.peer
            if not peer or len(peer_rows) < turn:  # one failure is enough
                continue
            try:
                figure_ms, peer_s = run_peer(peer, folder)
            except InputError as error:
                beside.notes.append(f"Skipped {name}: {error}")
                continue
            peer_ms = cost.per_frame_ms(peer_s)
            peer_rows.append([process_ms, peer_ms, peer_ms / process_ms, work_ms, figure_ms, figure_ms / work_ms])
        for table, rows in ((ours, own_rows), (beside, peer_rows)):
            if rows:
                table.add(name, *np.median(rows, axis=0).tolist())
    yield from (ours, beside) if bench.peer or bench.stereo_peer else (ours,)


def run_peer(command: Sequence[str], recording: Path) -> tuple[float, float]:
    """Return the CPU ms a frame that the peer prints, and the CPU seconds of its whole process."""
    with tempfile.TemporaryDirectory() as scratch:
        finished = run_command([*command, recording, Path(scratch, "peer.tum")])
    figures = _PEER_FIGURE.findall(finished.output)
    if not figures or not 0.0 < float(figures[-1]) < math.inf:
        raise InputError('The peer printed no time. Have it print, for example, {"cpu_ms_per_frame": 20.5}.')
    return float(figures[-1]), finished.cpu_s


def timed_run(
    recording: Path, *flags: str, variables: Mapping[str, str] | None = None, python: Sequence[str] = (sys.executable,)
) -> Cost:
    with tempfile.TemporaryDirectory() as out:
        process = run_command([*python, "-m", "ct_sfm_ros.cli", "run", recording, "--out", out, *flags], variables)
        summary = json.loads(Path(out, "summary.json").read_text())
    return Cost(process, summary["frames"], summary["cpu_s"], summary.get("cameras", 1))
