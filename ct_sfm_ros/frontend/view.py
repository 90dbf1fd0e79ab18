"""The smaller copy of the image on which tracking runs, and where in it features may be."""

from dataclasses import replace

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.frontend.patches import RADIUS_PX
from ct_sfm_ros.frontend.pyramid import Pyramid, build_pyramid, shrink, shrink_factor
from ct_sfm_ros.geometry.camera import Camera

_SMALLEST_PX = 64
_GUESSED_FOCAL = 0.6  # times the longer side, for an unknown lens: a field of view of 80 degrees


class View:
    """Converts between the input and the pyramid's level 0."""

    def __init__(self, shape: tuple[int, ...], max_size_px: int, camera: Camera | None, mask: Array | None) -> None:
        height, width = self.shape = shape
        self._factor = shrink_factor(shape, max_size_px)
        if min(shape) < _SMALLEST_PX * self._factor:
            raise InputError(
                f"Images of {width}x{height} are too small to track. Use at least {_SMALLEST_PX * self._factor} "
                "pixels a side."
            )
        if camera is None:
            focal = _GUESSED_FOCAL * max(shape)
            camera = Camera("radtan", width, height, focal, focal, 0.5 * (width - 1), 0.5 * (height - 1))
        for name, size in (
            ("calibration", (camera.height, camera.width)),
            ("mask", shape if mask is None else mask.shape),
        ):
            if size != shape:
                raise InputError(
                    f"The images are {width}x{height}, but the {name} is for {size[1]}x{size[0]}. "
                    f"Give a {name} of the images' size."
                )
        whole = replace(camera, width=width - width % self._factor, height=height - height % self._factor)
        self.camera = whole.resized(width // self._factor, height // self._factor)
        self._prepared: tuple[Array, Pyramid] | None = None
        self._open = None if mask is None else shrink(np.where(mask, 255, 0).astype(np.uint8), self._factor) == 255
        self._clear = None if self._open is None else self.allowed(RADIUS_PX) > 0

    def allowed(self, margin_px: int) -> Array:
        """Return an image that is 255 where the mask and the image's edge are more than a margin away."""
        size = self.camera.height, self.camera.width
        is_open = np.full(size, 255, np.uint8) if self._open is None else 255 * self._open.astype(np.uint8)
        square = np.ones((2 * margin_px + 1,) * 2, np.uint8)
        return cv2.erode(is_open, square, borderType=cv2.BORDER_CONSTANT, borderValue=(0,))

    def usable(self, uv_px: Array) -> Array:
        """Return the rows of the points that are in the image, with their patches off the mask."""
        u, v = uv_px.T
        rows = np.flatnonzero((u > 0.0) & (u < self.camera.width - 1) & (v > 0.0) & (v < self.camera.height - 1))
        return rows if self._clear is None else rows[pixels_at(self._clear, uv_px[rows])]

    def pyramid(self, gray: Array) -> Pyramid:
        prepared, self._prepared = self._prepared, None
        return prepared[1] if prepared and prepared[0] is gray else build_pyramid(shrink(gray, self._factor))

    def prepare(self, gray: Array) -> None:
        """Build the next pyramid now, while there is nothing else to do."""
        self._prepared = gray, self.pyramid(gray)

    def from_input(self, uv_px: Array) -> Array:
        return (uv_px.astype(float) + 0.5) / self._factor - 0.5

    def to_input(self, uv_px: Array) -> Array:
        return uv_px if self._factor == 1 else (uv_px + 0.5) * self._factor - 0.5


def pixels_at(image: Array, uv_px: Array) -> Array:
    """Return the pixels nearest to points inside an image."""
    u, v = (uv_px + 0.5).astype(int).T
    return image[v, u]
