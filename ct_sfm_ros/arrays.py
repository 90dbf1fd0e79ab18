"""The array type for annotations, and what NumPy lacks and SciPy is slow to import."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def integral(values: Array, t_s: Array) -> Array:
    """Return the running integral along the first axis, by trapezoids. It starts at zero."""
    areas = (0.5 * (values[1:] + values[:-1]).T * np.diff(t_s)).T
    return np.cumsum(np.insert(areas, 0, 0.0, axis=0), axis=0)
