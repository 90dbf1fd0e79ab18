"""The stretches of a recording that show the rig best."""

from bisect import bisect_left, bisect_right

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.turns.gyro_fit import GyroFit
from ct_sfm_ros.sensors import Tracks

_STRETCH_NS = 5 * 10**9
_SHORTEST_TRAVEL_S = 1.5
_MOST_STRETCHES = 4
_CALM_RAD_S = 0.02


def best_stretches(tracks: list[Tracks], fit: GyroFit) -> list[list[Tracks]]:
    """Return a few stretches, in order, in which the rig travels and turns about several axes."""
    starts_ns, ends_ns = fit.pairs.stamps_ns.T
    span_ns = ends_ns[-1] - starts_ns[0]
    tile_of = (starts_ns - starts_ns[0]) // (span_ns // max(1, round(span_ns / _STRETCH_NS)))
    tiles = [np.flatnonzero(tile_of == tile) for tile in np.unique(tile_of)]
    scores = np.array([_excitation(fit, tile) for tile in tiles])
    best = [tiles[i] for i in np.sort(np.argsort(-scores, kind="stable")[:_MOST_STRETCHES]) if scores[i] > 0.0]
    stamps_ns = [frame.stamp_ns for frame in tracks]
    return [tracks[bisect_left(stamps_ns, starts_ns[i[0]]) : bisect_right(stamps_ns, ends_ns[i[-1]])] for i in best]


def _excitation(fit: GyroFit, which: Array) -> float:
    """Score pairs by their seconds of visible travel, times the geometric mean of the turns about three axes."""
    travel_s = fit.pairs.gaps_s[which] @ fit.pairs.travelling[which]
    if travel_s < _SHORTEST_TRAVEL_S:
        return 0.0
    spread = np.cov(fit.gyro_rad_s[which].T) + _CALM_RAD_S**2 * np.eye(3)
    return float(travel_s * np.linalg.det(spread) ** (1 / 6))
