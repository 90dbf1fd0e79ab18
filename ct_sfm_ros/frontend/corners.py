"""Chooses where new features start: FAST corners that can be located well, spread over the gaps."""

import math
from itertools import pairwise, product

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.frontend.anms import spread
from ct_sfm_ros.frontend.pyramid import Pyramid
from ct_sfm_ros.jit import kernel

_LOWEST_THRESHOLD, _HIGHEST_THRESHOLD = 4.0, 60.0  # FAST's, in grey levels
_CANDIDATES = 4  # corners in the whole image for each feature, at which the threshold aims
_TILES = 3  # down and across
_RING = 3  # FAST's radius, by which tiles overlap
_REACH = 5  # of the window in which a corner's strength is measured
_WEAKEST = 1.0  # squared grey levels a pixel, in the corner's weaker direction
_GAP = 0.25  # least distance between features, as a share of their mean spacing

# The spellings that every OpenCV has, though its type stubs lack them.
_fast, _positions = cv2.FastFeatureDetector_create, cv2.KeyPoint_convert  # type: ignore[attr-defined]


class CornerFinder:
    """Runs FAST at half size. Each tile has its own threshold, so that dim parts of a scene get features too."""

    def __init__(self, allowed: Array, features: int) -> None:
        """`allowed` is nonzero on the pixels of level 0 where a feature may start."""
        area_px = max(int(np.count_nonzero(allowed)), 1)
        self._gap_px = max(4, round(_GAP * math.sqrt(area_px / features)))
        half = allowed[:-1:2, :-1:2]
        rows, columns = (np.linspace(_RING, side - _RING, _TILES + 1).astype(int).tolist() for side in half.shape)
        self._tiles = [
            _Tile(half, top - _RING, bottom + _RING, left - _RING, right + _RING, 4 * _CANDIDATES * features / area_px)
            for (top, bottom), (left, right) in product(pairwise(rows), pairwise(columns))
        ]

    def find(self, pyramid: Pyramid, taken_px: Array, count: int) -> Array:
        """Return up to `count` whole pixels (n, 2) that keep clear of the features at `taken_px`."""
        corner_px = 2 * np.concatenate([tile.corners(pyramid[1]) for tile in self._tiles]).astype(np.int64)
        strength = _strength(pyramid[0], corner_px)
        strong = np.flatnonzero(strength > _WEAKEST)
        corner_px = corner_px.take(strong, axis=0).astype(float)
        return corner_px[spread(corner_px, strength[strong], count, taken_px, self._gap_px)]


class _Tile:
    """A part of the image, with a threshold that seeks a given density of corners."""

    def __init__(self, allowed: Array, top: int, bottom: int, left: int, right: int, density: float) -> None:
        self._part = np.s_[top:bottom, left:right]
        self._origin_px = np.array([left, top])
        self._allowed = allowed[self._part].copy()
        self._wanted = density * np.count_nonzero(self._allowed)
        self._threshold = 15.0

    def corners(self, image: Array) -> Array:
        while True:
            used = self._threshold
            corners = _fast(round(used)).detect(image[self._part], self._allowed)
            excess = min(max((len(corners) + 1) / (self._wanted + 1), 0.1), 3.0)
            self._threshold = min(max(used * excess**0.3, _LOWEST_THRESHOLD), _HIGHEST_THRESHOLD)
            if excess > 0.4 or used == self._threshold:
                return _positions(corners) + self._origin_px if corners else np.empty((0, 2))


@kernel
def _strength(image: Array, corner_px: Array) -> Array:
    """Return the smaller eigenvalue of each corner's mean structure tensor (Shi and Tomasi, CVPR 1994)."""
    strength = np.empty(len(corner_px))
    for i in range(len(corner_px)):
        column, row = corner_px[i, 0], corner_px[i, 1]
        uu = uv = vv = 0.0
        for y in range(row - _REACH, row + _REACH + 1, 2):
            for x in range(column - _REACH, column + _REACH + 1, 2):
                du = np.float64(image[y, x + 1]) - np.float64(image[y, x - 1])
                dv = np.float64(image[y + 1, x]) - np.float64(image[y - 1, x])
                uu, uv, vv = uu + du * du, uv + du * dv, vv + dv * dv
        strength[i] = (uu + vv - math.sqrt((uu - vv) ** 2 + 4.0 * uv * uv)) / (8.0 * (_REACH + 1) ** 2)
    return strength
