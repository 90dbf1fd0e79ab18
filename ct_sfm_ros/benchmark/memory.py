"""The peak memory of a whole run: for an hour that keeps finding new ground, and with a large given map."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ct_sfm_ros.benchmark.bench import Bench
from ct_sfm_ros.benchmark.endless import write_endless_corridor
from ct_sfm_ros.benchmark.loops import side_by_side
from ct_sfm_ros.benchmark.processes import in_own_process, memory_mb
from ct_sfm_ros.benchmark.table import Table
from ct_sfm_ros.files.maps import NAME, load_map, save_map
from ct_sfm_ros.job.run import run
from ct_sfm_ros.simulation.clip import write_clip

_VISIT_S = 6.0


def memory(bench: Bench, seconds: float = 3600.0, map_mb: float = 400.0) -> Iterator[Table]:
    with tempfile.TemporaryDirectory() as scratch:
        yield _given_map(Path(scratch), map_mb)
    with tempfile.TemporaryDirectory() as scratch:
        yield _new_ground(Path(scratch), seconds)


def _new_ground(scratch: Path, seconds: float) -> Table:
    columns = {"Minutes": ".3g", "Frames with a pose": "d", "Places": "d", "map.npz, MB": ".0f", "Peak, MB": ".0f"}
    table = Table("memory", "A run that keeps finding new ground", columns | {"CPU, s": ".0f"})
    write_endless_corridor(scratch / "input", seconds)
    peak_mb, summary = in_own_process(partial(_peak_mb, scratch / "input"), scratch / "out")
    counts = summary["frames_tracked"], summary["places"]
    table.add(seconds / 60, *counts, _size_mb(scratch / "out"), peak_mb, sum(summary["cpu_s"].values()))
    return table


def _given_map(scratch: Path, map_mb: float) -> Table:
    columns = {"Map, MB": ".0f", "Peak without, MB": ".0f", "Peak with, MB": ".0f", "Times held": ".2f"}
    table, clip = Table("given_map", "A run in a large map", columns | {"Written again, MB": ".0f"}), scratch / "input"
    write_clip(clip, _VISIT_S)
    plain_mb, _ = in_own_process(partial(_peak_mb, clip), scratch / "first")
    _enlarge(scratch / "first", scratch / "site", map_mb)
    peak_mb, _ = in_own_process(partial(_peak_mb, clip, map=scratch / "site"), scratch / "second")
    size_mb = _size_mb(scratch / "site")
    table.add(size_mb, plain_mb, peak_mb, (peak_mb - plain_mb) / size_mb, _size_mb(scratch / "second"))
    return table


def _enlarge(small: Path, large: Path, size_mb: float) -> None:
    """Add copies of a map that look like nothing, so that only the original is recognised."""
    original = load_map(small)
    whole = side_by_side([original] * round(size_mb / _size_mb(small)))
    for points in map(np.asarray, whole.looks[: -len(original.looks)]):
        points["descriptor"] = np.random.default_rng(points["place"][0]).integers(0, 256, points["descriptor"].shape)
    whole.T_map_place[-len(original.axes) :] = original.T_map_place  # no place is sought 50 km from the first
    save_map(large / NAME, whole)


def _peak_mb(path: Path, out: Path, **options: Any) -> tuple[float, dict[str, Any]]:
    summary = run(path, out, **options)
    return memory_mb(peak=True), summary


def _size_mb(folder: Path) -> float:
    return (folder / NAME).stat().st_size / 2**20
