"""Depths that neighbouring keyframes bear out. A false match seldom is, nor is a thing that moves."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.dense.depths import DepthMap

_NEIGHBOURS = 3  # on each side
_MIN_WITNESSES = 2
_SIGMAS, _SHARE = 2.5, 0.005  # the tolerance: in standard deviations, and of the range
_MAX_SHARE = 0.05  # of the range; more would blend a thing with what is behind it


def confirmed(maps: Iterable[DepthMap]) -> Iterator[DepthMap]:
    window: deque[DepthMap | None] = deque([None] * (2 * _NEIGHBOURS + 1), 2 * _NEIGHBOURS + 1)
    for newest in chain(maps, [None] * _NEIGHBOURS):
        window.append(newest)
        if middle := window[_NEIGHBOURS]:
            yield _merged(middle, [other for other in window if other and other is not middle])


def _merged(own: DepthMap, others: list[DepthMap]) -> DepthMap:
    """Each depth becomes the weighted mean of those that agree with it."""
    weight = own.sigma_m**-2
    pull, witnesses = np.zeros_like(weight), np.zeros(weight.shape, np.uint8)
    for other in others:
        uv_px = other.exposure.locate(own.points_m)
        inverse, sigma_m = _sampled(1.0 / other.range_m, uv_px), _sampled(other.sigma_m, uv_px)
        rays = own.points_m - other.origin_m
        beyond_m = 1.0 / inverse - np.sqrt(np.einsum("ijk,ijk->ij", rays, rays))
        # A vague depth agrees with anything, and so bears nothing out.
        tolerance_m = _SIGMAS * np.hypot(own.sigma_m, np.minimum(sigma_m, 2.0 * own.sigma_m)) + _SHARE * own.range_m
        agrees = np.abs(beyond_m) < np.minimum(tolerance_m, _MAX_SHARE * own.range_m)
        witnesses += agrees
        weight += np.where(agrees, sigma_m**-2, 0.0)
        pull += np.where(agrees, beyond_m * sigma_m**-2, 0.0)
    range_m = np.where(witnesses >= _MIN_WITNESSES, own.range_m + pull / weight, np.nan).astype(np.float32)
    # Neighbours share pictures and errors, so the gain is taken as half of what independent ones would give.
    return replace(own, range_m=range_m, sigma_m=np.sqrt(own.sigma_m / np.sqrt(weight)))


def _sampled(image: Array, uv_px: Array) -> Array:
    """Interpolate; beside a hole, take the nearest pixel."""
    smooth, nearest = (
        cv2.remap(image, uv_px, None, how, borderValue=(np.nan,)) for how in (cv2.INTER_LINEAR, cv2.INTER_NEAREST)
    )
    return np.where(np.isnan(smooth), nearest, smooth)
