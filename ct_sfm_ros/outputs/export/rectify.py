"""What a pinhole camera with a global shutter would have seen at the time of a frame's middle row."""

import math
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.dense.exposure import Exposure
from ct_sfm_ros.geometry.camera import Camera

_GRID_COLUMNS = 120  # the warp is exact on a grid, and interpolated between to under a tenth of a pixel
_DEPTH_GRID = (48, 27)
_MAX_HALF_FIELD_RAD = math.radians(55.0)  # wider than that, a pinhole spends its pixels on the corners


@dataclass(frozen=True)
class Rectifier:
    """Maps between a raw frame and its pinhole view.

    The camera's turn during the readout is undone exactly. Its shift needs depth, which is interpolated between
    the landmarks in view.
    """

    exposure: Exposure
    pinhole: Camera
    landmarks_m: Array
    R_world_view: Array

    @property
    def p_world_view(self) -> Array:
        return self.exposure.middle[1]

    def image(self, raw: Array) -> Array:
        width, height = self.pinhole.width, self.pinhole.height
        step = max(width // _GRID_COLUMNS, 4)
        u, v = np.meshgrid(*((np.arange(-1, side // step + 2) + 0.5) * step - 0.5 for side in (width, height)))
        coarse = np.nan_to_num(self.to_raw(np.column_stack([u.ravel(), v.ravel()])), nan=-1.0).astype(np.float32)
        fine = cv2.resize(coarse.reshape(*u.shape, 2), None, fx=step, fy=step, interpolation=cv2.INTER_LINEAR)
        source_u, source_v = cv2.split(fine[step : step + height, step : step + width])
        return cv2.remap(raw, source_u, source_v, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)

    def to_raw(self, uv_px: Array) -> Array:
        directions = self.pinhole.unproject(uv_px) @ self.R_world_view.T
        return self.exposure.project(self.p_world_view, directions, self._inverse_range(uv_px))

    def from_raw(self, uv_px: Array) -> Array:
        """Return where `image` puts raw pixels; NaN for those behind the view."""
        origins, directions = self.exposure.rays(uv_px)
        view_px = self.pinhole.project(directions @ self.R_world_view)
        for _ in range(2):
            shift = self._inverse_range(view_px)[:, None] * (origins - self.p_world_view)
            view_px = self.pinhole.project((directions + shift) @ self.R_world_view)
        return view_px

    def zoom_to_fill(self) -> float:
        """Return the factor on the pinhole's focal length at which the raw frame just fills its view."""
        return filling_zoom(self.pinhole, self.from_raw(border_px(self.exposure.camera)))

    def _inverse_range(self, uv_px: Array) -> Array:
        columns, rows = _DEPTH_GRID
        x = np.fmin(np.fmax(uv_px[:, 0] / self.pinhole.width, 0.0), 1.0 - 1e-9) * (columns - 1)
        y = np.fmin(np.fmax(uv_px[:, 1] / self.pinhole.height, 0.0), 1.0 - 1e-9) * (rows - 1)
        grid, column, row = self._inverse_range_grid, x.astype(int), y.astype(int)
        top, bottom = (grid[r, column] + (x - column) * (grid[r, column + 1] - grid[r, column]) for r in (row, row + 1))
        return top + (y - row) * (bottom - top)

    @cached_property
    def _inverse_range_grid(self) -> Array:
        """A smooth surface through the landmarks, each weighted by its nearness in the image."""
        columns, rows = _DEPTH_GRID
        points = (self.landmarks_m - self.p_world_view) @ self.R_world_view
        uv_px = self.pinhole.project(points)
        ahead = np.isfinite(uv_px[:, 0])
        if not ahead.any():
            return np.zeros((rows, columns))
        du = np.linspace(0.0, self.pinhole.width, columns)[:, None] - uv_px[ahead, 0]
        dv = np.linspace(0.0, self.pinhole.height, rows)[:, None, None] - uv_px[ahead, 1]
        weights = 1.0 / (du**2 + dv**2 + (0.02 * self.pinhole.width) ** 2) ** 2
        return weights @ (1.0 / np.linalg.norm(points[ahead], axis=1)) / weights.sum(axis=2)


def widest_pinhole(camera: Camera) -> Camera:
    """Return the centred pinhole of the same size that a resting camera's image just fills."""
    width, height = camera.width // 2 * 2, camera.height // 2 * 2  # video codecs need even sides
    pinhole = Camera("radtan", width, height, camera.fx, camera.fx, 0.5 * (width - 1), 0.5 * (height - 1))
    narrowest = 0.5 * max(width, height) / math.tan(_MAX_HALF_FIELD_RAD) / camera.fx
    return zoomed(pinhole, max(filling_zoom(pinhole, pinhole.project(camera.unproject(border_px(camera)))), narrowest))


def zoomed(pinhole: Camera, factor: float) -> Camera:
    focal = float(pinhole.fx * factor)
    return Camera("radtan", pinhole.width, pinhole.height, focal, focal, pinhole.cx, pinhole.cy)


def filling_zoom(pinhole: Camera, border_in_view_px: Array) -> float:
    """Return the least zoom that moves every point of the raw frame's border out of the view."""
    centre = np.array([pinhole.cx, pinhole.cy])
    reach = np.max(np.abs(border_in_view_px - centre) / centre, axis=1)
    return 1.0 / max(float(np.min(reach[np.isfinite(reach)], initial=np.inf)), 1e-3)


def border_px(camera: Camera) -> Array:
    share, zero, one = np.linspace(0.0, 1.0, 25), np.zeros(25), np.ones(25)
    unit = np.column_stack([np.r_[share, share, zero, one], np.r_[zero, one, share, share]])
    return unit * (camera.width - 1, camera.height - 1)
