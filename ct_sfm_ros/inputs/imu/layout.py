"""How a text table is laid out: its separator, the lines above its data, and its decimal marks."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_TABLE_LINE_CHARS
from ct_sfm_ros.inputs.imu.cells import decimal_mark, is_value
from ct_sfm_ros.inputs.imu.columns import find_clock, is_unit

HEAD_LINES = 600  # a Betaflight log has some 200 lines of settings above its titles
SEPARATORS = ("\t", ";", "|", ",", " ")

_CHUNK_CHARS = 1 << 20  # the text of a long log is never all in memory
_COMMENT = re.compile(r"\s*(%|//|#(?![A-Z/0]+[!?]|N/A))")  # #DIV/0! is a spreadsheet's damaged cell

Line = tuple[int, str]  # number, text


@dataclass(frozen=True)
class Layout:
    separator: str
    titles: list[str] | None
    notes: dict[str, str]  # the "key, value" lines above the titles, with lower-case keys
    first_row: int  # index into the lines that were examined
    last_title: int  # the number of the line of titles or of units; without one, of the last line above the data
    sample: list[list[str]]  # the first rows of data

    @property
    def width(self) -> int:
        return len(self.titles or self.sample[0])

    def decimal_mark(self, column: int) -> str:
        own = decimal_mark(row[column] for row in self.sample if column < len(row))
        return own or decimal_mark(cell for row in self.sample[:50] for cell in row) or "."

    def columns(self, lines: Sequence[Line]) -> list[tuple[str, ...]]:
        """Return the cells, a column at a time. Two rows that have run together cannot be trusted, and are empty."""
        width, rows = self.width, (split(line, self.separator) for _, line in lines)
        return list(zip(*(row if len(row) == width else _fitted(row, width) for row in rows), strict=True))

    def is_remark(self, line: str) -> bool:
        """Tell a comment or a repeat of the titles from a damaged sample."""
        return (
            bool(_COMMENT.match(line)) or split(line, self.separator) == self.titles or not any(map(str.isdigit, line))
        )


def read_lines(file: TextIO, path: Path) -> Iterator[Line]:
    """Yield the lines that hold anything."""
    for number, line in enumerate(iter(lambda: file.readline(MAX_TABLE_LINE_CHARS), ""), 1):
        if len(line) == MAX_TABLE_LINE_CHARS and line.strip("\0"):
            raise InputError(f"{path}, line {number} is over {MAX_TABLE_LINE_CHARS} characters. Give a text table.")
        if line.strip(' \t\n,;|"\0\x1a\ufeff\u00a0'):
            yield number, line.strip("\n\0\x1a\ufeff")


def chunks(lines: Iterator[Line]) -> Iterator[list[Line]]:
    chunk, size = [], 0
    for line in lines:
        chunk.append(line)
        if (size := size + len(line[1])) > _CHUNK_CHARS:
            yield chunk
            chunk, size = [], 0
    if chunk:
        yield chunk


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(line.split())
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def find_layout(
    head: Sequence[Line],
    path: Path,
    least: int = 4,
    example: str = "t,gx,gy,gz,ax,ay,az",
    is_value: Callable[[str], bool] = is_value,
) -> Layout:
    """A row of data holds at least `least` values, its time included."""
    separator = max(
        SEPARATORS, key=lambda mark: sum(_fit(split(line, mark), least, is_value) for _, line in head[-20:])
    )
    rows = [split(line, separator) for _, line in head]
    first = next((k for k, row in enumerate(rows) if _is_data(row, least, is_value)), None)
    if first is None:
        raise InputError(
            f"{path} holds no samples: none of its first {len(rows)} lines has a time and {least - 1} numbers. "
            f"Give a table such as {example}."
        )
    sample = [row for row in rows[first:] if _is_data(row, least, is_value)]
    above = [_split_titles(line, separator) for _, line in head[:first]]
    titles, last_title = _find_titles(above, least)
    if titles is not None:
        widths = sorted(len(_trimmed(row)) for row in sample)
        if widths[len(widths) // 2] > len(titles):
            raise InputError(
                f"{path}, line {head[first][0]} has {len(rows[first])} cells under {len(titles)} titles. If commas are "
                "both separator and decimal mark, save it with semicolons."
            )
    pairs = map(_trimmed, rows[:first])
    notes = {pair[0].strip().lower(): pair[1].strip() for pair in pairs if len(pair) == 2}
    return Layout(separator, titles, notes, first, head[last_title][0] if above else 0, sample)


def _fitted(row: list[str], width: int) -> list[str]:
    return [""] * width if "".join(row[width:]).strip() else (row + [""] * width)[:width]


def _fit(row: list[str], least: int, is_value: Callable[[str], bool]) -> int:
    """Score a separator by how many cells become values, and how few are left with broken numbers."""
    values = sum(map(is_value, row))
    broken = sum(any(map(str.isdigit, cell)) for cell in row) - values
    return values - broken if values >= least - 1 else -len(SEPARATORS)


def _is_data(row: list[str], least: int, is_value: Callable[[str], bool]) -> bool:
    values = sum(map(is_value, row))
    return values >= least and not row[0].lstrip().startswith("#") and 2 * values >= len(_trimmed(row))


def _trimmed(row: list[str]) -> list[str]:
    end = len(row)
    while end and not row[end - 1].strip():
        end -= 1
    return row[:end]


def _split_titles(line: str, separator: str) -> list[str]:
    line = re.sub(r"^ *(#+|%+|//) *", "", line)
    if separator == " " and '"' not in line:  # a unit in brackets belongs to the title before it
        return re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])*|[(\[][^)\]]*[)\]]", line)
    return split(line, separator)


def _find_titles(above: list[list[str]], least: int) -> tuple[list[str] | None, int]:
    """Return the row of titles, joined with the row of units if one follows it, and the index of the last of them."""
    wide = [k for k, row in enumerate(above) if len(_trimmed(row)) >= least and not any(map(is_value, row[:1]))]
    if not wide:
        return None, len(above) - 1
    if len(wide) > 1 and sum(map(is_unit, above[wide[-1]])) >= least - 1 and find_clock(titles := above[wide[-2]]):
        units = [unit.strip(" ()[]") for unit in above[wide[-1]]] + [""] * len(titles)
        return [f"{title} ({unit})" for title, unit in zip(titles, units, strict=False)], wide[-1]
    row = next((k for k in reversed(wide) if find_clock(above[k])), wide[-1])
    return above[row], row
