"""What a mesh and a grid cost, how that grows, and how well a mesh explains pictures that it was not made from."""

import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.benchmark.bench import SETTINGS, Bench
from ct_sfm_ros.benchmark.endless import write_endless_corridor
from ct_sfm_ros.benchmark.processes import in_own_process, memory_mb
from ct_sfm_ros.benchmark.table import Table
from ct_sfm_ros.dense.depths import bearings, directions
from ct_sfm_ros.dense.drawing import draw
from ct_sfm_ros.dense.exposure import Exposure
from ct_sfm_ros.errors import EstimationError, InputError
from ct_sfm_ros.inputs.recording import Recording, open_recording
from ct_sfm_ros.job.run import run
from ct_sfm_ros.pipeline.model import with_model
from ct_sfm_ros.pipeline.recording import reconstruct
from ct_sfm_ros.results import Mesh, Reconstruction, as_used
from ct_sfm_ros.sensors import Film

_PAIRS, _APART_S = 12, 0.4
_WIDTH_PX = 480
_HIDDEN = 0.9  # of a point's range, within which a surface stands before it


def surfaces(bench: Bench, short_s: float = 8.0) -> Iterator[Table]:
    columns = {"Recording": "", "Triangles": ",d", "Free, m²": ".0f", "CPU over a plain run": ".1f"}
    columns |= {"Covered, %": ".0f", "Error by the mesh": ".1f", "By one plane": ".1f", "Ratio": ".2f"}
    table = Table("surfaces", "Meshes and grids", columns)
    videos = {path.name: path for path in sorted(bench.data_dir.glob("*.[mM][pP]4"))}
    for name, path in (bench.recordings or videos).items():
        try:
            table.add(name, *_figures(open_recording(path)))
        except (InputError, EstimationError) as error:
            table.notes.append(f"{name} failed: {error}")
    table.notes.append(f"Errors are mean grey levels, between frames {_APART_S:g} s apart that the mesh was denied.")
    yield table
    yield _growth(short_s)


def _figures(recording: Recording) -> tuple[float, ...]:
    sensors = recording.frames, recording.frame_count, recording.imu, recording.calibration, SETTINGS
    start_s = time.process_time()
    found = reconstruct(
        *sensors,
        more_films=recording.more_films,
        depth=recording.depth,
        mask=recording.mask,
        picture_log=recording.picture_log,
    )
    plain_s, pairs = time.process_time() - start_s, held_out(found)
    films = [Film(recording.frames, recording.frame_count), *recording.more_films]
    model = with_model(without(found, pairs), films, SETTINGS, recording.mask, mesh=True, grid=True)
    ratio = (time.process_time() - start_s) / plain_s
    assert model.mesh and model.grid
    covered, by_mesh, by_plane = photometric(model.mesh, found, recording, pairs)
    return len(model.mesh.triangles), model.grid.free_m2, ratio, 100 * covered, by_mesh, by_plane, by_mesh / by_plane


def held_out(found: Reconstruction) -> Array:
    """Return the stamps (n, 2) of pairs of the first camera's frames, spread over the run."""
    stamps_ns = found.frame_stamps_ns[found.trajectory.covers(found.frame_times_ns)]
    first_ns = stamps_ns[np.linspace(0, len(stamps_ns), _PAIRS + 2).astype(int)[1:-1]]
    later = stamps_ns.searchsorted(first_ns + round(_APART_S * 1e9)).clip(max=len(stamps_ns) - 1)
    return np.column_stack([first_ns, stamps_ns[later]])


def without(found: Reconstruction, stamps_ns: Array) -> Reconstruction:
    kept, input_ns = ~np.isin(found.frame_stamps_ns, stamps_ns), found.input_stamps_ns
    input_ns = None if input_ns is None else input_ns[kept]
    return replace(found, frame_stamps_ns=found.frame_stamps_ns[kept], input_stamps_ns=input_ns)


def photometric(mesh: Mesh, found: Reconstruction, recording: Recording, pairs: Array) -> Sequence[float]:
    """Carry each pair's first picture into its second, by the mesh and by a plane at the mesh's median depth.

    Returns the share of the pixels that the mesh covers, and the two errors on the same pixels.
    """
    camera = found.calibration.camera
    size = _WIDTH_PX, round(_WIDTH_PX * camera.height / camera.width)
    rig, shares, errors = replace(found.calibration, camera=camera.resized(*size)), [], [np.empty((2, 0))]
    frames = as_used(recording.frames(), found.frame_stamps_ns, found.input_stamps_ns)
    images = {
        frame.stamp_ns: cv2.resize(frame.gray, size, interpolation=cv2.INTER_AREA).astype(np.float32)
        for frame in frames
        if frame.stamp_ns in pairs
    }
    for first_ns, second_ns in pairs.tolist():
        first, second = (Exposure.of(found.trajectory, rig, stamp_ns) for stamp_ns in (first_ns, second_ns))
        if first and second:
            share, apart = _differences(mesh, first, second, images[first_ns], images[second_ns])
            shares.append(share)
            if apart.size:
                errors.append(np.abs(apart - np.median(apart, axis=1, keepdims=True)))  # the exposure may have changed
    whole = np.hstack(errors)
    return (float(np.mean(shares)), *whole.mean(axis=1).tolist()) if whole.size else (0.0, np.nan, np.nan)


def _differences(mesh: Mesh, first: Exposure, second: Exposure, source: Array, target: Array) -> tuple[float, Array]:
    """Pixels that the mesh hides from the first frame are left out of both rows."""

    def drawn(view: Exposure) -> Array:
        range_m = np.linalg.norm(mesh.xyz_m - view.middle[1], axis=1)
        return draw(mesh, view.locate(mesh.xyz_m), range_m, (view.camera.width, view.camera.height))[0]

    def carried(image: Array, points_m: Array) -> Array:
        return cv2.remap(image, first.locate(points_m), None, cv2.INTER_LINEAR, borderValue=(np.nan,))

    range_m, along = drawn(second), bearings(second.camera)[..., 2]
    if np.isnan(range_m).all():
        return 0.0, np.empty((2, 0))
    on_mesh_m, on_plane_m = (
        second.p_world_cam[:, None] + each[..., None] * directions(second)
        for each in (range_m, np.nanmedian(range_m * along) / along)
    )
    is_hidden = carried(drawn(first), on_mesh_m) < _HIDDEN * np.linalg.norm(on_mesh_m - first.middle[1], axis=2)
    apart = np.array([carried(source, on_mesh_m), carried(source, on_plane_m)]) - target
    return float(np.isfinite(range_m).mean()), apart[:, np.isfinite(apart).all(axis=0) & ~is_hidden]


def _growth(short_s: float) -> Table:
    columns = {"What": "", f"{short_s:g} s": ",.0f", f"{10 * short_s:g} s": ",.0f", "Ratio": ".2f"}
    table, runs = Table("surface_growth", "A mesh and a grid of ten times the ground", columns), []
    for seconds in (short_s, 10 * short_s):
        with tempfile.TemporaryDirectory() as scratch:
            write_endless_corridor(Path(scratch, "input"), seconds)
            runs.append(in_own_process(partial(_costs, Path(scratch, "input")), Path(scratch, "out")))
    for what, short, long in zip(("CPU, s", "Peak memory, MB", "Triangles"), *runs, strict=True):
        table.add(what, short, long, long / short)
    return table


def _costs(path: Path, out: Path) -> tuple[float, float, int]:
    summary = run(path, out, mesh=True, grid=True)
    return sum(summary["cpu_s"].values()), memory_mb(peak=True), summary["mesh_triangles"]
