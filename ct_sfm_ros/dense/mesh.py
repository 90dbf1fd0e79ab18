"""A coloured mesh of depth maps. It is made one tile at a time, from all the maps that look into that tile."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import product

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.dense.depths import GREY, DepthMap
from ct_sfm_ros.dense.fusion import Volume
from ct_sfm_ros.dense.nets import surface
from ct_sfm_ros.dense.spool import Spool
from ct_sfm_ros.jit import kernel
from ct_sfm_ros.results import Mesh, Progress

Tile = tuple[int, ...]

_SIDE = 128  # voxels
_VOXELS_AWAY = 80  # the scene's usual range
_MARGIN = 4  # voxels
_PACKING = np.array([1 << 42, 1 << 21, 1])  # of three indices into one number
_MIN_VIEWS = 2
_MIN_QUADS = 25  # of a piece that hangs together


def fuse(maps: Spool, voxel_m: float | None, progress: Progress) -> Mesh:
    if voxel_m is None:
        ranges_m = [*filter(np.isfinite, (depths.usual_range_m for depths in maps))]
        voxel_m = float(np.median(ranges_m or [1.0])) / _VOXELS_AWAY
    tiles = _tiles(maps, voxel_m)
    parts = [
        (np.empty(0, np.int64), np.empty((0, 3), np.float32), np.empty((0, 3), np.uint8), np.empty((0, 4), np.int32))
    ]
    count = 0
    for done, (tile, numbers) in enumerate(tiles.items()):
        corner = _SIDE * np.array(tile) - 1
        volume = Volume(voxel_m * corner, _SIDE + 2, voxel_m)
        for number in numbers:
            volume.add(maps[number])
        cells, vertices, quads = surface(volume.distances())
        xyz_m = (voxel_m * (corner + vertices)).astype(np.float32)
        if len(quads):
            is_real, rgb = _looked_at(xyz_m, map(maps.__getitem__, numbers), voxel_m)
            used, quads = np.unique(quads[is_real[quads].all(axis=1)], return_inverse=True)
            keys = (corner + cells[used]) @ _PACKING
            parts.append((keys, xyz_m[used], rgb[used], (count + quads.reshape(-1, 4)).astype(np.int32)))
            count += len(used)
        progress("Meshing", done + 1, len(tiles))
    whole = [*map(np.concatenate, zip(*parts, strict=True))]
    del parts
    return _joined(*whole)


def _tiles(maps: Spool, voxel_m: float) -> dict[Tile, list[int]]:
    """Return the tiles that hold points, each with the maps whose rays end in it or cross it."""
    crossed: dict[Tile, list[int]] = defaultdict(list)
    filled: set[Tile] = set()
    margins = np.array([*product((-_MARGIN, _MARGIN), repeat=3)])

    def holding(points_m: Array) -> set[Tile]:
        around = np.floor((points_m[:, None] / voxel_m + margins) / _SIDE).astype(np.int64).reshape(-1, 3)
        return set(map(tuple, around[np.unique(around @ _PACKING, return_index=True)[1]].tolist()))

    for number, depths in enumerate(maps):
        points_m = depths.points_m[::4, ::4][(depths.sigma_m < 10.0 * voxel_m)[::4, ::4]]
        points_m = points_m[np.isfinite(points_m[:, 0])]
        filled |= (ends := holding(points_m))
        on_the_way_m = depths.origin_m + np.linspace(0.1, 0.9, 5)[:, None, None] * (points_m[::15] - depths.origin_m)
        for tile in ends | holding(on_the_way_m.reshape(-1, 3)):
            crossed[tile].append(number)
    return {tile: crossed[tile] for tile in sorted(filled)}


def _looked_at(xyz_m: Array, maps: Iterable[DepthMap], voxel_m: float) -> tuple[Array, Array]:
    """Tell which vertices were seen more often than seen through, and return their colours, nearer views first."""
    tally = np.zeros((len(xyz_m), 6))
    for depths in maps:
        rays = xyz_m - depths.origin_m
        range_m = np.sqrt(np.einsum("ij,ij->i", rays, rays))
        _tally(depths.exposure.locate(xyz_m), range_m, depths.range_m, depths.sigma_m, depths.rgba, voxel_m, tally)
    with np.errstate(invalid="ignore"):
        rgb = np.nan_to_num(255.0 * tally[:, :3] / tally[:, 3:4], nan=GREY)
    seen, through = tally[:, 4:].T
    return (seen >= _MIN_VIEWS) & (seen > through), np.rint(rgb).astype(np.uint8)


@kernel
def _tally(
    uv_px: Array, range_m: Array, measured_m: Array, sigma_m: Array, rgba: Array, voxel_m: float, tally: Array
) -> None:
    """Add a view to each vertex's weighted colour, the times that it was seen, and the times it was seen through."""
    for n in range(len(range_m)):
        u, v = int(uv_px[n, 0] + 0.5), int(uv_px[n, 1] + 0.5)
        if not (0 < u < measured_m.shape[1] - 1 and 0 < v < measured_m.shape[0] - 1 and measured_m[v, u] > 0.0):
            continue
        nearest_m, furthest_m = np.inf, 0.0
        for row in range(v - 1, v + 2):
            for column in range(u - 1, u + 2):
                around_m = measured_m[row, column]
                if around_m > 0.0:
                    nearest_m, furthest_m = min(nearest_m, around_m), max(furthest_m, around_m)
        tolerance_m = voxel_m + 2.0 * sigma_m[v, u]
        if range_m[n] < nearest_m - tolerance_m:
            tally[n, 5] += 1.0
        elif range_m[n] < furthest_m + tolerance_m:
            tally[n, 4] += 1.0
            for k in range(4):
                tally[n, k] += rgba[v, u, k] / range_m[n] ** 3


def _joined(keys: Array, xyz_m: Array, rgb: Array, quads: Array) -> Mesh:
    """Weld the tiles' seams, and drop the crumbs."""
    _, first, same = np.unique(keys, return_index=True, return_inverse=True)
    quads = first.astype(np.int32)[same][quads]
    links = np.ones(3 * len(quads), bool), (quads[:, :3].ravel(), quads[:, 1:].ravel())
    pieces = connected_components(coo_matrix(links, (len(keys) + 1,) * 2), directed=False)[1][quads[:, 0]]
    quads = quads[np.bincount(pieces)[pieces] >= _MIN_QUADS]
    is_used = np.bincount(quads.ravel(), minlength=len(keys)) > 0
    quads = (np.cumsum(is_used, dtype=np.int32) - 1)[quads]
    return Mesh(xyz_m[is_used], rgb[is_used], quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3))
