"""A metric COLMAP model in its text format: images/ and sparse/0/."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.geometry.rotations import to_xyzw
from ct_sfm_ros.outputs.export.views import Views, of_each_camera, replacing_export
from ct_sfm_ros.outputs.saved import SavedRun
from ct_sfm_ros.results import Progress, no_progress
from ct_sfm_ros.sensors import Film, Frame

_TO_CORNER_PX = 0.5  # COLMAP counts pixels from the image's corner, not from the first pixel's centre


@dataclass(frozen=True)
class _Image:
    name: str
    camera: int
    pose: Array  # qw qx qy qz tx ty tz of T_cam_world
    landmarks: Array
    uv_px: Array
    error_px: Array


def export_colmap(
    run: SavedRun,
    frames: Iterable[Frame],
    folder: Path,
    progress: Progress = no_progress,
    more_films: Sequence[Film] = (),
) -> int:
    """Write the model and return the number of its images."""
    cameras = dict(enumerate(of_each_camera(run, frames, more_films), 1))
    with replacing_export(folder, "colmap", run.doubt) as scratch:
        for views in cameras.values():
            views.write_images(scratch, progress)
        model = scratch / "sparse" / "0"
        model.mkdir(parents=True)
        lines = (_camera_line(number, views.pinhole) for number, views in cameras.items())
        (model / "cameras.txt").write_text("# CAMERA_ID MODEL WIDTH HEIGHT fx fy cx cy\n" + "".join(lines))
        images = [image for number, views in cameras.items() for image in _measure(run, views, number)]
        _write_images_and_points(model, images, run)
    return len(images)


def _camera_line(number: int, pinhole: Camera) -> str:
    numbers = _numbers([pinhole.fx, pinhole.fy, pinhole.cx + _TO_CORNER_PX, pinhole.cy + _TO_CORNER_PX])
    return f"{number} PINHOLE {pinhole.width} {pinhole.height} {numbers}\n"


def _measure(run: SavedRun, views: Views, camera: int) -> list[_Image]:
    """Carry each observation through the same warp as its image, so that the model's errors are the images' own."""
    sightings, pinhole = views.sightings, views.pinhole
    order = np.argsort(sightings.stamp_ns, kind="stable")
    stamps_ns = sightings.stamp_ns[order]
    images = []
    for view, rectifier in views:
        rows = order[slice(*stamps_ns.searchsorted((view.stamp_ns, view.stamp_ns + 1)))]
        # A landmark that is re-anchored in a frame is listed there twice.
        landmarks, first = np.unique(sightings.ids[rows], return_index=True)
        uv_px = rectifier.from_raw(sightings.uv_px[rows[first]])
        R, p = rectifier.R_world_view, rectifier.p_world_view
        error_px = np.linalg.norm(pinhole.project((run.landmarks.xyz_m[landmarks] - p) @ R) - uv_px, axis=1)
        kept = ((uv_px >= 0) & (uv_px <= (pinhole.width - 1, pinhole.height - 1))).all(axis=1) & np.isfinite(error_px)
        pose = np.r_[np.roll(to_xyzw(R.T), 1), -R.T @ p]
        images.append(_Image(view.name, camera, pose, landmarks[kept], uv_px[kept] + _TO_CORNER_PX, error_px[kept]))
    return images


def _write_images_and_points(model: Path, images: list[_Image], run: SavedRun) -> None:
    seen = np.concatenate([image.landmarks for image in images]).astype(int)
    counts = np.bincount(seen, minlength=len(run.landmarks))
    error_sums_px = np.bincount(seen, np.concatenate([image.error_px for image in images]), len(run.landmarks))
    tracks = defaultdict(list)
    with (model / "images.txt").open("w") as file:
        file.write("# IMAGE_ID QW QX QY QZ TX TY TZ CAMERA_ID NAME, then a line of X Y POINT3D_ID\n")
        for number, image in enumerate(images, 1):
            kept = counts[image.landmarks] >= 2
            points = list(zip(image.uv_px[kept].tolist(), image.landmarks[kept].tolist(), strict=True))
            file.write(f"{number} {_numbers(image.pose)} {image.camera} {image.name}\n")
            file.write(" ".join(f"{u:.3f} {v:.3f} {landmark + 1}" for (u, v), landmark in points) + "\n")
            for index, (_, landmark) in enumerate(points):
                tracks[landmark].append(f"{number} {index}")
    with (model / "points3D.txt").open("w") as file:
        file.write("# POINT3D_ID X Y Z R G B ERROR, then pairs of IMAGE_ID POINT2D_IDX\n")
        for k, track in sorted(tracks.items()):
            values = [*run.landmarks.xyz_m[k], *run.landmarks.rgb[k], error_sums_px[k] / counts[k]]
            file.write(f"{k + 1} {_numbers(values)} {' '.join(track)}\n")


def _numbers(values: Iterable[float]) -> str:
    return " ".join(f"{value:.12g}" for value in values)
