"""A nerfstudio data set: transforms.json, images/ and points.ply."""

import json
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ct_sfm_ros.files.ply import write_ply
from ct_sfm_ros.geometry.rotations import rigid
from ct_sfm_ros.outputs.export.views import Views, replacing_export
from ct_sfm_ros.outputs.saved import SavedRun
from ct_sfm_ros.results import Progress, no_progress
from ct_sfm_ros.sensors import Frame

_R_CAM_OPENGL = np.diag([1.0, -1.0, -1.0])  # nerfstudio's cameras have y up and look along -z


def export_nerfstudio(run: SavedRun, frames: Iterable[Frame], folder: Path, progress: Progress = no_progress) -> int:
    """Write the data set and return the number of its images."""
    views = Views(run)
    pinhole = views.pinhole
    transforms = {
        "camera_model": "OPENCV",
        "w": pinhole.width,
        "h": pinhole.height,
        "fl_x": pinhole.fx,
        "fl_y": pinhole.fy,
        "cx": pinhole.cx + 0.5,  # its rays go through (column + 0.5, row + 0.5)
        "cy": pinhole.cy + 0.5,
        **dict.fromkeys(("k1", "k2", "p1", "p2"), 0.0),
        "orientation_override": "none",  # z is up already, by gravity
        "ply_file_path": "points.ply",
        "frames": [
            {
                "file_path": f"images/{view.name}",
                "transform_matrix": rigid(rectifier.R_world_view @ _R_CAM_OPENGL, rectifier.p_world_view).tolist(),
            }
            for view, rectifier in views
        ],
    }
    with replacing_export(folder, "nerfstudio") as scratch:
        views.write_images(scratch, frames, progress)
        write_ply(scratch / "points.ply", run.dense or run.landmarks)
        (scratch / "transforms.json").write_text(json.dumps(transforms, indent=2, allow_nan=False) + "\n")
    return len(views.chosen)
