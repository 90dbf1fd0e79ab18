"""A baseline or a depth camera, against the scale that the IMU gives the audit's stretches."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle import depth
from ct_sfm_ros.calibration.audit.stretches import Stretch
from ct_sfm_ros.sensors import Tracks

InverseRanges = Callable[[Tracks, Tracks], Array]  # of the first camera's view in a frame

SUSPECT = 3  # keyframes that disagree with the IMU, after which a yardstick is measured on a path made without it
_FEWEST_POINTS = 15
_OF_IMU, _OF_STRETCH = 0.012, 0.01  # what all stretches share, and what each has beyond its own sigma
_SIGMAS, _ALONE = 4.0, 4.0  # the latter is the variance seen over that expected, until a second stretch shows it


class Reading(NamedTuple):
    log_ratio: float  # of the IMU's lengths over the sensor's
    variance: float
    scatter: float  # of the points' own log ratios


@dataclass(frozen=True)
class Yardstick:
    readings: tuple[Reading, ...] = ()
    factor: float = 1.0  # by which its lengths have been repaired
    is_suspended: bool = False  # until it has been measured
    was_suspended: bool = False

    def suspended(self) -> "Yardstick":
        return self if self.was_suspended else Yardstick((), self.factor, True, True)

    def measured(self, stretches: Iterable[Stretch], frames: Sequence[Tracks], ranges: InverseRanges) -> "Yardstick":
        new = (reading for stretch in stretches for reading in _read(stretch, frames, ranges))
        return replace(self, readings=(*self.readings, *new))

    def repaired(self, factor: float) -> "Yardstick":
        readings = tuple(each._replace(log_ratio=each.log_ratio - np.log(factor)) for each in self.readings)
        return replace(self, readings=readings, factor=self.factor * factor)

    @property
    def error(self) -> tuple[float, float] | None:
        """The factor that its lengths lack, with the relative sigma of that, if they clearly do."""
        mean, of_imu = self._pooled
        return (float(np.exp(mean)), of_imu) if abs(mean) > _SIGMAS * of_imu else None

    def sigma(self, own: float) -> float:
        """Return the relative sigma of a scale that was taken from it, and that the IMU has seen too."""
        mean, of_imu = self._pooled
        share = own**2 / (own**2 + of_imu**2)
        return np.inf if self.is_suspended else float(np.hypot(own * np.sqrt(1.0 - share), share * mean))

    @property
    def _pooled(self) -> tuple[float, float]:
        if not self.readings:
            return 0.0, np.inf
        logs, variances, _ = np.array(self.readings).T
        mean = float(np.average(logs, weights=1.0 / variances))
        dispersion = max(np.sum((logs - mean) ** 2 / variances) / (len(logs) - 1), 1.0) if len(logs) > 1 else _ALONE
        return mean, float(np.hypot(np.sqrt(dispersion / np.sum(1.0 / variances)), _OF_IMU))


def _read(stretch: Stretch, frames: Sequence[Tracks], ranges: InverseRanges) -> list[Reading]:
    structure = stretch.bundle.structure
    structure = structure.select(depth.is_measured(structure))
    anchors_ns, logs = set(structure.anchor_stamps_ns.tolist()), []
    for frame in frames:
        if (view := frame.view(0)) is not None and view.stamp_ns in anchors_ns:
            anchors_ns.remove(view.stamp_ns)
            here, measured = structure.landmarks[structure.anchor_stamps_ns == view.stamp_ns], ranges(view, frame)
            _, solved, rows = np.intersect1d(here["id"], view.ids, return_indices=True)
            logs += np.log((measured[rows] / here["value"][solved, 0])[measured[rows] > 0]).tolist()
    if len(logs) < _FEWEST_POINTS:
        return []
    median = float(np.median(logs))
    return [
        Reading(
            median, float(stretch.variance[0]) + _OF_STRETCH**2, float(np.median(np.abs(np.subtract(logs, median))))
        )
    ]
