"""What the solver estimates, and where each part stands in the normal equations."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.solver import rig
from ct_sfm_ros.spline.knots import Knots
from ct_sfm_ros.spline.spline import Spline


class Layout:
    """The columns of some knot sequences, which ordered by time give a band, and of the rig as its border."""

    def __init__(self, sequences: Mapping[str, tuple[Array, int]], rig_size: int) -> None:
        """Take the times at which each sequence's points weigh most, and how many columns a point has."""
        peaks_ns, widths = zip(*sequences.values(), strict=True)
        counts = [len(peaks) for peaks in peaks_ns]
        order, each = np.argsort(np.concatenate(peaks_ns), kind="stable"), np.repeat(widths, counts)
        first = np.empty((len(order), 1), np.int64)
        first[order, 0] = np.cumsum(each[order]) - each[order]
        parts = zip(sequences, accumulate(counts), counts, widths, strict=True)
        self.knots = {name: first[stop - count : stop] + np.arange(width) for name, stop, count, width in parts}
        self.rotation, self.position, self.bias = (self.knots[name] for name in ("rotation", "position", "bias"))
        self.picture = self.knots.get("picture", self.rotation)
        self.border = int(each.sum())  # the rig's first column
        self.size = self.border + rig_size
        self.rig = np.arange(self.border, self.size)

    def columns(self, points: Mapping[str, slice | Array]) -> Array:
        """Return the columns of some points of each sequence."""
        return np.concatenate([columns[points[name]].ravel() for name, columns in self.knots.items()])


@dataclass(frozen=True)
class Parameters:
    spline: Spline
    biases: Knots  # (k, 6), gyro then accelerometer; each holds for one segment, and the last one on from there
    calibration: Calibration
    # (L, 3): inverse distance from the anchoring camera in 1/m, and a correction of the anchor's pixel
    landmarks: Array = field(default_factory=lambda: np.empty((0, 3)))
    lifted_rows: Array | None = None  # Lifting's projection time of each observation, as an image row

    @cached_property
    def cubic(self) -> dict[str, Knots]:
        spline = self.spline
        own = {} if spline.picture is None else {"picture": spline.picture}
        return {"rotation": spline.rotation, "position": spline.position, **own}

    @property
    def seeing(self) -> str:
        """The name of the rotation that the images see."""
        return "rotation" if self.spline.picture is None else "picture"

    @cached_property
    def knots(self) -> dict[str, Knots]:
        """Every sequence by name."""
        return self.cubic | {"bias": self.biases}

    def with_knots(self, knots: Mapping[str, Knots]) -> "Parameters":
        spline = replace(
            self.spline, rotation=knots["rotation"], position=knots["position"], picture=knots.get("picture")
        )
        return Parameters(spline, knots["bias"], self.calibration)

    @cached_property
    def layout(self) -> Layout:
        cubic = {name: (knots.times_ns - knots.spacing_ns, 3) for name, knots in self.cubic.items()}
        middles_ns = np.minimum(self.biases.times_ns + self.biases.spacing_ns // 2, self.spline.end_ns)
        return Layout(cubic | {"bias": (middles_ns, 6)}, rig.Rig(self.calibration).size)

    def bias_index(self, t_ns: Array | int) -> Array:
        index = (t_ns - self.biases.start_ns) // self.biases.spacing_ns
        return np.minimum(np.maximum(index, 0), len(self.biases) - 1)

    def bias_at(self, t_ns: Array | int) -> Array:
        return self.biases.points[self.bias_index(t_ns)]

    def since(self, t_ns: int) -> "Parameters":
        """Return the motion without the points that only earlier times need."""
        biases = self.biases.sliced(int(self.bias_index(t_ns)))
        return Parameters(self.spline.since(t_ns), biases, self.calibration)

    def with_landmarks(self, landmarks: Array) -> "Parameters":
        return self._on_same_knots(Parameters(self.spline, self.biases, self.calibration, landmarks))

    def without_landmarks(self) -> "Parameters":
        return self.with_landmarks(np.empty((0, 3)))

    def _on_same_knots(self, other: "Parameters") -> "Parameters":
        vars(other)["layout"] = self.layout
        return other

    def moved(self, step: Array, landmark_step: Array) -> "Parameters":
        layout = self.layout
        moved = replace(
            self.with_knots({name: knots.moved(step[layout.knots[name]]) for name, knots in self.knots.items()}),
            calibration=rig.moved(self.calibration, step[layout.border :]),
            landmarks=self.landmarks + landmark_step,
            lifted_rows=self.lifted_rows,
        )
        return self._on_same_knots(moved)

    def chained(self, name: str, t_ns: Array, by_value: Array, by_rate: Array | None = None) -> tuple[Array, Array]:
        """Carry Jacobians (n, r, 3) by a spline's value and rate on to its control points, as if it were linear.

        Return their columns (n, 12) and the Jacobians (n, r, 12), as `Equations.add_rows` takes them.
        """
        first, shares, rates = self.cubic[name].shares(t_ns)
        jacobians = shares[:, None, :, None] * by_value[:, :, None]
        if by_rate is not None:
            jacobians += rates[:, None, :, None] * by_rate[:, :, None]
        columns = self.layout.knots[name][first[:, None] + np.arange(4)]
        return columns.reshape(-1, 12), jacobians.reshape(*by_value.shape[:2], 12)
