"""Small patches round features, by which two cameras' trackers can be found to follow the same point."""

import math

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.jit import kernel

_CORE, _REACH = 11, 3  # pixels that are compared, and how far two trackers may place one corner apart
SIDE = _CORE + 2 * _REACH


def looks_at(image: Array, uv_px: Array) -> Array:
    """Return a patch (n, SIDE, SIDE) round each point."""
    offsets = np.mgrid[:SIDE, :SIDE][::-1].reshape(2, -1).T - SIDE // 2
    where = (uv_px[:, None] + offsets).astype(np.float32)
    return cv2.remap(image, where, np.empty(0), cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE).reshape(
        -1, SIDE, SIDE
    )


def compare(first: Array, second: Array, pairs: Array) -> tuple[Array, Array]:
    """Take pairs (n, 2) of rows of two sets of looks. Return their correlations, and where the first's point lies
    from the second's. Where that is out of reach, the correlation is 0."""
    cores = first[:, _REACH:-_REACH, _REACH:-_REACH].astype(np.float32)
    cores -= cores.mean(axis=(1, 2), keepdims=True)
    cores /= np.sqrt((cores**2).sum(axis=(1, 2), keepdims=True)) + 1e-3
    found = _best_shifts(cores, second.astype(np.float32), np.ascontiguousarray(pairs, np.int64))
    return found[:, 0], found[:, 1:]


@kernel
def _best_shifts(cores: Array, looks: Array, pairs: Array) -> Array:
    found, score = np.zeros((len(pairs), 3)), np.empty((2 * _REACH + 1, 2 * _REACH + 1))
    for k in range(len(pairs)):
        core, look, row, column = cores[pairs[k, 0]], looks[pairs[k, 1]], 0, 0
        for v in range(len(score)):
            for u in range(len(score)):
                shared = total = squares = np.float32(0.0)
                for y in range(_CORE):
                    for x in range(_CORE):
                        grey = look[v + y, u + x] - look[_REACH + _CORE // 2, _REACH + _CORE // 2]
                        shared, total, squares = shared + grey * core[y, x], total + grey, squares + grey * grey
                score[v, u] = shared / math.sqrt(max(squares - total * total / _CORE**2, 1.0))
                if score[v, u] > score[row, column]:
                    row, column = v, u
        if min(row, column) > 0 and max(row, column) < len(score) - 1:
            near = score[row - 1 : row + 2, column - 1 : column + 2]
            du, dv = 0.5 * (near[1, 2] - near[1, 0]), 0.5 * (near[2, 1] - near[0, 1])
            uu, vv = 2.0 * near[1, 1] - near[1, 2] - near[1, 0], 2.0 * near[1, 1] - near[2, 1] - near[0, 1]
            uv = 0.25 * (near[0, 2] + near[2, 0] - near[0, 0] - near[2, 2])
            if (peaked := uu * vv - uv * uv) > 0.0:  # the top of the quadric through them
                su, sv = (vv * du - uv * dv) / peaked, (uu * dv - uv * du) / peaked
                found[k, 0] = near[1, 1] * (max(abs(su), abs(sv)) < 1.0)
                found[k, 1], found[k, 2] = column - _REACH + su, row - _REACH + sv
    return found
