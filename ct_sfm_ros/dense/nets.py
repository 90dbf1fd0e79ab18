"""Gibson's surface nets: a vertex in each cell that the surface crosses, and a quad around each edge that it cuts."""

import numpy as np

from ct_sfm_ros.arrays import Array

_MAX_STEP = 2.5  # voxels; a larger one lies between the back of one surface and the front of another


def surface(distances: Array) -> tuple[Array, Array, Array]:
    """Return the cells (n, 3), their vertices (n, 3) and the quads (m, 4), anticlockwise from the positive side.

    The outermost voxels make no quads. Cubes that overlap by two voxels then meet without a gap or a repeat.
    """
    cuts, cells, is_inner = [], [], []
    for axis in range(3):
        along, first, second = np.roll(np.eye(3, dtype=int), -axis, axis=0)
        low, high = (distances[(slice(None),) * axis + (part,)] for part in (slice(-1), slice(1, None)))
        at = np.argwhere(low * high < 0.0)
        a, b = low[tuple(at.T)], high[tuple(at.T)]
        at, a, b = (values[np.abs(a - b) < _MAX_STEP] for values in (at, a, b))
        around = at[:, None] - np.array([first + second, second, 0 * first, first])
        cuts.append(at + (a / (a - b))[:, None] * along)
        cells.append(np.where((a < 0.0)[:, None, None], around, around[:, ::-1]))
        is_inner.append(((at > 0) & (at < len(distances) - 1)).all(axis=1))
    corners, shape = np.concatenate(cells).reshape(-1, 3), (len(distances) + 1,) * 3
    _, rows, quads = np.unique(
        np.ravel_multi_index(tuple(corners.T + 1), shape), return_index=True, return_inverse=True
    )
    sums = [np.bincount(quads, values.repeat(4), len(rows)) for values in np.concatenate(cuts).T]
    vertices = np.column_stack(sums) / np.bincount(quads)[:, None]
    return corners[rows], vertices, quads.reshape(-1, 4)[np.concatenate(is_inner)]
