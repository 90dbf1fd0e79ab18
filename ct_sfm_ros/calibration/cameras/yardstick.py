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
_FEWEST_POINTS, _INDEPENDENT = 15, 50  # more points share their errors
_ROUNDS, _OF_POINT = 5, 2.0  # median errors, at which a point's weight halves
_OF_IMU, _OF_STRETCH = 0.012, 0.01  # what all stretches share, and what each has beyond its own sigma
_SIGMAS, _ALONE = 4.0, 4.0  # the latter is the variance seen over that expected, until three stretches show it
_OF_MEDIAN = 2.2  # a normal variable's variance over the median of its squares
_WRONG, _WRONG_BY = 0.03, 0.3  # how often a yardstick is, and by how much


class Reading(NamedTuple):
    log_ratio: float  # of the IMU's lengths over the sensor's
    variance: float
    scatter: float  # of the points' own log ratios


@dataclass(frozen=True)
class Yardstick:
    readings: tuple[Reading, ...] = ()
    factor: float = 1.0  # by which its lengths have been repaired
    is_from_imu: bool = False  # whether that factor is all that is known of them
    is_suspended: bool = False  # until it has been measured
    was_suspended: bool = False

    def suspended(self) -> "Yardstick":
        return self if self.was_suspended else replace(self, readings=(), is_suspended=True, was_suspended=True)

    def measured(
        self, stretches: Iterable[Stretch], frames: Sequence[Tracks], ranges: InverseRanges, offset_sigma: float = 0.0
    ) -> "Yardstick":
        """`offset_sigma` is of an error in 1/m that all its ranges share, as a pair's do if it squints."""
        new = (reading for stretch in stretches for reading in _read(stretch, frames, ranges, offset_sigma))
        return replace(self, readings=(*self.readings, *new))

    def repaired(self, factor: float, is_exact: bool = False) -> "Yardstick":
        readings = tuple(each._replace(log_ratio=each.log_ratio - np.log(factor)) for each in self.readings)
        return replace(self, readings=readings, factor=self.factor * factor, is_from_imu=not is_exact)

    @property
    def error(self) -> tuple[float, float] | None:
        """The factor that its lengths lack, with the relative sigma of that, if they clearly do."""
        mean, of_imu = self._pooled
        return (float(np.exp(mean)), of_imu) if abs(mean) > _SIGMAS * of_imu else None

    def sigma(self, own: float) -> float:
        """Return the relative sigma of a scale that was taken from it, and that the IMU has seen too.

        A difference that is too small to call it wrong still makes that likelier, and the sigma covers both.
        """
        mean, of_imu = self._pooled
        if self.is_suspended or self.is_from_imu or not self.readings:
            return np.inf if self.is_suspended else np.hypot(of_imu, mean) if self.is_from_imu else own
        share, spreads = own**2 / (own**2 + of_imu**2), np.hypot(of_imu, [own, _WRONG_BY])
        sound, wrong = (1.0 - _WRONG, _WRONG) * np.exp(-0.5 * (mean / spreads) ** 2) / spreads + 1e-300
        suspicion = max(wrong / (sound + wrong) - _WRONG, 0.0)
        return float(np.sqrt(own**2 * (1.0 - share) + (share**2 + suspicion) * mean**2))

    @property
    def _pooled(self) -> tuple[float, float]:
        """A stretch with little acceleration can be far out and look certain, so the median counts."""
        if not self.readings:
            return 0.0, np.inf
        logs, variances, _ = np.array(sorted(self.readings)).T
        middle = np.interp(0.5, (np.cumsum(1.0 / variances) - 0.5 / variances) / np.sum(1.0 / variances), logs)
        excess = (logs - middle) ** 2 / variances
        dispersion = max(_OF_MEDIAN * np.median(excess), 1.0 if len(logs) > 2 else _ALONE)
        weights = 1.0 / (variances * (1.0 + excess / (_SIGMAS * dispersion)))
        return float(np.average(logs, weights=weights)), float(np.hypot(np.sqrt(dispersion / weights.sum()), _OF_IMU))


def _read(stretch: Stretch, frames: Sequence[Tracks], ranges: InverseRanges, offset_sigma: float) -> list[Reading]:
    structure = stretch.bundle.structure
    structure = structure.select(depth.is_measured(structure))
    anchors_ns, pairs = set(structure.anchor_stamps_ns.tolist()), []
    for frame in frames:
        if (view := frame.view(0)) is not None and view.stamp_ns in anchors_ns:
            anchors_ns.remove(view.stamp_ns)
            here, measured = structure.landmarks[structure.anchor_stamps_ns == view.stamp_ns], ranges(view, frame)
            _, solved, rows = np.intersect1d(here["id"], view.ids, return_indices=True)
            pairs += np.column_stack([here["value"][solved, 0], measured[rows]])[measured[rows] > 0].tolist()
    if len(pairs) < _FEWEST_POINTS:
        return []
    of_stretch, of_sensor = np.transpose(pairs)
    ratio, variance, scatter = _line(of_stretch, of_sensor, offset_sigma)
    variance += float(stretch.variance[0]) + _OF_STRETCH**2
    return [Reading(float(np.log(ratio)), variance, scatter)] if ratio > 0 else []


def _line(solved: Array, measured: Array, offset_sigma: float) -> tuple[float, float, float]:
    """Fit `measured = ratio * solved + offset` robustly. Return the ratio, its relative variance, and the scatter."""
    ratio = np.median(measured / solved)
    rows, wanted = np.column_stack([np.ones(len(solved)), offset_sigma / solved / ratio]), measured / solved / ratio
    x = np.array([1.0, 0.0])
    for _ in range(_ROUNDS):
        errors = rows @ x - wanted
        scatter = float(np.median(np.abs(errors)))
        weights = min(_INDEPENDENT / len(rows), 1.0) / ((_OF_POINT * scatter) ** 2 + errors**2 + 1e-12)
        covariance = np.linalg.inv(rows.T @ (weights[:, None] * rows) + np.diag([0.0, 1.0]))
        x = covariance @ (rows.T @ (weights * wanted))
    return float(ratio * x[0]), float(covariance[0, 0] / x[0] ** 2), scatter
