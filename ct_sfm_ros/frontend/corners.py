"""Chooses where new features start: FAST corners that can be located well, spread over the gaps."""

import math

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.frontend.anms import spread
from ct_sfm_ros.frontend.pyramid import Pyramid
from ct_sfm_ros.jit import kernel

_LOWEST_THRESHOLD, _HIGHEST_THRESHOLD = 4.0, 60.0  # FAST's, in grey levels
_CANDIDATES = 8  # corners in the whole image for each feature, at which the threshold aims
_REACH = 5  # of the window in which a corner's strength is measured
_WEAKEST = 1.0  # squared grey levels a pixel, in the corner's weaker direction
_GAP = 0.25  # least distance between features, as a share of their mean spacing


class CornerFinder:
    """Runs FAST at half size, with a threshold that follows the scene's contrast."""

    def __init__(self, allowed: Array, features: int) -> None:
        """`allowed` is nonzero on the pixels of level 0 where a feature may start."""
        self._allowed = allowed[::2, ::2].copy()
        self._features = features
        self._threshold = 15.0
        self._spacing_px = math.sqrt(max(np.count_nonzero(allowed), 1) / features)

    def find(self, pyramid: Pyramid, taken_px: Array, count: int) -> Array:
        """Return up to `count` whole pixels (n, 2) that keep clear of the features at `taken_px`."""
        free = self._allowed.copy()
        gap = max(2, round(_GAP * self._spacing_px / 2))
        for centre in np.rint(taken_px / 2).astype(int).tolist():
            cv2.circle(free, centre, gap, 0, -1)
        corner_px = self._fast(pyramid[1], free)
        strength = _strength(pyramid[0], corner_px)
        order = np.argsort(-strength, kind="stable")[: np.count_nonzero(strength > _WEAKEST)]
        _, best_of_cell = np.unique(corner_px[order] // (3 * gap) @ (1, 1 << 16), return_index=True)
        order = order[best_of_cell]
        chosen = spread(corner_px[order], strength[order], count, taken_px, min_distance_px=2 * gap)
        return corner_px[order[chosen]].astype(float)

    def _fast(self, image: Array, free: Array) -> Array:
        wanted = _CANDIDATES * self._features * np.count_nonzero(free) / max(np.count_nonzero(self._allowed), 1)
        while True:
            used = self._threshold
            corners = cv2.FastFeatureDetector_create(round(used)).detect(image, free)
            change = min(max((len(corners) + 1) / (wanted + 1), 0.1), 3.0) ** 0.4
            self._threshold = min(max(used * change, _LOWEST_THRESHOLD), _HIGHEST_THRESHOLD)
            if len(corners) >= 0.25 * wanted or used == self._threshold:
                half_px = np.reshape(cv2.KeyPoint_convert(corners) if corners else (), (-1, 2))
                return 2 * half_px.astype(np.int64)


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
