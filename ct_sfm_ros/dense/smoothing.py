"""Hirschmüller's semi-global matching: a pixel's costs, with what it would cost its neighbours to follow it."""

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.jit import inner, kernel

_STEP_COST, _JUMP_COST = np.float32(0.08), np.float32(0.8)


@kernel
def smoothed_costs(costs: Array) -> Array:
    """Add up the cheapest paths from the four sides to each of the costs (height, width, trials)."""
    height, width, count = costs.shape
    total = np.zeros_like(costs)
    for is_forwards in (True, False):
        down, across = np.zeros((width, count + 2), np.float32), np.zeros(count + 2, np.float32)
        spare = np.empty(count, np.float32)
        for i in range(height):
            across[:] = 0.0
            for j in range(width):
                row, column = (i, j) if is_forwards else (height - 1 - i, width - 1 - j)
                _extend(across, costs[row, column], spare, total[row, column])
                _extend(down[column], costs[row, column], spare, total[row, column])
    return total


@inner
def _extend(path: Array, costs: Array, spare: Array, total: Array) -> None:
    """`path` has a further entry at each end, and its least is zero."""
    least = np.float32(np.inf)
    for k in range(len(costs)):
        spare[k] = costs[k] + min(path[k + 1], min(path[k], path[k + 2]) + _STEP_COST, _JUMP_COST)
    for k in range(len(costs)):
        least = min(least, spare[k])
    for k in range(len(costs)):
        path[k + 1] = spare[k] - least
        total[k] += path[k + 1]
    path[0] = path[-1] = _JUMP_COST
