"""The fixes of a GoPro's own receiver: GPS9 where there is one, else GPS5 with GPSF and GPSP beside it."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.inputs.gopro.gpmf import Group, Payload, number, read_groups, text
from ct_sfm_ros.inputs.gopro.timing import Batch, batch_of, sample_times_s
from ct_sfm_ros.sensors import Datum, Fixes

METRES_A_DOP = 1.5  # what a plain receiver's ranges are out by
_GPS9_TYPE, _GPS9 = "lllllllSS", np.dtype([("longs", ">i4", 7), ("shorts", ">u2", 2)])
_LEAST_LOCK = 2  # in two dimensions, with no height


def read_gps(payloads: Sequence[Payload], origin_s: float | None) -> Fixes | None:
    """Return every sample on the video's clock, with NaN where there was no lock. None if there are no samples."""
    batches: dict[str, list[Batch]] = {"GPS9": [], "GPS5": []}
    datum: Datum = "the ellipsoid"  # unless GPSA names another, as it does from the HERO8 on
    for index, payload in enumerate(payloads):
        with suppress(ValueError):  # a damaged payload, which the IMU's reader has reported
            for group in read_groups(payload.data):
                for key in batches.keys() & group.keys():
                    datum = "sea level" if text(group, "GPSA") == "MSLV" else datum
                    batch, known = batch_of(_samples(group, key), group, payload, index), batches[key]
                    if len(batch.values) and not (known and known[-1].start_s >= batch.start_s):
                        known.append(batch)
    if not (chosen := batches["GPS9"] or batches["GPS5"]):
        return None
    values, t_s = np.concatenate([batch.values for batch in chosen]), sample_times_s(chosen, origin_s)
    geodetic, dop, lock = values[:, :3], values[:, 3], values[:, 4]
    geodetic[(lock < _LEAST_LOCK) | ~(np.abs(t_s) < 1e9)] = np.nan
    geodetic[lock == _LEAST_LOCK, 2] = np.nan
    t_ns = np.round(np.nan_to_num(t_s).clip(-1e9, 1e9) * 1e9).astype(np.int64)
    return Fixes(t_ns, geodetic, np.where(dop > 0, dop * METRES_A_DOP, np.nan), datum)


def _samples(group: Group, key: str) -> Array:
    """Return rows of latitude, longitude, height, dilution of precision and lock. ValueError if they are damaged."""
    record, scale = group[key], group["SCAL"].numbers().ravel() if "SCAL" in group else np.zeros(1)
    if not (np.abs(scale) > 1e-9).all():
        raise ValueError("no scale")
    if key == "GPS9" and text(group, "TYPE") == _GPS9_TYPE:
        stored = np.frombuffer(record.body, _GPS9)
        return (np.hstack([stored["longs"], stored["shorts"]]) / scale)[:, [0, 1, 2, 7, 8]]
    places = (record.numbers().reshape(record.count, 5) / scale)[:, :3]
    quality = (number(group, "GPSP") or 0.0) / 100.0, number(group, "GPSF") or 0.0
    return np.column_stack([places, np.tile(quality, (len(places), 1))])
