"""Values on an even grid of times."""

from dataclasses import dataclass

import numpy as np

from ct_sfm_ros import lapack
from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations

_BASIS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6.0  # rows go with 1, u, u^2, u^3
_BASIS_RATE = np.arange(1, 4)[:, None] * _BASIS[1:]
SAMPLE_NS = 10_000_000
_DAMPING = 1e-6  # keeps a control point with no sample in reach where it was seeded


@dataclass(frozen=True)
class Knots:
    """Segment k runs from `start_ns + k * spacing_ns`. A cubic spline shapes it with points k to k + 3."""

    start_ns: int
    spacing_ns: int
    points: Array

    def __len__(self) -> int:
        return len(self.points)

    @property
    def spacing_s(self) -> float:
        return self.spacing_ns * 1e-9

    @property
    def times_ns(self) -> Array:
        """Where each segment starts. Control point k of a cubic spline weighs most at time k - 1."""
        return self.start_ns + self.spacing_ns * np.arange(len(self), dtype=np.int64)

    def with_points(self, points: Array) -> "Knots":
        return Knots(self.start_ns, self.spacing_ns, points)

    def segment(self, t_ns: int) -> int:
        return int((t_ns - self.start_ns) // self.spacing_ns)

    def sliced(self, first: int, stop: int | None = None) -> "Knots":
        return Knots(self.start_ns + first * self.spacing_ns, self.spacing_ns, self.points[first:stop])

    def since(self, t_ns: int) -> "Knots":
        """Return a cubic spline's points without those that only earlier times need."""
        return self.sliced(min(max(self.segment(t_ns), 0), len(self) - 4))

    def until(self, t_ns: int) -> "Knots":
        """Return a cubic spline's points without those that only later times need."""
        return self.sliced(0, max(self.segment(t_ns), 0) + 4)

    def moved(self, steps: Array) -> "Knots":
        """Take a step for each point: R <- Exp(d) R for rotations, and a sum for vectors."""
        return self.with_points(rotations.exp(steps) @ self.points if self.points.ndim == 3 else self.points + steps)

    def shares(self, t_ns: Array | int) -> tuple[Array, Array, Array]:
        """Return each time's first control point, the weights of it and the next three, and their rates."""
        x = (t_ns - self.start_ns) / self.spacing_ns
        first = np.minimum(np.maximum(x, 0), len(self) - 4).astype(int)
        powers = (x - first)[..., None] ** np.arange(4)
        return first, powers @ _BASIS, powers[..., :3] @ _BASIS_RATE / self.spacing_s

    def points_to_reach(self, end_ns: int) -> int:
        """Return how many control points a cubic spline needs up to `end_ns`.

        A segment is opened only once a third of it has passed: until then nothing would hold its last point.
        """
        return max(self.segment(end_ns - self.spacing_ns // 3), 0) + 4


def sample_times_ns(start_ns: int, end_ns: int) -> Array:
    return np.append(np.arange(start_ns, end_ns, SAMPLE_NS, dtype=np.int64), end_ns)


def linear_fit(knots: Knots, t_ns: Array, values: Array) -> Array:
    first, weights, _ = knots.shares(t_ns)
    count = len(knots)
    bands, moments = np.zeros((4, count)), np.zeros((count, 3))
    for a in range(4):
        for axis in range(3):
            moments[:, axis] += np.bincount(first + a, weights[:, a] * values[:, axis], count)
        for b in range(a, 4):
            bands[b - a] += np.bincount(first + a, weights[:, a] * weights[:, b], count)
    bands[0] += _DAMPING
    return lapack.dpbsv(bands, moments, lower=True)[1]
