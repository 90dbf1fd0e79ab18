"""Adaptive non-maximal suppression (Brown, Szeliski and Winder, CVPR 2005)."""

import numpy as np

from ct_sfm_ros.arrays import Array

_BLOCK = 256  # rows of the distance matrix held at a time


def spread(uv_px: Array, strength: Array, count: int) -> Array:
    """Return the ascending indices of `count` points that are both strong and evenly spread.

    These are the points farthest from any stronger one. Of two equal points, the earlier is the stronger.
    """
    if len(uv_px) <= count:
        return np.arange(len(uv_px))
    order = np.argsort(-np.asarray(strength, float), kind="stable")
    u, v = np.asarray(uv_px, np.float32)[order].T
    radius_sq = np.empty(len(order))
    for first in range(0, len(order), _BLOCK):
        end = min(first + _BLOCK, len(order))
        distance_sq = (u[first:end, None] - u[:end]) ** 2 + (v[first:end, None] - v[:end]) ** 2
        distance_sq[np.arange(first, end)[:, None] <= np.arange(end)] = np.inf
        radius_sq[first:end] = distance_sq.min(axis=1)
    return np.sort(order[np.argsort(-radius_sq, kind="stable")[: max(count, 0)]])
