"""The map's linear problems, on either side of the size at which they turn sparse."""

import numpy as np
import pytest

from ct_sfm_ros.mapping.least_squares import Rows, least_squares


@pytest.mark.parametrize("size", [5, 800])
def test_the_solution_is_that_of_the_whole_jacobian(size):
    rng, count = np.random.default_rng(0), 2 * size
    rows = Rows(rng.normal(size=(count, 2, 3)), rng.integers(0, size, (count, 3)), rng.normal(size=(count, 2, 2)))
    J = np.zeros((count, 2, size))
    for own, blocks, columns in zip(J, rows.blocks, rows.columns, strict=True):
        np.add.at(own.T, columns, blocks.T)  # a column may be named twice
    J, damping = J.reshape(-1, size), np.full(size, 0.01)
    x = least_squares([rows], damping)
    np.testing.assert_allclose(J.T @ (rows.errors.reshape(-1, 2) - J @ x), damping[:, None] * x, atol=1e-9)
