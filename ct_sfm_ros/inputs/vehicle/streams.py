"""What wheels and fixes share: where they come from, and the checks of their stamps."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs.stored import Contents


def from_bag(source: str, flag: str, types: Collection[str], contents: Contents) -> tuple[str, Iterator[Any]] | None:
    """Return the origin and the messages of the topic that `source` names, or of the only one for `auto`.

    None if it is to be read as a file.
    """
    if contents.messages is None or (source != "auto" and Path(source).is_file()):
        return None
    offered = [name for name, topic in contents.details["topics"].items() if topic["type"] in types]
    names = [name for name in offered if source == "auto" or name.strip("/") == source.strip("/")]
    if len(names) != 1:
        kinds = " or ".join(kind.rpartition("/")[2] for kind in types)
        choice = "Choose one:" + "".join(f"\n  {flag} {name}" for name in offered)
        raise InputError(
            f"{flag} {source} names no file and no one topic of the bag. "
            + (choice if offered else f"It holds no {kinds}: record that, or give a table.")
        )
    return names[0], contents.messages(names[0])


def usable_rows(
    origin: str, t_ns: Array, is_sound: Array, imu_span_ns: tuple[int, int], noun: str, contents: Contents
) -> Array:
    """Return the sound rows in the order of time, one for each stamp. Refuse a stream that misses the IMU's time."""
    rows = np.flatnonzero(is_sound)
    rows = rows[np.unique(t_ns[rows], return_index=True)[1]]
    if len(rows) < 2:
        raise InputError(
            f"{origin} holds {len(rows)} {noun} in {len(t_ns)} rows. Give a log with some, or leave it out."
        )
    if np.count_nonzero((t_ns[rows] >= imu_span_ns[0]) & (t_ns[rows] <= imu_span_ns[1])) < 2:
        spans = (f"from {first / 1e9:.3f} to {last / 1e9:.3f} s" for first, last in (t_ns[rows[[0, -1]]], imu_span_ns))
        raise InputError(f"{origin}: the {noun} run {', and the IMU '.join(spans)}. Stamp both from one clock.")
    if repeats := is_sound.sum() - len(rows):
        evidence = f"{origin}: {repeats} of {is_sound.sum()} {noun} repeat an earlier one's time, and were skipped."
        contents.warn("stamp_order", evidence, "If a logger or a spreadsheet rounded the times, give finer ones.")
    return rows
