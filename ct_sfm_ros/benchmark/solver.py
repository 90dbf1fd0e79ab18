"""The solver alone, on tracks-only problems."""

import json
import math
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ct_sfm_ros.benchmark.bench import SETTINGS, Bench
from ct_sfm_ros.benchmark.processes import run_command
from ct_sfm_ros.benchmark.table import Table
from ct_sfm_ros.errors import EstimationError
from ct_sfm_ros.files.problems import read_problem
from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.pipeline.tracks_only import solve_tracks
from ct_sfm_ros.results import Poses
from ct_sfm_ros.simulation.scoring import score

# Stored figures of the authors' C++ solver, on other problems of the same recipe and size.
_KONTIKI_ITERATION_MS, _KONTIKI_ITERATIONS, _KONTIKI_ATE_MM, _KONTIKI_SPACING_S = 520.0, 13.0, 1.7, 0.1
_TURNS = 3
_POSE_STEP_NS = 10_000_000


def solver(bench: Bench) -> Iterator[Table]:
    table = Table("solver", "Tracks-only problems", {"What": "", "Ours": ".2f", "Kontiki, stored": ".1f"})
    problems = (bench.data_dir / "free_problems").glob("*.npz")
    if paths := sorted(path for path in problems if path.with_suffix(".tum").is_file()):
        ate_mm, iterations, iteration_ms = np.array([_solve(path, table.notes) for path in paths]).T
        median_ms = float(np.median(iteration_ms))
        table.add(f"Median ATE of {len(paths)}, mm", float(np.median(ate_mm)), _KONTIKI_ATE_MM)
        table.add("Worst ATE, mm", float(ate_mm.max()))
        table.add("Median iterations at 0.1 s knots", float(np.median(iterations)), _KONTIKI_ITERATIONS)
        table.add("One iteration at 0.1 s knots, ms", median_ms, _KONTIKI_ITERATION_MS)
        table.add("Times as fast, roughly", _KONTIKI_ITERATION_MS / median_ms)
        if bench.earlier:
            pythons = [sys.executable], bench.earlier_python
            turns = [[_iteration_ms(python, bench) for python in pythons] for _ in range(_TURNS)]
            ours_ms, earlier_ms = np.min(turns, axis=0).tolist()
            table.add("Least iteration of the earlier release, ms", earlier_ms)
            table.add("Times as fast as that, timed by turns", earlier_ms / ours_ms)
    yield table


def _iteration_ms(python: list[str], bench: Bench) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        command = "-m", "ct_sfm_ros.cli", "benchmark", bench.data_dir.resolve(), "--only", "solver"
        run_command([*python, *command, "--json", figures := Path(scratch, "solver.json")])
        rows = json.loads(figures.read_text())["tables"]["solver"]["rows"]
    return next(float(row["Ours"]) for row in rows if row["What"].startswith("One iteration"))


def _solve(path: Path, notes: list[str]) -> tuple[float, float, float]:
    """Return the ATE in mm with the default knots; and with Kontiki's, the iterations and the ms of one."""
    problem = read_problem(path)
    try:
        trajectory = solve_tracks(*problem, SETTINGS).trajectory
        timed = solve_tracks(*problem, SETTINGS, knot_spacing_s=_KONTIKI_SPACING_S)
    except EstimationError as error:
        notes.append(f"{path.name} failed: {error}")
        return math.inf, math.inf, math.inf
    t_ns = np.arange(trajectory.start_ns, trajectory.end_ns + 1, _POSE_STEP_NS)
    ate_m = score(read_tum(path.with_suffix(".tum")), Poses(t_ns, trajectory.pose(t_ns))).ate_m
    return 1e3 * ate_m, timed.iterations, 1e3 * timed.cpu_s / max(timed.iterations, 1)
