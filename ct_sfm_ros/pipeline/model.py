"""From a finished path to a model of the scene: depth maps, and of those a cloud, a mesh and a grid."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.dense.agreement import confirmed
from ct_sfm_ros.dense.cloud import sample
from ct_sfm_ros.dense.filling import filled
from ct_sfm_ros.dense.mesh import fuse
from ct_sfm_ros.dense.sources import MAP_PIXELS, matched, measured
from ct_sfm_ros.dense.spool import Spool
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.occupancy.floor import Floor
from ct_sfm_ros.occupancy.raster import SIDE, Raster
from ct_sfm_ros.occupancy.scan import REACH_M, scan
from ct_sfm_ros.results import UNKNOWN, Grid, Progress, Reconstruction, no_progress
from ct_sfm_ros.sensors import Film
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.settings.dense import MAX_GRID_CELLS, GridSettings

_FEW = 100
_ADVICE = "Move the camera further, past textured surfaces"


def with_model(
    found: Reconstruction,
    films: Sequence[Film],
    settings: Settings,
    mask: Array | None = None,
    progress: Progress = no_progress,
    *,
    dense: bool = False,
    mesh: bool = False,
    grid: bool = False,
) -> Reconstruction:
    """`films` are the cameras' frames, by their numbers."""
    with closing(Spool()) as maps:
        for depths in confirmed(measured(found, found.depth, films[0], mask, progress) if found.depth else ()):
            maps.append(depths)
        if not len(maps):
            pixels = max(MAP_PIXELS, settings.dense.features * dense)
            for depths in confirmed(matched(found, films, mask, pixels, progress)):
                maps.append(depths)
        if dense:
            found = replace(found, dense=sample(maps, settings.dense))
        if grid:
            found = replace(found, grid=_grid(maps, settings.grid, progress))
        if mesh:
            for number, depths in enumerate(maps):
                progress("Bridging holes", number + 1, len(maps))
                maps[number] = filled(depths)  # only now: what is bridged was not seen, and must not count as free
            found = replace(found, mesh=fuse(maps, settings.mesh.voxel_m, progress))
    return replace(found, findings=found.findings + _shortfalls(found, settings))


def _grid(maps: Spool, settings: GridSettings, progress: Progress) -> Grid:
    floor, places_m = Floor(), []
    for depths in maps:  # so that the first views know the floor, too
        floor.observe(depths.origin_m, depths.points_m)
        places_m.append(depths.origin_m[:2].copy())
    extent_m = np.ptp(places_m or [np.zeros(2)], axis=0) + 2.2 * REACH_M
    while np.prod(extent_m / settings.cell_m + 2 * SIDE) > MAX_GRID_CELLS:
        settings = replace(settings, cell_m=2.0 * settings.cell_m)
    raster = Raster(settings.cell_m)
    for number, depths in enumerate(maps):
        progress("Drawing the grid", number + 1, len(maps))
        if seen := scan(depths.origin_m, depths.points_m, depths.sigma_m, floor, settings):
            raster.place(number, seen)
    return raster.grid() or Grid(np.full((1, 1), UNKNOWN, np.int8), (0.0, 0.0), settings.cell_m)


def _shortfalls(found: Reconstruction, settings: Settings) -> list[Finding]:
    findings = []
    if found.dense is not None and len(found.dense) < _FEW:
        evidence = f"The dense cloud has only {len(found.dense)} points."
        findings.append(Finding("dense", evidence, f"{_ADVICE}, or raise dense.max_depth_sigma."))
    if found.mesh and len(found.mesh.triangles) < _FEW:
        evidence = f"The mesh has only {len(found.mesh.triangles)} triangles."
        findings.append(Finding("mesh", evidence, f"{_ADVICE}, or raise mesh.voxel_m."))
    if found.grid and not found.grid.free_m2:
        evidence = "The grid has no free cell, since no floor was seen."
        findings.append(Finding("grid", evidence, "Keep the floor in view. A plain one needs a depth camera."))
    if found.grid and found.grid.cell_m > settings.grid.cell_m:
        evidence = f"The grid has cells of {found.grid.cell_m:g} m, to stay under {MAX_GRID_CELLS:,} of them."
        findings.append(Finding("grid", evidence, "For finer ones, run parts with --start and --duration."))
    return findings
