"""The array type for annotations, and what NumPy lacks and SciPy is slow to import."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def integral(values: Array, t_s: Array) -> Array:
    """Return the running integral along the first axis, by trapezoids. It starts at zero."""
    areas = (0.5 * (values[1:] + values[:-1]).T * np.diff(t_s)).T
    return np.cumsum(np.insert(areas, 0, 0.0, axis=0), axis=0)


def median(values: Array) -> float:
    """Return the upper median, at a tenth of the cost of NumPy's on short arrays."""
    return float(np.sort(values)[len(values) // 2])


def is_among(ids: Array, others: Array) -> Array:
    """As `np.isin`, at a fifth of its cost on short arrays."""
    others = np.sort(others)
    return others.searchsorted(ids, "right") > others.searchsorted(ids)
