"""A fine pattern that travels with the camera, all over the image: a projector's dots, or dirt on the lens.

It shows where the fine detail of two pictures is the same while the scene behind it has changed. Neither holds for a
rig in view, nor for a camera at rest, so no gyro is needed.
"""

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.frontend.pyramid import Pyramid

_PERIOD_NS, _LONGEST_PERIOD_NS = 10**9, 4 * 10**9  # it grows while the pictures are clean
_CELLS = 4, 3
_CHANGED = 0.5  # correlation of the coarse pictures
_STAYED, _FAINTEST = 0.1, 1.2  # correlation of the fine detail, and the grey levels RMS that stay
_FEWEST_CELLS, _SHARE = 24, 0.5  # in which the scene has changed; and of those, where the detail stayed


class PatternWatch:
    def __init__(self) -> None:
        self._stamp_ns, self._layers = 0, list[Array]()
        self._period_ns = _PERIOD_NS
        self._changed, self._stayed = 0, list[float]()
        self._has_told, self._untold = False, list[Finding]()

    def look(self, pyramid: Pyramid, stamp_ns: int) -> None:
        if self._has_told or (self._layers and 0 <= stamp_ns - self._stamp_ns < self._period_ns):
            return
        fine = cv2.subtract(pyramid[0], cv2.blur(pyramid[0], (7, 7)), dtype=cv2.CV_16S)[::2, ::2]
        before, self._layers, self._stamp_ns = self._layers, [_cells(fine), _cells(pyramid[3])], stamp_ns
        if not before or before[0].shape != self._layers[0].shape:
            return
        (shared, of_fine), (_, of_coarse) = map(_likeness, before, self._layers)
        has_changed = of_coarse < _CHANGED
        self._changed += int(has_changed.sum())
        self._stayed += shared[has_changed & (of_fine > _STAYED) & (shared > _FAINTEST**2)].tolist()
        if self._changed >= _FEWEST_CELLS:
            if len(self._stayed) > _SHARE * self._changed:
                self._has_told, self._untold = True, [_in_words(float(np.sqrt(np.median(self._stayed))))]
            self._period_ns = _PERIOD_NS if self._stayed else min(2 * self._period_ns, _LONGEST_PERIOD_NS)
            self._changed, self._stayed = 0, []

    def take_findings(self) -> list[Finding]:
        findings, self._untold = self._untold, []
        return findings


def _cells(image: Array) -> Array:
    """Return a row of pixels for each cell, less its mean."""
    (across, down), (height, width) = _CELLS, np.floor_divide(image.shape, _CELLS[::-1])
    cells = image[: down * height, : across * width].reshape(down, height, across, width).swapaxes(1, 2)
    rows = cells.reshape(down * across, -1).astype(np.float32)
    return rows - rows.mean(axis=1, keepdims=True)


def _likeness(a: Array, b: Array) -> tuple[Array, Array]:
    """Return each cell's covariance and correlation."""
    shared, of_a, of_b = (np.einsum("ij,ij->i", *pair) / a.shape[1] for pair in ((a, b), (a, a), (b, b)))
    return shared, shared / np.sqrt(of_a * of_b + 1e-6)


def _in_words(grey: float) -> Finding:
    evidence = (
        f"A fine pattern of {grey:.0f} grey levels RMS stays in its place all over the image while the scene moves, "
        "and passes for scenery. That fits the dots of a depth camera's projector, or dirt on the lens."
    )
    fix = "Switch the projector off (on a RealSense, set emitter_enabled to 0), or clean the lens."
    return Finding("fixed_pattern", evidence, fix, is_doubt=True)
