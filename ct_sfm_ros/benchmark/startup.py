"""What `ct-sfm run` costs outside its stages: loading, opening the input, writing the results, and leaving."""

import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.benchmark.bench import Bench
from ct_sfm_ros.benchmark.speed import Cost, timed_run
from ct_sfm_ros.benchmark.table import Table
from ct_sfm_ros.simulation.clip import write_clip

_CLIP_S = 3.0
_ROUNDS = 5


def startup(bench: Bench) -> Iterator[Table]:
    table = Table("startup", "Time of a run outside its stages", {"Start": "", "CPU, s": ".2f", "Wall clock, s": ".2f"})
    with tempfile.TemporaryDirectory() as scratch:
        clip = Path(scratch, "clip")
        write_clip(clip, _CLIP_S)
        first = timed_run(clip, variables={"NUMBA_CACHE_DIR": str(Path(scratch, "cache"))})
        ours, *earlier = later_runs(clip, [python for python in ([sys.executable], bench.earlier_python) if python])
    # A later run's stages are taken off, so that a kernel that compiles within a stage still counts.
    table.add("First, which compiles", first.process.cpu_s - ours[0].work_s, first.process.wall_s - ours[0].work_s)
    table.add("Later", *np.median(_outside_s(ours), axis=0))
    for theirs in earlier:
        table.add("Later, earlier release", *np.median(_outside_s(theirs), axis=0))
        table.add("Ours over that, as a ratio", *np.median(_outside_s(ours) / _outside_s(theirs), axis=0))
    table.notes.append(f"A later start is the median of {_ROUNDS} runs.")
    yield table


def later_runs(clip: Path, pythons: Sequence[Sequence[str]]) -> list[Sequence[Cost]]:
    """Return each release's runs. They take turns, so that a busy spell slows all alike."""
    # An installed package has its bytecode, whether or not its source folder may be written here.
    variables = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(clip.with_name("bytecode"))}
    rounds = [[timed_run(clip, variables=variables, python=python) for python in pythons] for _ in range(1 + _ROUNDS)]
    return list(zip(*rounds[1:], strict=True))  # the first round may compile


def _outside_s(runs: Sequence[Cost]) -> Array:
    """Return a row of CPU and wall-clock seconds for each run."""
    return np.array([(run.process.cpu_s - run.work_s, run.process.wall_s - run.work_s) for run in runs])
