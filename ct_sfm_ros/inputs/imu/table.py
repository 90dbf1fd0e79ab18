"""IMU logs in text: plain tables, phone apps, Betaflight's decoded blackbox and Gyroflow's .gcsv."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_IMU_LINES, MAX_TABLE_BYTES
from ct_sfm_ros.files.opening import open_text
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.inputs.imu import loggers
from ct_sfm_ros.inputs.imu.cells import is_clock_time, to_floats, to_stamps
from ct_sfm_ros.inputs.imu.clock import to_nanoseconds
from ct_sfm_ros.inputs.imu.columns import Clock, Triple, find_clock, find_triples, missing_axes
from ct_sfm_ros.inputs.imu.layout import HEAD_LINES, Layout, Line, chunks, find_layout, read_lines, split
from ct_sfm_ros.inputs.imu.units import shows_gravity
from ct_sfm_ros.inputs.stored import Contents, Sensor, Signal
from ct_sfm_ros.settings.inputs import InputSettings

_MAX_DAMAGED = 0.1  # share of the rows
_UNTITLED = [Triple(None, "", None, (1, 2, 3)), Triple(None, "", None, (4, 5, 6))]


@dataclass(frozen=True)
class _Rows:
    whole: Array  # of the stamps, in the table's own unit
    fraction: Array
    values: Array  # (n, triples, 3); NaN where a row has no sample of that sensor
    damaged: list[Line]  # the first one, if any
    damaged_count: int


def read_table(path: Path, settings: InputSettings, contents: Contents) -> None:
    """Add the signals in a table to `contents`."""
    with open_text(path, MAX_TABLE_BYTES, MAX_IMU_LINES) as file:
        lines = read_lines(file, path)
        head = list(islice(lines, HEAD_LINES))
        layout = find_layout(head, path)
        is_gcsv = loggers.is_gcsv(layout, head[0][1], path)
        clock, triples = loggers.gcsv_columns(layout, path, contents) if is_gcsv else _find_columns(layout, path)
        below = [line for line in head if line[0] > layout.last_title]
        rows = _read_rows(chain(below, lines), layout, clock, triples)
    _report_damage(rows, path, contents.findings)
    stated = loggers.note(layout, "tscale", path, 1e-3) if is_gcsv else clock.unit
    if is_clock_time("".join(layout.sample[0][clock.column : clock.column + 1])):
        stated = "s"
    t_ns = to_nanoseconds(rows.whole, rows.fraction, stated, settings.time_unit, str(path), contents)
    if triples is _UNTITLED:
        triples = _tell_apart(t_ns, rows.values, path, contents.findings)
    for triple, xyz in zip(triples, rows.values.swapaxes(0, 1), strict=True):
        present = np.isfinite(xyz).all(axis=1)
        if triple.sensor is not None and present.any():
            signal = Signal(str(path), triple.sensor, t_ns[present], xyz[present], triple.unit, triple.name)
            contents.signals.append((loggers.scale_gcsv if is_gcsv else loggers.scale_other)(signal, layout, path))
    if is_gcsv and "frame_readout_time" in layout.notes:
        contents.parts.append(loggers.gcsv_readout(layout, path))


def _find_columns(layout: Layout, path: Path) -> tuple[Clock, list[Triple]]:
    example = "Title the columns like t,gx,gy,gz,ax,ay,az"
    if layout.titles is None:
        if sum(bool(cell.strip()) for cell in layout.sample[0]) != 7:
            raise InputError(f"{path} has {layout.width} columns and no titles. {example}.")
        return Clock(0, None), _UNTITLED
    clock, triples = (
        find_clock(layout.titles),
        loggers.stray_scanner_triples(layout.titles) or find_triples(layout.titles, path.stem),
    )
    partial = missing_axes(layout.titles) if len({triple.sensor for triple in triples}) < 2 else ""
    if clock is None or not triples or partial:
        missing = "time" if clock is None else partial or "x, y and z of a gyro or an accelerometer"
        found = ", ".join(repr(title.strip()[:30]) for title in layout.titles[:12])
        raise InputError(f"{path}: the titles {found} name no {missing}. {example}.")
    for triple in triples:
        filled = [any("".join(row[at : at + 1]).strip() for row in layout.sample) for at in triple.columns]
        if any(filled) and not all(filled):
            title = layout.titles[triple.columns[filled.index(False)]].strip()[:30]
            raise InputError(f"{path}: the column {title!r} is empty. Export the log again, with all three axes.")
    return clock, triples


def _read_rows(lines: Iterator[Line], layout: Layout, clock: Clock, triples: Sequence[Triple]) -> _Rows:
    wanted = [column for triple in triples for column in triple.columns]
    marks = {column: layout.decimal_mark(column) for column in (clock.column, *wanted)}
    width, parts, damaged_count = layout.width, [], 0
    damaged: list[Line] = []
    for chunk in chunks(lines):
        columns = layout.columns(chunk)
        whole, fraction = to_stamps(columns[clock.column], marks[clock.column])
        if clock.nanoseconds_column is not None:
            fraction += 1e-9 * to_floats(columns[clock.nanoseconds_column], ".")
        values = np.column_stack([to_floats(columns[column], marks[column]) for column in wanted])
        values[~(abs(values) < 1e12)] = math.nan
        values = values.reshape(len(chunk), -1, 3)
        is_whole = np.isfinite(values).all(axis=2)
        is_sound = np.isfinite(fraction) & is_whole.any(axis=1)
        for row, k in np.argwhere(~is_whole):  # three empty cells are no damage: that sensor is slower
            is_full = len(split(chunk[row][1], layout.separator)) >= width
            is_sound[row] &= is_full and not any(columns[at][row].strip() for at in triples[k].columns)
        faults = [chunk[row] for row in np.flatnonzero(~is_sound) if not layout.is_remark(chunk[row][1])]
        damaged, damaged_count = damaged or faults[:1], damaged_count + len(faults)
        parts.append((whole[is_sound], fraction[is_sound], values[is_sound]))
    whole, fraction, values = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    return _Rows(whole, fraction, values, damaged, damaged_count)


def _report_damage(rows: _Rows, path: Path, findings: list[Finding]) -> None:
    total = rows.damaged_count + len(rows.whole)
    if rows.damaged:
        number, text = rows.damaged[0]
        found = f"{path}: {rows.damaged_count} of {total} rows cannot be read, first line {number}: {text[:80]!r}."
        if rows.damaged_count > max(2, _MAX_DAMAGED * total):
            raise InputError(f"{found} Each row needs a time and finite numbers; export the log again.")
        findings.append(Finding("damaged", f"{found} They were skipped."))
    if len(rows.whole) < 2:
        raise InputError(f"{path} holds {len(rows.whole)} samples. Give the whole log.")


def _tell_apart(t_ns: Array, values: Array, path: Path, findings: list[Finding]) -> list[Triple]:
    """Name two untitled triples: the accelerometer is the one that shows gravity."""
    first, second = (shows_gravity(t_ns, values[:, k]) for k in range(2))
    if first == second:
        raise InputError(
            f"{path} has no titles, and its values do not tell the gyro from the accelerometer. "
            "Add a first line such as t,gx,gy,gz,ax,ay,az."
        )
    order: tuple[Sensor, Sensor] = ("accelerometer", "gyro") if first else ("gyro", "accelerometer")
    evidence = f"{path} has no titles. Judging by gravity, its columns are time, {order[0]}, {order[1]}."
    findings.append(Finding("imu_columns", evidence))
    return [replace(triple, sensor=sensor) for triple, sensor in zip(_UNTITLED, order, strict=True)]
