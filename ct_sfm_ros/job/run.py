"""`ct_sfm_ros.run`. docs/api.md describes it."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.maps import load_map, would_lose_given_map
from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.findings import Finding, merged
from ct_sfm_ros.inputs.recording import open_recording
from ct_sfm_ros.job.failed import Failed
from ct_sfm_ros.job.truth import compare
from ct_sfm_ros.outputs.folder import claimed_results, replacing_results, write_files
from ct_sfm_ros.outputs.report.page import write_report
from ct_sfm_ros.outputs.saved import read_summary
from ct_sfm_ros.pipeline.recording import reconstruct
from ct_sfm_ros.pipeline.warmup import load_kernels
from ct_sfm_ros.results import Comparison, Poses, Progress, Reconstruction, no_progress
from ct_sfm_ros.settings import Settings

File = str | PathLike[str]
_NO_GRID = Finding(
    "grid",
    "No grid is written, since it would pass for that of the given map, in another frame.",
    "Choose another --out.",
)


def _to_stderr(text: str) -> None:
    print(text, file=sys.stderr)


def run(
    input: File,
    out: File,
    *,
    imu: File | Sequence[File] = (),
    calib: File | Sequence[File] = (),
    camera: File | Sequence[File] = (),
    wheels: File | None = None,
    gnss: File | None = None,
    refine: bool = True,
    dense: bool = False,
    mesh: bool = False,
    grid: bool = False,
    map: File | None = None,
    start_s: float | None = None,
    duration_s: float | None = None,
    settings: Settings | None = None,
    truth: File | None = None,
    progress: Progress = no_progress,
    say: Callable[[str], None] = _to_stderr,
) -> dict[str, Any]:
    """Do what `ct-sfm run` does, and return the content of summary.json."""
    path, out, settings = Path(input), Path(out), settings or Settings()
    settings.grid.check()
    if map is not None and not settings.map.enabled:
        raise InputError("--map was given, but map.enabled is false. Drop one of the two.")
    with claimed_results(out, map), Failed(out, map, say) as failed:
        saved_map = None if map is None else load_map(map)
        true_poses = None if truth is None else read_tum(Path(truth))
        vehicle = {name: fspath(value) for name, value in (("wheels", wheels), ("gnss", gnss)) if value is not None}
        failed.recording = recording = open_recording(
            path, _paths(imu), _paths(calib), settings, start_s, duration_s, cameras=_paths(camera), **vehicle
        )
        load_kernels(say)
        found = reconstruct(
            recording.frames,
            recording.frame_count,
            recording.imu,
            recording.calibration,
            settings,
            more_films=recording.more_films,
            depth=recording.depth,
            mask=recording.mask,
            picture_log=recording.picture_log,
            saved_map=saved_map,
            wheels=recording.wheels,
            fixes=recording.fixes,
            refine=refine,
            dense=dense,
            mesh=mesh,
            grid=grid,
            progress=progress,
            keep=failed.keep,
        )
        found = replace(found, findings=merged(recording.findings, found.findings))
        failed.made = lambda: found
        comparison = _compared(found, true_poses, path / "groundtruth.tum", say)
        keeps_map = found.mapped is not None and would_lose_given_map(out, found.mapped.map)
        if keeps_map and found.grid is not None:
            found = replace(found, grid=None, findings=[*found.findings, _NO_GRID])
        with replacing_results(out, keeps_map) as scratch:
            write_files(scratch, found, recording.source, comparison, with_map=not keeps_map)
            write_report(scratch / "report.html", found, path.resolve(), found.dense, comparison, recording.frames_at)
    return read_summary(out)


def _paths(files: File | Sequence[File]) -> list[Path]:
    return [Path(files)] if isinstance(files, str | PathLike) else [Path(file) for file in files]


def _compared(
    found: Reconstruction, truth: Poses | None, beside: Path, say: Callable[[str], None]
) -> Comparison | None:
    if truth is None and not beside.is_file():
        return None
    try:
        return compare(found, truth or read_tum(beside))
    except InputError as error:
        say(f"The report shows no ground truth. {error}")
        return None
