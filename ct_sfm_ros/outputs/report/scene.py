"""The report's 3D view of path, cloud and mesh."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.outputs.picture import framing_box, viewing_direction
from ct_sfm_ros.outputs.report.charts import Json
from ct_sfm_ros.outputs.report.series import MAX_SAMPLES, Series
from ct_sfm_ros.results import Cloud, Comparison, Mesh

_MAX_POINTS = 80_000
_MAX_VERTICES = 65_000  # so that an index takes 16 bits
_ELEVATIONS_RAD = 0.47, 0.84  # over a cloud; and a mesh, whose near walls hide what is behind them
_FACING_DOWN = -0.7  # the z of a unit normal


def scene(series: Series, cloud: Cloud, comparison: Comparison | None) -> tuple[Json, str]:
    """Return what page.js draws, and a note on what was left out."""
    mesh = series.found.mesh
    mesh = mesh and _without_ceiling(mesh, series.position_m)
    model = mesh if mesh is not None and len(mesh.triangles) else cloud
    box = framing_box(model.xyz_m, series.position_m, trims=model is cloud)
    shown = np.flatnonzero(((cloud.xyz_m >= box[0]) & (cloud.xyz_m <= box[1])).all(axis=1))
    shown = shown[np.linspace(0, len(shown) - 1, min(len(shown), _MAX_POINTS)).astype(int)]
    paths = [
        _xyz(series.position_m) | {"name": "path", "mode": "lines", "line": {"color": "#ff3d8b", "width": 8}},
        _xyz(series.position_m[:1]) | {"name": "start", "mode": "markers", "marker": {"color": "#3ddc97", "size": 6}},
    ]
    if comparison is not None:
        true_m = comparison.truth.T_world_imu[:: len(comparison.truth.t_ns) // MAX_SAMPLES + 1, :3, 3]
        paths.append(_xyz(true_m) | {"name": "ground truth", "mode": "lines", "line": {"color": "#6cb6ff", "width": 2}})
    eye = -2.1 * viewing_direction(model.xyz_m, series.position_m, _ELEVATIONS_RAD[model is not cloud])
    view: Json = {
        "cloud": _xyz(cloud.xyz_m[shown]),
        "rgb": (50 + 0.8 * cloud.rgb[shown].ravel()).astype(np.uint8),  # lifted, so that black shows on black
        "paths": paths,
        "box": box.T.tolist(),
        "eye": dict(zip("xyz", eye.tolist(), strict=True)),
    }
    note = f"{len(shown):,} of {len(cloud):,} points are shown."
    if isinstance(model, Mesh):
        coarse, spacing_m = coarsened(model)
        corners = dict(zip("ijk", coarse.triangles.T.astype(np.uint16), strict=True))
        view["mesh"] = {"shape": _xyz(coarse.xyz_m) | corners, "rgb": coarse.rgb.ravel(), "spacing": spacing_m}
        note = f"The mesh is shown in steps of {100 * spacing_m:.0f} cm, and with no ceiling."
    return view, f"Drag to turn, scroll to zoom. {note}"


def _without_ceiling(mesh: Mesh, path_m: Array) -> Mesh:
    """Leave out what faces down from above the path, so that a room can be seen from outside."""
    a, b, c = mesh.xyz_m[mesh.triangles.T]
    normals = np.cross(b - a, c - a)
    faces_down = normals[:, 2] < _FACING_DOWN * np.linalg.norm(normals, axis=1)
    return replace(mesh, triangles=mesh.triangles[~(faces_down & (a[:, 2] > np.nanmedian(path_m[:, 2])))])


def coarsened(mesh: Mesh) -> tuple[Mesh, float]:
    """Merge the vertices of each cube, with cubes so large that few are left. Also return their spacing."""
    some = mesh.triangles[:: len(mesh.triangles) // 10_000 + 1]
    spacing_m = float(np.median(np.linalg.norm(mesh.xyz_m[some[:, 0]] - mesh.xyz_m[some[:, 1]], axis=1)))
    number, count = np.arange(len(mesh.xyz_m)), len(mesh.xyz_m)
    while count > _MAX_VERTICES:
        spacing_m = 1.02 * max(spacing_m, 1e-3) * (count / _MAX_VERTICES) ** 0.5
        cubes = ((mesh.xyz_m - mesh.xyz_m.min(axis=0)) / spacing_m).astype(np.int64)
        number = np.unique(np.ravel_multi_index(cubes.T, cubes.max(axis=0) + 1), return_inverse=True)[1]
        count = int(number.max()) + 1
    sizes = np.bincount(number)
    xyz_m, rgb = (np.column_stack([np.bincount(number, k) / sizes for k in each.T]) for each in (mesh.xyz_m, mesh.rgb))
    triangles = number[mesh.triangles]
    triangles = triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]
    first = np.unique(np.sort(triangles, axis=1) @ (count ** np.arange(3)), return_index=True)[1]
    return Mesh(xyz_m, rgb.astype(np.uint8), triangles[first]), spacing_m


def _xyz(points_m: Array) -> Json:
    return dict(zip("xyz", points_m.T, strict=True))
