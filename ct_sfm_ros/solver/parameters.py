"""What the solver estimates, and where each part stands in the normal equations."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.solver import rig
from ct_sfm_ros.spline.knots import Knots
from ct_sfm_ros.spline.spline import Spline


@dataclass(frozen=True)
class Layout:
    """The columns of each parameter. Ordered by time they give a band, with the rig as its border."""

    rotation: Array  # (n, 3)
    position: Array  # (m, 3)
    bias: Array  # (k, 6)
    border: int  # the rig's first column

    @property
    def size(self) -> int:
        return self.border + rig.SIZE

    @property
    def rig(self) -> Array:
        return np.arange(self.border, self.size)

    def columns(self, rotation: slice | Array, position: slice | Array, bias: slice) -> Array:
        """Return the columns of some control points and biases, in that order."""
        return np.concatenate(
            [self.rotation[rotation].ravel(), self.position[position].ravel(), self.bias[bias].ravel()]
        )


@dataclass(frozen=True)
class Parameters:
    spline: Spline
    biases: Knots  # (k, 6), gyro then accelerometer; each holds for one segment, and the last one on from there
    calibration: Calibration
    # (L, 3): inverse distance from the anchoring camera in 1/m, and a correction of the anchor's pixel
    landmarks: Array = field(default_factory=lambda: np.empty((0, 3)))
    lifted_rows: Array | None = None  # Lifting's projection time of each observation, as an image row

    @cached_property
    def layout(self) -> Layout:
        rotation, position = self.spline.rotation, self.spline.position
        n, m = len(rotation), len(position)
        peaks_ns = np.concatenate(
            [
                rotation.times_ns - rotation.spacing_ns,
                position.times_ns - position.spacing_ns,
                np.minimum(self.biases.times_ns + self.biases.spacing_ns // 2, self.spline.end_ns),
            ]
        )
        widths = np.full(len(peaks_ns), 3)
        widths[n + m :] = 6
        order = np.argsort(peaks_ns, kind="stable")
        first = np.empty((len(order), 1), np.int64)
        first[order, 0] = np.cumsum(widths[order]) - widths[order]
        three = np.arange(3)
        return Layout(first[:n] + three, first[n : n + m] + three, first[n + m :] + np.arange(6), int(widths.sum()))

    def bias_index(self, t_ns: Array | int) -> Array:
        index = (t_ns - self.biases.start_ns) // self.biases.spacing_ns
        return np.minimum(np.maximum(index, 0), len(self.biases) - 1)

    def bias_at(self, t_ns: Array | int) -> Array:
        return self.biases.points[self.bias_index(t_ns)]

    def without_landmarks(self) -> "Parameters":
        return Parameters(self.spline, self.biases, self.calibration)

    def moved(self, step: Array, landmark_step: Array) -> "Parameters":
        layout, spline = self.layout, self.spline
        R = rotations.exp(step[layout.rotation]) @ spline.rotation.points
        moved = Parameters(
            spline.with_points(R, spline.position.points + step[layout.position]),
            self.biases.with_points(self.biases.points + step[layout.bias]),
            rig.moved(self.calibration, step[layout.border :]),
            self.landmarks + landmark_step,
            self.lifted_rows,
        )
        vars(moved)["layout"] = layout  # no knot has moved in time
        return moved
