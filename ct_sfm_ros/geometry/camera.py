"""A camera's lens and image size."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, cast

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import lens

LensModel = Literal["radtan", "equidistant", "atan"]
_MODEL_CODES = {"radtan": lens.RADTAN, "equidistant": lens.EQUIDISTANT, "atan": lens.ATAN}


@dataclass(frozen=True)
class Camera:
    """Intrinsics in OpenCV's convention: z forward, y down, whole numbers at pixel centres.

    `distortion` is (k1, k2, p1, p2[, k3]) for radtan, (k1, k2, k3, k4) for equidistant and
    (centre x, centre y, lambda) for atan. Missing coefficients are zero.
    """

    model: LensModel
    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = ()

    @property
    def model_code(self) -> int:
        return _MODEL_CODES[self.model]

    @cached_property
    def lens(self) -> lens.Lens:
        """The nine numbers that kernels take."""
        numbers = (self.fx, self.fy, self.cx, self.cy, *self.distortion, *(0.0,) * 5)
        return cast(lens.Lens, tuple(map(float, numbers[:9])))

    def project(self, points_cam: Array) -> Array:
        """Return the pixels (n, 2) of points (n, 3); NaN for those behind the lens."""
        return lens.project_all(self.model_code, self.lens, np.array(points_cam, float, order="C").reshape(-1, 3))

    def unproject(self, uv_px: Array) -> Array:
        """Return the unit bearings (n, 3) of pixels (n, 2); NaN where the model has none."""
        return lens.unproject_all(self.model_code, self.lens, np.array(uv_px, float, order="C").reshape(-1, 2))

    def resized(self, width: int, height: int) -> "Camera":
        """Return the same lens for a resampled image."""
        sx, sy = width / self.width, height / self.height
        cx, cy = (self.cx + 0.5) * sx - 0.5, (self.cy + 0.5) * sy - 0.5
        return replace(self, width=width, height=height, fx=self.fx * sx, fy=self.fy * sy, cx=cx, cy=cy)
