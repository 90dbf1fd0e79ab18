"""Adaptive non-maximal suppression (Brown, Szeliski and Winder, CVPR 2005)."""

import math

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.jit import kernel


def spread(
    uv_px: Array, strength: Array, count: int, taken_px: Array | None = None, min_distance_px: float = 0.0
) -> Array:
    """Return the ascending indices of up to `count` points that are both strong and evenly spread.

    These are the points farthest from any stronger one, and from those at `taken_px`.
    Of two equal points, the earlier is the stronger.
    """
    order = np.argsort(-np.asarray(strength, float), kind="stable")
    ranked_px = np.asarray(uv_px)[order] if taken_px is None else np.concatenate([taken_px, uv_px[order]])
    u, v = np.array(ranked_px.reshape(-1, 2).T, np.float32, order="C")
    radius_px = _distance_to_earlier(u, v, len(u) - len(order))
    best = np.argsort(-radius_px, kind="stable")[: max(count, 0)]
    return np.sort(order[best[radius_px[best] >= min_distance_px]])


def nearest(uv_px: Array, others_px: Array) -> Array:
    """Return the index of the nearest of `others_px` for each point."""
    return np.argmin((others_px * others_px).sum(axis=1) - 2 * uv_px @ others_px.T, axis=1)


@kernel
def _distance_to_earlier(u: Array, v: Array, first: int) -> Array:
    distance = np.empty(len(u) - first)
    for i in range(first, len(u)):
        least = np.int32(2**31 - 1)  # whole numbers let the minimum vectorise
        for k in range(i):
            least = min(least, np.int32((u[k] - u[i]) * (u[k] - u[i]) + (v[k] - v[i]) * (v[k] - v[i])))
        distance[i - first] = math.sqrt(least)
    return distance
