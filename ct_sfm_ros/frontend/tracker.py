"""Follows corners from image to image."""

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.frontend.anms import spread
from ct_sfm_ros.sensors import Calibration, Frame, ImuSamples, Tracks
from ct_sfm_ros.settings.frontend import TrackerSettings


class Tracker:
    """FAST corners, followed by pyramidal KLT with a backtracking check."""

    def __init__(self, settings: TrackerSettings, calibration: Calibration | None, mask: Array | None = None) -> None:
        self._settings = settings
        self._mask = mask
        self._gray: Array | None = None
        self._uv_px = np.empty((0, 2), np.float32)
        self._ids = np.empty(0, np.uint32)
        self._next_id = 0

    def add_imu(self, imu: ImuSamples) -> None:
        """Accept resampled IMU samples; this tracker works from the images alone."""

    def imu_needed_until_ns(self, stamp_ns: int) -> int | None:
        return None

    def take_warnings(self) -> list[str]:
        return []

    def track(self, frame: Frame) -> Tracks:
        if self._gray is not None and len(self._ids):
            self._follow(self._gray, frame.gray)
        if len(self._ids) < 0.85 * self._settings.features:
            self._detect(frame.gray)
        self._gray = frame.gray
        u, v = self._uv_px.astype(int).T
        return Tracks(frame.stamp_ns, self._ids, self._uv_px, np.repeat(frame.gray[v, u, None], 3, axis=1))

    def _follow(self, before: Array, gray: Array) -> None:
        uv_px, found, _ = cv2.calcOpticalFlowPyrLK(before, gray, self._uv_px, None, winSize=(15, 15), maxLevel=4)
        back_px, _, _ = cv2.calcOpticalFlowPyrLK(gray, before, uv_px, None, winSize=(15, 15), maxLevel=4)
        keep = (found[:, 0] > 0) & (np.linalg.norm(back_px - self._uv_px, axis=1) < 0.5)
        keep &= np.all((uv_px > 5) & (uv_px < np.array(gray.shape[::-1]) - 6), axis=1)
        self._uv_px, self._ids = uv_px[keep], self._ids[keep]

    def _detect(self, gray: Array) -> None:
        free = np.full(gray.shape, 255, np.uint8) if self._mask is None else (self._mask > 0).astype(np.uint8)
        for u, v in self._uv_px.astype(int).tolist():
            cv2.circle(free, (u, v), gray.shape[1] // 50, 0, -1)
        corners = sorted(cv2.FastFeatureDetector_create(10).detect(gray, free), key=lambda c: -c.response)[:1500]
        uv_px = np.vstack([self._uv_px, *(corner.pt for corner in corners)]).astype(np.float32)
        old = len(self._ids)
        chosen = spread(uv_px, np.r_[np.full(old, 1e3), [c.response for c in corners]], self._settings.features)
        new = chosen[chosen >= old][: self._settings.features - old]
        self._uv_px = np.vstack([self._uv_px, uv_px[new]])
        self._ids = np.r_[self._ids, np.arange(self._next_id, self._next_id + len(new), dtype=np.uint32)]
        self._next_id += len(new)
