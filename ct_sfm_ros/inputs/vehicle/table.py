"""Tables with a time and a few named columns, laid out in any of the ways that an IMU's may be."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_LIST_LINES, MAX_STAMP_NS, MAX_TABLE_BYTES
from ct_sfm_ros.files.opening import open_text
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.inputs.imu.cells import is_value, to_floats, to_stamps
from ct_sfm_ros.inputs.imu.clock import UNIT_NS
from ct_sfm_ros.inputs.imu.columns import Clock, find_clock
from ct_sfm_ros.inputs.imu.layout import HEAD_LINES, Layout, Line, chunks, find_layout, read_lines
from ct_sfm_ros.inputs.jumps import count_laps, without_jumps
from ct_sfm_ros.inputs.vehicle.titles import Place, Quantity, find_place, letters

_LEAST_COLUMNS = 3
_BYTES_A_SAMPLE = 10_000  # of the file, for each line that is skipped between two of the layout's samples
# Such as 399.7 m, N 47.5, or 8° 30' 15.2" W.
_SPELLED = re.compile(
    r"(?P<before>[NESW]?) ?(?P<number>[-+\u2212]?[\d.,]+) ?"
    r"(?:[°º] ?(?P<minutes>[\d.,]+) ?['\u2032\u2019] ?(?:(?P<seconds>[\d.,]+) ?(?:\"|\u2033|\u201d|''))?)? ?"
    r"(?P<unit>\D*?) ?(?P<after>[NESW]?)"
)
_SIDES = re.compile(r"[NS][EW]?|[EW]|(?i:north|south|east|west)")


@dataclass(frozen=True)
class Column:
    title: str  # empty if the table lacks this quantity
    values: Array  # NaN where a cell holds no number; in SI units, if the table states its own
    has_unit: bool


@dataclass(frozen=True)
class Table:
    """The rows that have a time, in the file's order."""

    titles: list[str]
    t_ns: Array
    columns: list[Column]  # one for each quantity


