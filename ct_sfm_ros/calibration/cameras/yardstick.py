"""A baseline or a depth camera against the scale that the IMU gives the audit's stretches."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle import depth
from ct_sfm_ros.calibration.audit.stretches import Stretch
from ct_sfm_ros.sensors import Tracks

_FEWEST_POINTS = 15
_OF_IMU, _OF_STRETCH = 0.012, 0.01  # what all stretches share, and what each has beyond its own sigma
_SIGMAS, _ALONE = 4.0, 4.0  # the latter is the variance seen over that expected, until a second stretch shows it


@dataclass(frozen=True)
class Reading:
    log_ratio: float  # of the IMU's lengths over the sensor's
    variance: float


def read(
    stretch: Stretch, frames: Sequence[Tracks], inverse_ranges: Callable[[Tracks, Tracks], Array]
) -> list[Reading]:
    """Compare a solved stretch of the first camera with what is measured of a view in its frame, if there is enough."""
    structure = stretch.bundle.structure
    structure = structure.select(depth.is_measured(structure))
    anchors_ns, ratios = set(structure.anchor_stamps_ns.tolist()), []
    for frame in frames:
        if (view := frame.view(0)) is not None and view.stamp_ns in anchors_ns:
            anchors_ns.remove(view.stamp_ns)
            here, measured = (
                structure.landmarks[structure.anchor_stamps_ns == view.stamp_ns],
                inverse_ranges(view, frame),
            )
            _, solved, rows = np.intersect1d(here["id"], view.ids, return_indices=True)
            ratios += (measured[rows] / here["value"][solved, 0])[measured[rows] > 0].tolist()
    if len(ratios) < _FEWEST_POINTS:
        return []
    return [Reading(float(np.log(np.median(ratios))), float(stretch.variance[0]) + _OF_STRETCH**2)]


def error_of(readings: Sequence[Reading]) -> tuple[float, float] | None:
    """Return the factor that the sensor's lengths lack, with its relative sigma, if they clearly do."""
    mean, of_imu = _pooled(readings)
    return (float(np.exp(mean)), of_imu) if abs(mean) > _SIGMAS * of_imu else None


def sigma(readings: Sequence[Reading], own: float) -> float:
    """Return the relative sigma of a scale that was taken from the sensor, and that the IMU has seen too."""
    mean, of_imu = _pooled(readings)
    share = own**2 / (own**2 + of_imu**2)
    return float(np.hypot(own * np.sqrt(1.0 - share), share * mean))


def _pooled(readings: Sequence[Reading]) -> tuple[float, float]:
    if not readings:
        return 0.0, np.inf
    logs, weights = np.array([(each.log_ratio, 1.0 / each.variance) for each in readings]).T
    mean = float(np.average(logs, weights=weights))
    dispersion = max(weights @ (logs - mean) ** 2 / (len(logs) - 1), 1.0) if len(logs) > 1 else _ALONE
    return mean, float(np.hypot(np.sqrt(dispersion / weights.sum()), _OF_IMU))
