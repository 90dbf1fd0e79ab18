"""Tables with a time and a few named columns, laid out in any of the ways that an IMU's may be."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_STAMP_NS, MAX_TABLE_BYTES
from ct_sfm_ros.files.opening import open_text
from ct_sfm_ros.inputs.imu.cells import to_floats, to_stamps
from ct_sfm_ros.inputs.imu.clock import UNIT_NS
from ct_sfm_ros.inputs.imu.columns import Clock, find_clock
from ct_sfm_ros.inputs.imu.layout import HEAD_LINES, Layout, find_layout, read_lines, split

_LEAST_COLUMNS = 3


@dataclass(frozen=True)
class Quantity:
    """Patterns for a title, once it is cut down to lower-case letters and digits."""

    names: str
    units: Mapping[str, float] = field(default_factory=dict)  # that may follow the name, each with its factor to SI


@dataclass(frozen=True)
class Table:
    """The rows that have a time, in the file's order."""

    t_ns: Array
    values: list[Array]  # one for each quantity, in SI units; NaN where a cell holds no number
    words: list[list[str]]  # the same cells as they are written; empty if the table lacks that quantity


def read_named(path: Path, quantities: Sequence[Quantity], example: str, imu_span_ns: tuple[int, int]) -> Table:
    """Read a table that has at least the first two quantities. One without titles has the order of `example`."""
    with open_text(path, MAX_TABLE_BYTES) as file:
        lines = list(read_lines(file, path))
    half = HEAD_LINES // 2  # a receiver may write empty rows for minutes
    layout = find_layout(lines[:half] + lines[half :: len(lines) // half + 1], path, _LEAST_COLUMNS, example)
    titles = layout.titles or example.split(",")[: layout.width]
    if len(titles) != layout.width:
        raise InputError(f"{path} has {layout.width} columns and no titles. Title them like {example}.")
    clock, found = find_clock(titles), [_find(quantity, titles) for quantity in quantities]
    if clock is None or None in found[:2]:
        named = ", ".join(repr(title.strip()[:30]) for title in titles[:12])
        raise InputError(f"{path}: the titles {named} lack a time or a value. Title the columns like {example}.")
    rows = [split(line, layout.separator) for _, line in lines]
    columns = list(zip(*((row + [""] * layout.width)[: layout.width] for row in rows), strict=True))
    t_ns, has_time = _stamps(columns, layout, clock, imu_span_ns, path)
    words = [[columns[at[0]][row].strip() for row in np.flatnonzero(has_time)] if at else [] for at in found]
    values = [
        at[1] * to_floats([*map(_signed, cells)], layout.decimal_mark(at[0])) if at else np.full(len(t_ns), np.nan)
        for at, cells in zip(found, words, strict=True)
    ]
    return Table(t_ns, values, words)


def _find(quantity: Quantity, titles: Sequence[str]) -> tuple[int, float] | None:
    """Return the column and the factor of its unit."""
    for column, title in enumerate(titles):
        letters = re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", title[:200]).replace("°", "deg").lower())
        for unit, factor in {"": 1.0, **quantity.units}.items():
            if re.fullmatch(f"({quantity.names})(in)?({unit})", letters):
                return column, factor
    return None


def _signed(cell: str) -> str:
    """Spell 8.5° W as -8.5."""
    side = re.fullmatch(r"([\d.,]+) ?°? ?([NESW]?)", cell)
    return cell if side is None else "-" * (side[2] in ("S", "W")) + side[1]


def _stamps(
    columns: Sequence[Sequence[str]], layout: Layout, clock: Clock, imu_span_ns: tuple[int, int], path: Path
) -> tuple[Array, Array]:
    """Return the stamps and which rows have one. Their unit, unless it is stated, is the one that fits the IMU's."""
    whole, fraction = to_stamps(columns[clock.column], layout.decimal_mark(clock.column))
    if clock.nanoseconds_column is not None:
        fraction += 1e-9 * to_floats(columns[clock.nanoseconds_column], ".")
    has_time = np.isfinite(fraction)
    if not has_time.any():
        raise InputError(f"{path}: no row has a time that can be read. Give seconds, on the IMU's clock.")
    whole, fraction, (start_ns, end_ns) = whole[has_time], fraction[has_time], imu_span_ns
    first, last = np.percentile(whole + fraction, (1, 99))

    def shared(unit_ns: int) -> float:
        both_ns = min(last * unit_ns, end_ns) - max(first * unit_ns, start_ns)
        return max(both_ns, 0) / (max(last * unit_ns, end_ns) - min(first * unit_ns, start_ns))

    unit_ns = UNIT_NS[clock.unit] if clock.unit else max(UNIT_NS.values(), key=shared)
    if np.abs(whole + fraction).max() * unit_ns > MAX_STAMP_NS:
        raise InputError(
            f"{path} has the stamp {np.abs(whole).max():.6g}, which is not on the IMU's clock. Correct it."
        )
    return whole * unit_ns + np.round(fraction * unit_ns).astype(np.int64), has_time
