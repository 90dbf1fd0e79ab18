"""The picture of the tracks."""

from collections import deque
from itertools import pairwise

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.sensors import Frame, Tracks

_MAX_WIDTH_PX = 640  # keeps the picture cheap to send to a ground station
_TAIL_FRAMES = 8
_NEW_RGB, _FOLLOWED_RGB = (255, 170, 0), (0, 255, 120)


class TrackPicture:
    """Each feature as a dot, with a tail over the last few frames."""

    def __init__(self) -> None:
        self._history: deque[Tracks] = deque(maxlen=_TAIL_FRAMES)

    def add(self, tracks: Tracks) -> None:
        self._history.append(tracks)

    def draw(self, frame: Frame) -> Array:
        scale = min(1.0, _MAX_WIDTH_PX / frame.gray.shape[1])
        rgb = cv2.resize(frame.rgb(), None, fx=scale, fy=scale)
        newest = self._history[-1]
        for before, after in pairwise(self._history):
            ids = np.intersect1d(before.ids, newest.ids)
            ends = [tracks.uv_px[np.isin(tracks.ids, ids)] for tracks in (before, after)]
            if len(ends[0]) == len(ends[1]):
                cv2.polylines(rgb, list((np.stack(ends, 1) * scale).astype(np.int32)), False, _FOLLOWED_RGB)
        followed = np.isin(newest.ids, self._history[0].ids)
        for centre, is_followed in zip((newest.uv_px * scale).astype(int).tolist(), followed.tolist(), strict=True):
            cv2.circle(rgb, tuple(centre), 2, _FOLLOWED_RGB if is_followed else _NEW_RGB, -1)
        return rgb
