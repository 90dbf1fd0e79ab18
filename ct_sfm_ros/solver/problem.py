"""The measurements of a least-squares problem, and which of its parameters are free."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.solver import rig
from ct_sfm_ros.solver.equations import Equations
from ct_sfm_ros.solver.inertial import slow_rate
from ct_sfm_ros.solver.parameters import Layout, Parameters
from ct_sfm_ros.solver.prior import Prior

AnyTerm = TypeVar("AnyTerm", bound="Term")


@dataclass(frozen=True)
class WeightedImu:
    t_ns: Array
    values: Array  # (n, 6), gyro first; with the gains as logged
    weights: Array  # (n, 6), 1 / standard deviation
    accel_delay_s: float = 0.0  # that has been taken out of the values

    def __len__(self) -> int:
        return len(self.t_ns)

    @staticmethod
    def join(*parts: "WeightedImu") -> "WeightedImu":
        delay_s = parts[-1].accel_delay_s
        columns = zip(*((part.t_ns, part.values_at(delay_s), part.weights) for part in parts), strict=True)
        t_ns, values, weights = map(np.concatenate, columns)
        return WeightedImu(t_ns, values, weights, delay_s)

    @cached_property
    def jerk_m_s3(self) -> Array:
        return slow_rate(self.t_ns, self.values[:, 3:])

    def values_at(self, accel_delay_s: float) -> Array:
        """Return the values with another delay taken out."""
        lead_s = accel_delay_s - self.accel_delay_s
        return self.values + lead_s * np.pad(self.jerk_m_s3, ((0, 0), (3, 0))) if lead_s else self.values

    def between(self, start_ns: int, end_ns: int) -> "WeightedImu":
        """Return the samples with start <= t < end."""
        rows = slice(*self.t_ns.searchsorted((start_ns, end_ns)))
        return WeightedImu(self.t_ns[rows], self.values[rows], self.weights[rows], self.accel_delay_s)


@dataclass(frozen=True)
class Observations:
    """Observations by landmark, and by time within one. Landmarks are ordered by the time of their anchor."""

    first: Array = field(default_factory=lambda: np.zeros(1, np.int64))  # (L + 1,) rows of the anchors, then the end
    stamp_ns: Array = field(default_factory=lambda: np.empty(0, np.int64))  # on its camera's clock
    uv_px: Array = field(default_factory=lambda: np.empty((0, 2)))
    camera: Array = field(default_factory=lambda: np.empty(0, np.int64))  # k for the rig's cam<k>

    def at(self, rows: slice | Array) -> tuple[Array, Array, Array]:
        return self.stamp_ns[rows], self.uv_px[rows], self.camera[rows]

    @property
    def anchors(self) -> Array:
        return self.first[:-1]

    @cached_property
    def counts(self) -> Array:
        return self.first[1:] - self.first[:-1]

    @cached_property
    def landmark_of_row(self) -> Array:
        return np.repeat(np.arange(len(self.first) - 1), self.counts)


@dataclass(frozen=True)
class ImageModel:
    """How observations are compared with their landmarks."""

    projection: str = "static"
    sigma_px: float = 1.0
    huber: float = 1.0  # in units of sigma_px
    anchor_sigma_px: float = 0.0  # 0 takes each anchor as exact, as the paper does
    min_inverse_depth: float = -np.inf

    @property
    def landmark_size(self) -> int:
        return 3 if self.anchor_sigma_px > 0 else 1


@dataclass(frozen=True)
class Held:
    """The parameters that keep their values."""

    rotation: slice | Array = field(default_factory=lambda: slice(0))  # of every sequence of rotations
    position: slice | Array = field(default_factory=lambda: slice(0))
    bias: slice = field(default_factory=lambda: slice(0))
    rig: Array = field(default_factory=lambda: np.ones(rig.SIZE, bool))  # any columns after these are held too

    def columns(self, layout: Layout) -> Array:
        points = dict.fromkeys(layout.knots, self.rotation) | {"position": self.position, "bias": self.bias}
        return np.concatenate([layout.columns(points), np.delete(layout.rig, np.flatnonzero(~self.rig))])


class Term(Protocol):
    """Residuals on any knot sequences and on the rig, one row for each reading of a sensor."""

    @property
    def reach_ns(self) -> int:
        """For how long after its time a row depends on the motion. The band is made wide enough for that."""

    def times_ns(self, calibration: Calibration) -> Array:
        """Return the time of each row, on the IMU's clock."""

    def __getitem__(self: AnyTerm, rows: Array) -> AnyTerm:
        """Return the rows of a mask."""

    def add_to(self, parameters: Parameters, equations: Equations | None) -> float:
        """Return the cost, and add the residuals to the equations if there are any."""


def between(term: AnyTerm, calibration: Calibration, start_ns: float, end_ns: float) -> AnyTerm:
    """Return a term's rows with start <= t < end."""
    t_ns = term.times_ns(calibration)
    return term[(t_ns >= start_ns) & (t_ns < end_ns)]


@dataclass(frozen=True)
class Problem:
    """The window, refinement, `solve` and calibration differ only in what they put here."""

    imu: WeightedImu
    observations: Observations = Observations()
    image: ImageModel = ImageModel()
    held: Held = Held()
    prior: Prior | None = None
    walk_information: Array = field(default_factory=lambda: np.empty((0, 6)))  # ties bias k to bias k + 1
    rest_information: Array = field(default_factory=lambda: np.empty((0, 1)))  # ties position k to position k + 1
    depth_prior: Array | None = None  # (L, 2): an inverse depth and its information
    terms: tuple[Term, ...] = ()
