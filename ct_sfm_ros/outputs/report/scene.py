"""The report's 3D view of path and cloud."""

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.outputs.picture import framing_box, viewing_direction
from ct_sfm_ros.outputs.report.charts import Json
from ct_sfm_ros.outputs.report.series import MAX_SAMPLES, Series
from ct_sfm_ros.results import Cloud, Comparison

_MAX_POINTS = 80_000


def scene(series: Series, cloud: Cloud, comparison: Comparison | None) -> tuple[Json, str]:
    """Return what page.js draws, and a note on what was left out."""
    box = framing_box(cloud.xyz_m, series.position_m)
    shown = np.flatnonzero(((cloud.xyz_m >= box[0]) & (cloud.xyz_m <= box[1])).all(axis=1))
    shown = shown[np.linspace(0, len(shown) - 1, min(len(shown), _MAX_POINTS)).astype(int)]
    paths = [
        _xyz(series.position_m) | {"name": "path", "mode": "lines", "line": {"color": "#ff3d8b", "width": 8}},
        _xyz(series.position_m[:1]) | {"name": "start", "mode": "markers", "marker": {"color": "#3ddc97", "size": 6}},
    ]
    if comparison is not None:
        true_m = comparison.truth.T_world_imu[:: len(comparison.truth.t_ns) // MAX_SAMPLES + 1, :3, 3]
        paths.append(_xyz(true_m) | {"name": "ground truth", "mode": "lines", "line": {"color": "#6cb6ff", "width": 2}})
    eye = -2.1 * viewing_direction(cloud.xyz_m, series.position_m)
    view = {
        "cloud": _xyz(cloud.xyz_m[shown]),
        "rgb": (50 + 0.8 * cloud.rgb[shown].ravel()).astype(np.uint8),  # lifted, so that black shows on black
        "paths": paths,
        "box": box.T.tolist(),
        "eye": dict(zip("xyz", eye.tolist(), strict=True)),
    }
    return view, f"Drag to turn, scroll to zoom. {len(shown):,} of {len(cloud):,} points are shown."


def _xyz(points_m: Array) -> Json:
    return dict(zip("xyz", points_m.T, strict=True))
