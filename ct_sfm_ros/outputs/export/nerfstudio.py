"""A nerfstudio data set: transforms.json, images/ and points.ply."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ct_sfm_ros.files.ply import write_ply
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.geometry.rotations import rigid
from ct_sfm_ros.outputs.export.views import of_each_camera, replacing_export
from ct_sfm_ros.outputs.saved import SavedRun
from ct_sfm_ros.results import Progress, no_progress
from ct_sfm_ros.sensors import Film, Frame

_R_CAM_OPENGL = np.diag([1.0, -1.0, -1.0])  # nerfstudio's cameras have y up and look along -z


def export_nerfstudio(
    run: SavedRun,
    frames: Iterable[Frame],
    folder: Path,
    progress: Progress = no_progress,
    more_films: Sequence[Film] = (),
) -> int:
    """Write the data set and return the number of its images."""
    cameras = of_each_camera(run, frames, more_films)
    is_one = len(cameras) == 1  # nerfstudio reads a frame's intrinsics only if the file has none
    images = [
        {
            "file_path": f"images/{view.name}",
            "transform_matrix": rigid(rectifier.R_world_view @ _R_CAM_OPENGL, rectifier.p_world_view).tolist(),
            **({} if is_one else _intrinsics(views.pinhole)),
        }
        for views in cameras
        for view, rectifier in views
    ]
    transforms = {
        "camera_model": "OPENCV",
        **(_intrinsics(cameras[0].pinhole) if is_one else {}),
        **dict.fromkeys(("k1", "k2", "p1", "p2"), 0.0),
        "orientation_override": "none",  # z is up already, by gravity
        "ply_file_path": "points.ply",
        "frames": images,
    }
    with replacing_export(folder, "nerfstudio", run.doubt) as scratch:
        for views in cameras:
            views.write_images(scratch, progress)
        write_ply(scratch / "points.ply", run.dense or run.landmarks)
        (scratch / "transforms.json").write_text(json.dumps(transforms, indent=2, allow_nan=False) + "\n")
    return len(images)


def _intrinsics(pinhole: Camera) -> dict[str, float]:
    centre = {"cx": pinhole.cx + 0.5, "cy": pinhole.cy + 0.5}  # its rays go through (column + 0.5, row + 0.5)
    return {"w": pinhole.width, "h": pinhole.height, "fl_x": pinhole.fx, "fl_y": pinhole.fy, **centre}
