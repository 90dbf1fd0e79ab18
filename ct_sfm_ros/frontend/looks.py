"""Small patches round features, by which two cameras' trackers can be found to follow the same point."""

import math

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.jit import kernel

_CORE, REACH_PX = 11, 3  # pixels that are compared, and how far two trackers may place one corner apart
SIDE, _SHIFTS = _CORE + 2 * REACH_PX, 2 * REACH_PX + 1


def looks_at(image: Array, uv_px: Array) -> Array:
    """Return a patch (n, SIDE, SIDE) round each point."""
    return np.array([cv2.getRectSubPix(image, (SIDE, SIDE), centre) for centre in uv_px.tolist()])


def compare(first: Array, second: Array, pairs: Array) -> tuple[Array, Array]:
    """Take pairs (n, 2) of rows of two sets of looks. Return their correlations, and where the first's point lies
    from the second's. Where that is out of reach, the correlation is 0."""
    cores = first[:, REACH_PX:-REACH_PX, REACH_PX:-REACH_PX].astype(np.float32)
    cores -= cores.mean(axis=(1, 2), keepdims=True)
    cores /= np.sqrt((cores**2).sum(axis=(1, 2), keepdims=True)) + 1e-3
    looks = (second - second[:, SIDE // 2, SIDE // 2, None, None].astype(np.float32)).reshape(-1, SIDE**2)
    window = _in_wide_rows(np.ones((1, _CORE, _CORE)))[0]
    score = _correlations(_in_wide_rows(cores), window, looks, np.ascontiguousarray(pairs, np.int64))
    peak = np.column_stack(np.divmod(score.reshape(-1, _SHIFTS**2).argmax(axis=1), _SHIFTS))
    v, u = peak.clip(1, _SHIFTS - 2).T[:, :, None, None] + np.mgrid[-1:2, -1:2][:, None]
    near = score[np.arange(len(score))[:, None, None], v, u].transpose(1, 2, 0)
    du, dv = 0.5 * (near[1, 2] - near[1, 0]), 0.5 * (near[2, 1] - near[0, 1])
    uu, vv = 2.0 * near[1, 1] - near[1, 2] - near[1, 0], 2.0 * near[1, 1] - near[2, 1] - near[0, 1]
    uv = 0.25 * (near[0, 2] + near[2, 0] - near[0, 0] - near[2, 2])
    top = np.column_stack([vv * du - uv * dv, uu * dv - uv * du]) / np.maximum(uu * vv - uv * uv, 1e-9)[:, None]
    is_inside = (np.abs(peak - REACH_PX) < REACH_PX).all(axis=1) & (np.abs(top) < 1.0).all(axis=1)
    return near[1, 1] * is_inside, peak[:, ::-1] - REACH_PX + top


def load_kernel() -> None:
    blank = np.zeros((1, SIDE, SIDE), np.uint8)
    compare(blank, blank, np.zeros((1, 2), int))


def _in_wide_rows(cores: Array) -> Array:
    """Lay cores out as looks are, so that a shift is an offset, and a correlation is one loop that vectorises."""
    wide = np.zeros((len(cores), _CORE, SIDE), np.float32)
    wide[..., :_CORE] = cores
    return wide.reshape(-1, _CORE * SIDE)[:, : _CORE - SIDE].copy()


@kernel
def _correlations(cores: Array, window: Array, looks: Array, pairs: Array) -> Array:
    score, norms = np.empty((len(pairs), _SHIFTS, _SHIFTS)), np.empty((len(looks), _SHIFTS, _SHIFTS))
    for k in range(len(looks)):
        for shift in range(_SHIFTS**2):
            v, u = divmod(shift, _SHIFTS)
            total = squares = np.float32(0.0)
            for i in range(len(window)):
                grey = window[i] * looks[k, np.uint64(SIDE * v + u + i)]
                total, squares = total + grey, squares + grey * grey
            norms[k, v, u] = math.sqrt(abs(squares - total * total / _CORE**2) + 1.0)
    for k in range(len(pairs)):
        core, look = cores[pairs[k, 0]], looks[pairs[k, 1]]
        for shift in range(_SHIFTS**2):
            v, u = divmod(shift, _SHIFTS)
            shared = np.float32(0.0)
            for i in range(len(core)):
                shared += core[i] * look[np.uint64(SIDE * v + u + i)]
            score[k, v, u] = shared / norms[pairs[k, 1], v, u]
    return score
