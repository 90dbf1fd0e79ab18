"""Cameras that lower their frame rate to expose for longer.

An image belongs to the middle of its exposure, but is stamped at its start or its end. When the exposure fills the
interval between frames, the time offset therefore moves by half of any change in that interval.
"""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.turns.gyro_fit import GyroFit, fit_gyro
from ct_sfm_ros.calibration.turns.gyro_log import GyroLog
from ct_sfm_ros.calibration.turns.rig import DRIFT, OFFSET
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.sensors import ImuNoise, ImuSamples, Tracks

_LEAST_CHANGE_S = 0.004
_SMOOTHING = 7  # frames; a dropped one says nothing of the exposure


def at_full_rate(
    tracks: list[Tracks], imu: ImuSamples, fit: GyroFit, noise: ImuNoise
) -> tuple[list[Tracks], Finding] | None:
    """Return the tracks stamped as if exposed at the highest frame rate, and a note; None if the rate has no effect."""
    stamps_ns = np.array([frame.stamp_ns for frame in tracks])
    intervals_s = _intervals_s(stamps_ns)
    shortest_s, longest_s = np.percentile(intervals_s, (2, 98))
    if longest_s - shortest_s < _LEAST_CHANGE_S:
        return None
    of_pairs_s = intervals_s[stamps_ns.searchsorted(fit.pairs.stamps_ns)].mean(axis=1)
    slow, gyro = of_pairs_s > 0.5 * (shortest_s + longest_s), GyroLog(imu)
    fits = [each for group in (~slow, slow) if (each := fit_gyro(fit.pairs[group], gyro, fit.rig, noise))]
    if len(fits) < 2:
        return None
    # The drift within the groups, since that of the whole may have taken up the very change in question.
    drift = np.average([each.rig.clock_drift for each in fits], weights=[each.sigma[DRIFT] ** -2 for each in fits])
    held = [each.holding({DRIFT: drift - each.rig.clock_drift}) for each in fits]
    change_s = held[1].rig.middle_offset_s - held[0].rig.middle_offset_s
    expected_s = 0.5 * (of_pairs_s[slow].mean() - of_pairs_s[~slow].mean())
    if abs(change_s) < max(0.5 * expected_s, 3.0 * np.hypot(held[0].sigma[OFFSET], held[1].sigma[OFFSET])):
        return None
    slope = np.copysign(0.5, change_s)
    shifts_ns = np.rint(1e9 * slope * (intervals_s - shortest_s)).astype(np.int64).tolist()
    evidence = (
        f"The camera slows down to expose for longer, which moves the time offset by "
        f"{1e3 * slope * (longest_s - shortest_s):+.0f} ms between {1 / shortest_s:.0f} and {1 / longest_s:.0f} frames "
        f"a second. The stated offset holds at {1 / shortest_s:.0f}."
    )
    note = Finding("exposure", evidence, "For the best trajectories, fix the exposure.")
    return [replace(f, stamp_ns=f.stamp_ns + shift) for f, shift in zip(tracks, shifts_ns, strict=True)], note


def _intervals_s(stamps_ns: Array) -> Array:
    """Return the typical time from the frame before, around each frame."""
    steps_s = np.pad(np.diff(stamps_ns) * 1e-9, (_SMOOTHING // 2 + 1, _SMOOTHING // 2), "reflect")
    return np.median(np.lib.stride_tricks.sliding_window_view(steps_s, _SMOOTHING), axis=1)
