"""A still picture of a mesh with its path."""

import math
from pathlib import Path

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.dense.drawing import draw
from ct_sfm_ros.files.atomic import replacing
from ct_sfm_ros.results import Mesh

_SIZE = (1200, 600)
_SUPERSAMPLING = 3
_ELEVATION_RAD = math.radians(27.0)
_BACKGROUND, _PATH, _CAMERAS = (16, 21, 29), (255, 61, 139), (255, 255, 255)
_FRUSTUM = np.array([[0, 0, 0], [-0.8, -0.45, 1], [0.8, -0.45, 1], [0.8, 0.45, 1], [-0.8, 0.45, 1]])
_FRUSTUM_STROKE = [1, 2, 3, 4, 1, 0, 2, 3, 0, 4]


def framing_box(xyz_m: Array, path_m: Array, trims: bool = True) -> Array:
    """Return the lowest and highest corner of a box around the path and the points. It may leave out their strays."""
    corners = [np.nanmin(path_m, axis=0), np.nanmax(path_m, axis=0)]
    if len(xyz_m):
        corners += list(np.percentile(xyz_m, (2, 98) if trims else (0.1, 99.9), axis=0))
    low, high = np.min(corners, axis=0), np.max(corners, axis=0)
    margin = max(0.05 * np.max(high - low), 0.1)
    return np.array([low - margin, high + margin])


def viewing_direction(xyz_m: Array, path_m: Array, elevation_rad: float = _ELEVATION_RAD) -> Array:
    """Return a unit vector that looks down over the path at the model, so that surfaces show the side that was seen."""
    x, y, _ = np.median(xyz_m, axis=0) - np.nanmean(path_m, axis=0) if len(xyz_m) else np.ones(3)
    heading, level = math.atan2(y, x), math.cos(elevation_rad)
    return np.array([level * math.cos(heading), level * math.sin(heading), -math.sin(elevation_rad)])


def write_picture(path: Path, mesh: Mesh, T_world_cam: Array) -> None:
    """Draw a mesh and the camera's poses (n, 4, 4) as a PNG."""
    from PIL import Image

    path_m = T_world_cam[:, :3, 3]
    view = _View(mesh.xyz_m, path_m)
    range_m, canvas = draw(mesh, *view.project(mesh.xyz_m), (int(view.size[0]), int(view.size[1])))
    canvas[np.isnan(range_m)] = _BACKGROUND
    _stroke(canvas, view, path_m, _PATH, 3)
    for T in T_world_cam[np.linspace(0, len(T_world_cam) - 1, 9).astype(int)]:
        _stroke(canvas, view, 0.014 * view.distance_m * _FRUSTUM[_FRUSTUM_STROKE] @ T[:3, :3].T + T[:3, 3], _CAMERAS, 1)
    picture = Image.fromarray(cv2.resize(canvas, _SIZE, interpolation=cv2.INTER_AREA))
    with replacing(path) as temporary:
        picture.quantize(256, kmeans=1).save(temporary, "PNG", optimize=True)  # a palette makes it a third the size


class _View:
    """A perspective camera that frames model and path."""

    def __init__(self, xyz_m: Array, path_m: Array) -> None:
        box, ahead = framing_box(xyz_m, path_m), viewing_direction(xyz_m, path_m)
        right = np.cross(ahead, (0.0, 0.0, 1.0)) / math.cos(_ELEVATION_RAD)
        self.distance_m = float(np.linalg.norm(box[1] - box[0]))
        self._R_world_view = np.column_stack([right, np.cross(ahead, right), ahead])
        self._eye_m = box.mean(axis=0) - self.distance_m * ahead
        self.size = _SUPERSAMPLING * np.array(_SIZE)
        self._focal_px, self._centre_px = 1.0, np.zeros(2)
        edges = [self.project(path_m)[0]]
        if len(xyz_m):
            edges.append(np.percentile(self.project(xyz_m)[0], (0.1, 99.9), axis=0))
        low, high = np.vstack(edges).min(axis=0), np.vstack(edges).max(axis=0)
        self._focal_px = 0.92 * np.min(self.size / np.maximum(high - low, 1e-3))
        self._centre_px = 0.5 * (self.size - self._focal_px * (low + high))

    def project(self, xyz_m: Array) -> tuple[Array, Array]:
        points = (xyz_m - self._eye_m) @ self._R_world_view
        depth_m = np.maximum(points[:, 2], 1e-3)
        return self._focal_px * points[:, :2] / depth_m[:, None] + self._centre_px, depth_m


def _stroke(canvas: Array, view: _View, xyz_m: Array, colour: tuple[int, int, int], width_px: int) -> None:
    points = view.project(xyz_m)[0].round().astype(np.int32)
    cv2.polylines(canvas, [points], False, colour, _SUPERSAMPLING * width_px + 1, cv2.LINE_AA)