def read_named(
    path: Path, quantities: Sequence[Quantity], example: str, imu_span_ns: tuple[int, int], findings: list[Finding]
) -> Table:
    """Read a table that has at least the first two quantities. One without titles has the order of `example`."""
    with open_text(path, MAX_TABLE_BYTES, MAX_LIST_LINES) as file:
        lines = read_lines(file, path)
        # A receiver may write empty rows for minutes, so the layout is judged from all over the file.
        sample = [*islice(lines, HEAD_LINES), *islice(lines, 0, None, 1 + path.stat().st_size // _BYTES_A_SAMPLE)]
        layout = _find_layout(sample, path, example)
        titles = layout.titles or example.split(",")[: layout.width]
        if len(titles) != layout.width:
            raise InputError(f"{path} has {layout.width} columns and no titles. Title them like {example}.")
        clock, places = find_clock(titles), [find_place(quantity, titles, path) for quantity in quantities]
        needed = zip(("time", quantities[0].noun, quantities[1].noun), (clock, *places), strict=False)
        if missing := " and no ".join(noun for noun, place in needed if place is None):
            named = ", ".join(repr(title.strip()[:30]) for title in titles[:12])
            raise InputError(f"{path}: the titles {named} name no {missing}. Title the columns like {example}.")
        assert clock is not None
        file.seek(0)
        reader = _Reader(layout, clock, [*zip(quantities, places, strict=True)])
        whole, fraction, *values = reader.read(read_lines(file, path))
    reader.report_untimed(len(whole), path, findings)
    t_ns = without_jumps(_stamps_ns(whole, fraction, clock, imu_span_ns, path), str(path), findings)
    columns = [
        Column(titles[place.column].strip() if place else "", column, quantity.noun in reader.with_units)
        for quantity, place, column in zip(quantities, places, values, strict=True)
    ]
    if empty := [column.title for column in columns[:2] if np.isnan(column.values).all()]:
        raise InputError(
            f"{path}: the column {empty[0][:30]!r} holds no numbers. Give a log with some, or leave it out."
        )
    return Table(titles, t_ns, columns)


def _find_layout(sample: Sequence[Line], path: Path, example: str) -> Layout:
    def is_spelled(cell: str) -> bool:
        return is_value(cell) or _SPELLED.fullmatch(cell.strip()[:80]) is not None

    try:
        return find_layout(sample, path, _LEAST_COLUMNS, example, is_spelled)
    except InputError:
        with suppress(InputError):  # so that the column that is missing can be named
            return find_layout(sample, path, _LEAST_COLUMNS - 1, example, is_spelled)
        raise


class _Reader:
    """Turns lines into numbers a chunk at a time, and counts the rows that have no time."""

    def __init__(self, layout: Layout, clock: Clock, wanted: list[tuple[Quantity, Place | None]]) -> None:
        self._layout, self._clock, self._wanted = layout, clock, wanted
        self._untimed: list[Line] = []  # the first
        self._untimed_count = 0
        self._marks = [layout.decimal_mark(column) for column in range(layout.width)]
        self._sides = _side_columns(layout, [place.column for q, place in wanted if place and q.negative])
        self.with_units = {quantity.noun for quantity, place in wanted if place and place.factor}

    def read(self, lines: Iterator[Line]) -> list[Array]:
        """Return the stamps' whole parts and fractions, and then each quantity."""
        return [np.concatenate(parts) for parts in zip(*map(self._read_chunk, chunks(lines)), strict=True)]

    def report_untimed(self, timed_count: int, path: Path, findings: list[Finding]) -> None:
        fix = "Give each row's time in seconds, on the IMU's clock."
        if self._untimed:
            (number, text), total = self._untimed[0], self._untimed_count + timed_count
            found = f"{path}: {self._untimed_count} of {total} rows have no time that can be read, first line {number}"
            if self._untimed_count > timed_count:
                raise InputError(f"{found}: {text[:80]!r}. {fix}")
            findings.append(Finding("damaged", f"{found}: {text[:80]!r}. They were skipped."))
        if not timed_count:
            raise InputError(f"{path}: no row has a time that can be read. {fix}")

    def _read_chunk(self, chunk: list[Line]) -> list[Array]:
        clock, columns = self._clock, self._layout.columns(chunk)
        whole, fraction = to_stamps(columns[clock.column], self._marks[clock.column])
        if clock.nanoseconds_column is not None:
            fraction += 1e-9 * to_floats(columns[clock.nanoseconds_column], ".")
        has_time = np.isfinite(fraction)
        lines = (chunk[row] for row in np.flatnonzero(~has_time))
        untimed = [line for line in lines if line[0] > self._layout.last_title and not self._layout.is_remark(line[1])]
        self._untimed, self._untimed_count = self._untimed or untimed[:1], self._untimed_count + len(untimed)
        values = [
            self._numbers(quantity, place, columns) if place else np.full(len(chunk), np.nan)
            for quantity, place in self._wanted
        ]
        return [each[has_time] for each in (whole, fraction, *values)]

    def _numbers(self, quantity: Quantity, place: Place, columns: list[tuple[str, ...]]) -> Array:
        cells, mark = columns[place.column], self._marks[place.column]
        values = to_floats(cells, mark) * (place.factor or 1.0)
        for row in np.flatnonzero(np.isnan(values)):
            values[row] = self._spelled(cells[row].strip()[:80], quantity, place, mark) if cells[row] else math.nan
        for column in self._sides if quantity.negative else ():
            is_negative = np.array([quantity.negative in _initials(cell) for cell in columns[column]])
            values[is_negative] = -np.abs(values[is_negative])
        return values

    def _spelled(self, cell: str, quantity: Quantity, place: Place, mark: str) -> float:
        """Read a word, or a number with its own unit or hemisphere."""
        for pattern, value in quantity.words.items():
            if re.fullmatch(pattern, letters(cell)):
                return value
        if (parts := _SPELLED.fullmatch(cell)) is None:
            return math.nan
        side, unit = parts["before"] or parts["after"], parts["unit"]
        if not quantity.negative:
            side, unit = "", parts["before"] + unit + parts["after"]
        factor = quantity.factor(unit) if unit else place.factor or 1.0
        if factor is None or side not in ("NS" if quantity.negative == "S" else "EW"):
            return math.nan
        self.with_units |= {quantity.noun} if unit else set()
        number, minutes, seconds = to_floats([parts[key] or "0" for key in ("number", "minutes", "seconds")], mark)
        value = factor * math.copysign(abs(number) + minutes / 60 + seconds / 3600, number)
        return -abs(value) if side and side == quantity.negative else value


def _side_columns(layout: Layout, beside: Sequence[int]) -> list[int]:
    """Return the columns that hold only hemispheres. Away from the degrees, a small s is more likely a unit."""
    found = []
    for column in range(layout.width):
        cells = {row[column].strip() for row in layout.sample if column < len(row)} - {""}
        if any(abs(column - other) == 1 for other in beside):
            cells = {cell.upper() for cell in cells}
        if cells and all(map(_SIDES.fullmatch, cells)):
            found.append(column)
    return found


def _initials(side: str) -> str:
    side = side.strip().upper()
    return side if len(side) <= 2 else side[0]


def _stamps_ns(whole: Array, fraction: Array, clock: Clock, imu_span_ns: tuple[int, int], path: Path) -> Array:
    """Their unit, unless it is stated, is the one that fits the IMU's."""
    stamps, (start_ns, end_ns) = whole + fraction, imu_span_ns
    first, last = np.percentile(stamps + np.multiply(*count_laps(stamps)), (1, 99))

    def shared(unit_ns: int) -> float:
        both_ns = min(last * unit_ns, end_ns) - max(first * unit_ns, start_ns)
        return max(both_ns, 0) / (max(last * unit_ns, end_ns) - min(first * unit_ns, start_ns))

    unit_ns = UNIT_NS[clock.unit] if clock.unit else max(UNIT_NS.values(), key=shared)
    if (largest := np.abs(stamps).max()) * unit_ns > MAX_STAMP_NS:
        raise InputError(f"{path} has the stamp {largest:.6g}, which is not on the IMU's clock. Correct it.")
    return whole * unit_ns + np.round(fraction * unit_ns).astype(np.int64)
