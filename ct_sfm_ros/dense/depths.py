"""A keyframe's depths. They may come from a sensor, a second camera or motion; all that follows is the same."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.dense.exposure import Exposure
from ct_sfm_ros.geometry.camera import Camera

GREY = 160  # of what no camera saw
_SENSOR_PIXELS = 30_000  # a sensor's neighbouring readings err together, so more would add only time


@dataclass(frozen=True)
class DepthMap:
    exposure: Exposure
    range_m: Array  # (height, width) float32, along each pixel's ray; NaN where there is none
    sigma_m: Array  # likewise
    rgba: Array  # (height, width, 4) uint8; clear where no camera saw the colour

    @staticmethod
    def measured(z_m: Array, exposure: Exposure) -> "DepthMap":
        """Thin a sensor's image, and give it the errors of a small stereo camera, which few exceed."""
        stride, camera = max(1, round(math.sqrt(z_m.size / _SENSOR_PIXELS))), exposure.camera
        z_m = cv2.medianBlur(z_m, 3)[::stride, ::stride]
        thinned = Exposure(camera.thinned(stride), exposure.R_world_cam[::stride], exposure.p_world_cam[::stride])
        with np.errstate(all="ignore"):
            range_m = np.where(z_m > 0, z_m / bearings(thinned.camera)[..., 2], np.float32(np.nan))
        return DepthMap(thinned, range_m, 0.003 + 0.004 * z_m * range_m, np.zeros((*z_m.shape, 4), np.uint8))

    @property
    def origin_m(self) -> Array:
        return self.exposure.middle[1]

    @property
    def usual_range_m(self) -> float:
        ranges_m = self.range_m[np.isfinite(self.range_m)]
        return float(np.median(ranges_m)) if len(ranges_m) else math.nan

    @cached_property
    def points_m(self) -> Array:
        """In the world, (height, width, 3), each from its own row's pose."""
        return self.exposure.p_world_cam[:, None] + self.range_m[..., None] * directions(self.exposure)


@lru_cache(maxsize=16)
def bearings(camera: Camera) -> Array:
    """Return every pixel's unit ray (height, width, 3), in the camera's frame."""
    uv_px = np.indices((camera.width, camera.height)).T
    return camera.unproject(uv_px).reshape(camera.height, camera.width, 3).astype(np.float32)


def directions(exposure: Exposure) -> Array:
    """Return every pixel's unit ray (height, width, 3), in the world."""
    return bearings(exposure.camera) @ exposure.R_world_cam.swapaxes(1, 2).astype(np.float32)
