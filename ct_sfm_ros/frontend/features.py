"""The tracker's live features. Their pixels are those of the pyramid's level 0."""

from dataclasses import dataclass

import numpy as np

from ct_sfm_ros.arrays import Array

_STRAIN_TRUST = 0.9  # share of the last change of shape that is expected again
_STRAIN_HORIZON_S = 0.1
_EYE = np.eye(2)


@dataclass
class Features:
    """One row for each feature."""

    ids: Array  # -1 until the feature is reported
    slots: Array  # of the first views, in the patch store
    uv_px: Array
    placed_px: Array  # where their first views last placed them
    shapes: Array  # (n, 2, 2) map offsets in the first view to offsets in that image
    checked_px: Array  # where they were at the last check of the motion
    probation: Array  # checks that a feature must still pass before it is reported
    flow_px_s: Array
    parallax_px_s: Array  # the part of the flow that the gyro does not explain
    strain_s: Array  # (n, 2, 2) gradient of the flow, by which the shapes change
    rgb: Array  # (n, 3) uint8; grey until a colour image has been read

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: Array) -> "Features":
        return Features(*(column.take(rows, axis=0) for column in vars(self).values()))

    def __add__(self, other: "Features") -> "Features":
        return Features(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def reshaping(self, step_s: float) -> Array:
        """Return the change of shape (n, 2, 2) that is expected in a while."""
        return _EYE + _STRAIN_TRUST * min(step_s, _STRAIN_HORIZON_S) * self.strain_s

    @staticmethod
    def born(uv_px: Array, slots: Array) -> "Features":
        count = len(slots)
        return Features(
            ids=np.full(count, -1),
            slots=slots,
            uv_px=uv_px,
            placed_px=uv_px.copy(),
            shapes=_EYE[None].repeat(count, axis=0),
            checked_px=uv_px.copy(),
            probation=np.zeros(count, int),
            flow_px_s=np.zeros((count, 2)),
            parallax_px_s=np.zeros((count, 2)),
            strain_s=np.zeros((count, 2, 2)),
            rgb=np.zeros((count, 3), np.uint8),
        )

    @staticmethod
    def empty() -> "Features":
        return Features.born(np.empty((0, 2)), np.empty(0, np.int64))


def inverse(shapes: Array) -> Array:
    """Invert 2x2 matrices; a singular one gives a huge result and no warning."""
    a, b, c, d = shapes.reshape(-1, 4).T
    return (np.array([d, -b, -c, a]) / np.maximum(a * d - b * c, 1e-6)).T.reshape(-1, 2, 2).copy()


def stretches(shapes: Array) -> tuple[Array, Array]:
    """Return the largest factor by which each shape enlarges its patch in any direction, and by which it shrinks it."""
    a, b, c, d = shapes.reshape(-1, 4).T
    turning, shearing = 0.5 * np.hypot(a + d, c - b), 0.5 * np.hypot(a - d, c + b)
    return turning + shearing, 1.0 / np.maximum(turning - shearing, 1e-3)


def length(vectors: Array) -> Array:
    return np.hypot(vectors[:, 0], vectors[:, 1])
