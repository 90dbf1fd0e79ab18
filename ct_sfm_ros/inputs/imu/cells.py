"""Numbers and stamps as loggers and spreadsheets spell them."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal, InvalidOperation

import numpy as np

from ct_sfm_ros.arrays import Array

_NOISE = str.maketrans(
    {**dict.fromkeys("\u2212\u2013\uff0d", "-"), "\uff0e": ".", **dict.fromkeys(" '\u2019\u00a0\u202f\u2009")}
)
_SHAPE = str.maketrans("23456789", "11111111")
_NUMBER = re.compile(r"[-+]?(\d{1,3}([.,]\d{3})+([.,]\d*)?|\d+([.,]\d+|\.)?|[.,]\d+)([eE][-+]?\d+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(?![\d{mark}])") for mark in ".,"}
_CLOCK = re.compile(
    r"(?:(\d{4})[-/](\d\d?)[-/](\d\d?)[T _])?"
    r"(\d\d?):(\d\d):(\d\d)(?:[.,:](\d{1,9})\d*)?"
    r" ?(?:Z|UTC|([-+])(\d\d):?(\d\d))?"
)
_OTHER_MARK = {".": ",", ",": "."}


def is_number(cell: str) -> bool:
    return len(cell) < 80 and (_NUMBER.fullmatch(cell) or _NUMBER.fullmatch(_tidy(cell))) is not None


def is_clock_time(cell: str) -> bool:
    return _CLOCK.fullmatch(cell.strip()) is not None


def is_value(cell: str) -> bool:
    return is_number(cell) or is_clock_time(cell)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that these cells prove, if any: 1,234 alone could be either."""
    votes = {".": 0, ",": 0}
    shapes = Counter(cell.translate(_SHAPE) for cell in cells)  # a column has few, and they alone decide
    for cell, count in ((_tidy(shape), count) for shape, count in shapes.items() if is_number(shape)):
        last = max(".,", key=cell.rfind)
        if cell.count(last) > 1:
            votes[_OTHER_MARK[last]] += count
        elif last in cell and not _GROUPED[last].fullmatch(cell):
            votes[last] += count
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def to_floats(cells: Sequence[str], mark: str) -> Array:
    """Return a column's numbers, with NaN where a cell holds none."""
    with suppress(ValueError):
        if mark == ".":
            return np.array([float(cell) for cell in cells])
        if "." not in "".join(cells):
            return np.array([float(cell.replace(",", ".")) for cell in cells])
    return np.array([float(_plain(cell, mark)) if is_number(cell) else math.nan for cell in cells])


def to_stamps(cells: Sequence[str], mark: str) -> tuple[Array, Array]:
    """Return the whole parts and the fractions of a column. A float alone would round a Unix time.

    A time of day becomes seconds. The fraction is NaN where a cell holds no stamp.
    """
    with suppress(ValueError, OverflowError):
        return np.array([int(cell) for cell in cells], np.int64), np.zeros(len(cells))
    numbers = to_floats(cells, mark)
    is_exact = abs(numbers) < 1e6
    whole = np.floor(np.where(is_exact, numbers, 0.0)).astype(np.int64)
    fraction = numbers - whole
    for row in np.flatnonzero(~is_exact).tolist():
        whole[row], fraction[row] = _split_stamp(cells[row], mark)
    return whole, fraction


def _tidy(cell: str) -> str:
    """Spell signs plainly. A spreadsheet may show -1.5 as (1.5) or as 1.5-."""
    cell = cell.strip().translate(_NOISE)
    if cell[:1] + cell[-1:] == "()":
        return f"-{cell[1:-1]}"
    return f"-{cell[:-1]}" if cell.endswith("-") else cell


def _plain(cell: str, mark: str) -> str:
    cell, other = _tidy(cell), _OTHER_MARK[mark]
    if _GROUPED[other].match(cell):
        cell = cell.replace(other, "")
    cell = cell.replace(",", ".")
    return cell if cell.count(".") < 2 else "nan"


def _split_stamp(cell: str, mark: str) -> tuple[int, float]:
    with suppress(ValueError, InvalidOperation):
        if clock := _CLOCK.fullmatch(cell.strip()):
            return _split_clock_time(clock)
        number = Decimal(_plain(cell, mark))
        if number.is_finite() and number.adjusted() < 19 and abs(int(number)) < 2**63:
            return int(number), float(number - int(number))
    return 0, math.nan


def _split_clock_time(clock: re.Match[str]) -> tuple[int, float]:
    year, month, day, hour, minute, second, digits, sign, zone_hour, zone_minute = clock.groups()
    days = (date(int(year), int(month), int(day)) - date(1970, 1, 1)).days if year else 0
    zone_minutes = int(sign + "1") * (60 * int(zone_hour) + int(zone_minute)) if sign else 0
    return 60 * (1440 * days + 60 * int(hour) + int(minute) - zone_minutes) + int(second), float(f"0.{digits or 0}")
