"""Guesses where features will be in the next frame."""

import math

import numpy as np

from ct_sfm_ros.arrays import Array, median
from ct_sfm_ros.frontend.camera_gyro import CameraGyro
from ct_sfm_ros.frontend.features import Features, length
from ct_sfm_ros.geometry.camera import Camera

_MEMORY = 0.8  # of the comparison between the two predictions, from frame to frame
_CLOSE_PX = 1.0  # predictions within this are equally good
_CLEAR_LEAD = 1.0


class Predictor:
    """Predicts from the gyro and from steady flow, and leads with whichever has lately been closer."""

    def __init__(self, camera: Camera, gyro: CameraGyro) -> None:
        self._camera = camera
        self._gyro = gyro
        self._gyro_lead = 0.0
        self.trusts_gyro = False  # once it has clearly been the closer one
        self._step_s = 0.0
        self._from_px = self._steady_px = self._aided_px = np.empty((0, 2))
        self._distant_px: Array | None = None  # where the features would go if they were far away

    def guesses(self, features: Features, from_ns: int, to_ns: int) -> list[Array]:
        """Return several predictions (n, 2), the likeliest first."""
        camera, uv_px = self._camera, features.uv_px
        self._from_px, self._step_s = uv_px, 1e-9 * (to_ns - from_ns)
        self._steady_px = uv_px + self._step_s * features.flow_px_s
        rows = uv_px[:, 1] / camera.height, np.minimum(np.maximum(self._steady_px[:, 1] / camera.height, 0.0), 1.0)
        turned = self._gyro.turned(camera.unproject(uv_px), from_ns, rows[0], to_ns, rows[1])
        self._distant_px = None if turned is None else camera.project(turned)
        if self._distant_px is None:
            return [self._steady_px, uv_px]
        self._aided_px = self._distant_px + self._step_s * features.parallax_px_s
        if self._gyro_lead < 0.0:
            return [self._steady_px, self._aided_px, uv_px]
        return [self._aided_px, self._distant_px, self._steady_px]

    def learn(self, found: Features, rows: Array) -> None:
        """Take in where these rows of the last prediction were found, and update their flow and parallax."""
        found.flow_px_s = (found.uv_px - self._from_px.take(rows, axis=0)) / self._step_s
        if self._distant_px is not None:
            found.parallax_px_s = (found.uv_px - self._distant_px.take(rows, axis=0)) / self._step_s
            found.parallax_px_s[np.isnan(found.parallax_px_s)] = 0.0  # predicted to be behind the lens

    def compare(self, found_px: Array, rows: Array) -> None:
        """Note which of the two predictions was the closer."""
        if self._distant_px is None or len(rows) == 0:
            return
        aided_px = median(length(found_px - self._aided_px.take(rows, axis=0)))
        steady_px = median(length(found_px - self._steady_px.take(rows, axis=0)))
        lead = math.log((steady_px + _CLOSE_PX) / (aided_px + _CLOSE_PX)) if math.isfinite(aided_px) else -1.0
        self._gyro_lead = _MEMORY * self._gyro_lead + lead
        self.trusts_gyro |= self._gyro_lead > _CLEAR_LEAD
