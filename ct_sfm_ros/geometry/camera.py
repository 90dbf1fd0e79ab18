"""A camera's lens and image size."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, cast

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import lens, lens_models

LensModel = Literal[
    "radtan",
    "equidistant",
    "atan",
    "rational",
    "modified_radtan",
    "unified",
    "extended_unified",
    "double_sphere",
    "stretched",
]


class Model(NamedTuple):
    code: int
    coefficients: int
    refined: int  # the first ones; those after them would only imitate these, or the focal length


MODELS: dict[LensModel, Model] = {
    "radtan": Model(lens_models.RADTAN, 5, 4),  # k1, k2, p1, p2, k3
    "equidistant": Model(lens_models.EQUIDISTANT, 4, 4),  # k1 to k4
    "atan": Model(lens_models.ATAN, 3, 3),  # centre x, centre y, lambda
    "rational": Model(lens_models.RATIONAL, 8, 4),  # k1, k2, p1, p2, k3 to k6
    "modified_radtan": Model(lens_models.MODIFIED_RADTAN, 5, 4),  # as radtan
    "unified": Model(lens_models.UNIFIED, 5, 4),  # k1, k2, p1, p2, xi
    "extended_unified": Model(lens_models.EXTENDED_UNIFIED, 2, 2),  # alpha, beta
    "double_sphere": Model(lens_models.DOUBLE_SPHERE, 2, 2),  # xi, alpha
    "stretched": Model(lens_models.STRETCHED, 8, 8),  # k1, the axis's place, a1, a2, a4, b1 to b3
}


@dataclass(frozen=True)
class Camera:
    """Intrinsics in OpenCV's convention: z forward, y down, whole numbers at pixel centres.

    `MODELS` gives the order of `distortion`. Missing coefficients are zero.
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
        return MODELS[self.model].code

    @cached_property
    def lens(self) -> lens.Lens:
        """The twelve numbers that kernels take."""
        numbers = (self.fx, self.fy, self.cx, self.cy, *self.distortion[: MODELS[self.model].coefficients], *(0.0,) * 8)
        return cast(lens.Lens, tuple(map(float, numbers[:12])))

    @property
    def coefficients(self) -> tuple[float, ...]:
        """`distortion`, with as many numbers as the model has."""
        return self.lens[4 : 4 + MODELS[self.model].coefficients]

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

    def thinned(self, stride: int) -> "Camera":
        """Return the same lens for `image[::stride, ::stride]`."""
        fx, fy, cx, cy = (value / stride for value in self.lens[:4])
        return replace(
            self, width=-(-self.width // stride), height=-(-self.height // stride), fx=fx, fy=fy, cx=cx, cy=cy
        )

    def cropped(self, left: int, top: int, width: int, height: int) -> "Camera":
        return replace(self, width=width, height=height, cx=self.cx - left, cy=self.cy - top)

    def grid_px(self, count: int = 15) -> Array:
        """Return pixels (count², 2) spread evenly from corner to corner."""
        u, v = np.meshgrid(np.linspace(0, self.width - 1, count), np.linspace(0, self.height - 1, count))
        return np.column_stack([u.ravel(), v.ravel()])
