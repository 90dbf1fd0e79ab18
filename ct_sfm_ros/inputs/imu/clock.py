"""The unit of a table's stamps."""

import math

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_IMU_RATE_HZ, MAX_STAMP_NS, MIN_IMU_RATE_HZ
from ct_sfm_ros.inputs.jumps import count_laps
from ct_sfm_ros.inputs.stamps import typical_step
from ct_sfm_ros.inputs.stored import Contents

UNIT_NS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_USUAL_RATE_HZ = (8.5, 8500.0)  # a factor of 1000, so that exactly one unit fits
_UNIX_S = (9e8, 4e9)  # 1998 to 2096


def to_nanoseconds(
    whole: Array, fraction: Array, stated: str | float | None, chosen: str, origin: str, contents: Contents
) -> Array:
    """Return int64 stamps. `stated` is the file's unit or its tick in seconds, and `chosen` the setting."""
    stamps = (whole.astype(float) - float(whole[0])) + fraction
    stamps += np.multiply(*count_laps(whole + fraction))
    step, middle = typical_step(stamps), float(np.median(whole))
    likely = _likely_unit(step, float(np.ptp(stamps)), middle, contents)
    unit = (stated or likely) if chosen == "auto" else chosen
    unit_ns = UNIT_NS[unit] if isinstance(unit, str) else round(abs(unit) * 1e9, 6)
    rate_hz = 1e9 / (step * unit_ns) if step * unit_ns > 0 else math.nan
    likely_hz = 1e9 / (step * UNIT_NS[likely]) if step > 0 else math.nan
    if unit != likely and (rate_hz > MAX_IMU_RATE_HZ or rate_hz < MIN_IMU_RATE_HZ <= likely_hz):
        raise InputError(
            f"{origin}: read in {unit if isinstance(unit, str) else f'ticks of {unit:g} s'}, the stamps give "
            f"{rate_hz:.6g} Hz. Their unit is probably {likely} ({likely_hz:.0f} Hz): --set input.time_unit={likely}."
        )
    if chosen == "auto" and stated is None and likely != "s" and not _is_unix_time(middle, likely):
        evidence = f"{origin} gives no unit of time. It was taken as {likely}, for {likely_hz:.0f} Hz."
        contents.warn("time_unit", evidence, "input.time_unit sets another.")
    largest = float(np.abs(whole + fraction).max())
    if largest * unit_ns > MAX_STAMP_NS:
        raise InputError(f"{origin} has the stamp {largest:.6g}, beyond the year 2096. Correct it, or input.time_unit.")
    ticks_ns = int(unit_ns)
    return whole * ticks_ns + np.round(whole * (unit_ns - ticks_ns) + fraction * unit_ns).astype(np.int64)


def _likely_unit(step: float, span: float, middle: float, contents: Contents) -> str:
    """Choose by the date, else by the length of the video, else by the rate."""
    if step <= 0:
        return next((unit for unit in UNIT_NS if abs(middle) * UNIT_NS[unit] < MAX_STAMP_NS), "ns")
    rates_hz = {unit: 1e9 / (step * unit_ns) for unit, unit_ns in UNIT_NS.items()}
    possible = [unit for unit, rate_hz in rates_hz.items() if 0.5 < rate_hz <= MAX_IMU_RATE_HZ]
    fitting = [unit for unit in possible if _is_unix_time(middle, unit) and _is_usual(rates_hz[unit])]
    if not fitting and contents.footage is not None:
        footage_ns = float(np.ptp(contents.footage.stamps_ns))
        fitting = [unit for unit in possible if footage_ns / 3 < span * UNIT_NS[unit] < footage_ns * 3]
    fitting += [unit for unit in possible if _is_usual(rates_hz[unit])] + possible
    return fitting[0] if fitting else "s" if step < 1 else "ns"


def _is_usual(rate_hz: float) -> bool:
    return _USUAL_RATE_HZ[0] < rate_hz <= _USUAL_RATE_HZ[1]


def _is_unix_time(stamp: float, unit: str) -> bool:
    return _UNIX_S[0] < stamp * UNIT_NS[unit] / 1e9 < _UNIX_S[1]
