"""Tables whose titles do not tell all: Gyroflow's .gcsv, Betaflight's blackbox and Stray Scanner's imu.csv."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import get_args

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs.calibration.part import Part
from ct_sfm_ros.inputs.imu.cells import to_floats
from ct_sfm_ros.inputs.imu.columns import Clock, Triple, find_clock, find_triples
from ct_sfm_ros.inputs.imu.gravity import steady_level
from ct_sfm_ros.inputs.imu.layout import Layout
from ct_sfm_ros.inputs.stored import Contents, Sensor, Signal

_GCSV = re.compile(r'"?(GYROFLOW|CAMERA) IMU LOG')
_APPLE = "Core Motion"
_STRAY_SCANNER = ("a_x", "a_y", "a_z", "alpha_x", "alpha_y", "alpha_z")


def stray_scanner_triples(titles: Sequence[str]) -> list[Triple]:
    names = [title.strip().lower() for title in titles]
    if not set(_STRAY_SCANNER) <= set(names):
        return []
    columns = tuple(map(names.index, _STRAY_SCANNER))
    return [Triple("gyro", "alpha", "rad/s", columns[3:]), Triple("accelerometer", _APPLE, None, columns[:3])]


def is_gcsv(layout: Layout, first_line: str, path: Path) -> bool:
    return path.suffix.lower() == ".gcsv" or "gscale" in layout.notes or bool(_GCSV.match(first_line))


def gcsv_columns(layout: Layout, path: Path, contents: Contents) -> tuple[Clock, list[Triple]]:
    """Gyroflow goes by position: time, gyro, accelerometer. Cameras title those as they like."""
    titles = layout.titles or []
    clock = find_clock(titles) or Clock(0, None)
    others = [
        column for column in range(layout.width) if column != clock.column and (not titles or titles[column].strip())
    ]
    sensors = get_args(Sensor)[: len(others) // 3]
    triples = [Triple(sensor, "", None, tuple(others[3 * k : 3 * k + 3])) for k, sensor in enumerate(sensors)]
    if not triples:
        raise InputError(f"{path} has {layout.width} columns. A .gcsv needs t,gx,gy,gz,ax,ay,az.")
    if {(t.sensor, t.columns) for t in find_triples(titles, "")} - {(t.sensor, t.columns) for t in triples}:
        evidence = f"{path} was read by position, as Gyroflow does, although its titles are {','.join(titles)[:80]}."
        contents.warn("imu_columns", evidence, "If the titles are right, order the columns t,gx,gy,gz,ax,ay,az.")
    return clock, triples


def note(layout: Layout, key: str, path: Path, default: float) -> float:
    if key not in layout.notes:
        return default
    value = float(to_floats([layout.notes[key].replace(",", ".")], ".")[0])
    if not 1e-12 < abs(value) < 1e9:
        raise InputError(f"{path}: {key} is {layout.notes[key][:40]!r}. It must be a number other than 0.")
    return value


def scale_gcsv(signal: Signal, layout: Layout, path: Path) -> Signal:
    key, unit = ("gscale", "rad/s") if signal.sensor == "gyro" else ("ascale", "g")
    return replace(signal, xyz=signal.xyz * note(layout, key, path, 1.0), unit=unit)


def scale_other(signal: Signal, layout: Layout, path: Path) -> Signal:
    if signal.name == _APPLE:  # reads -g upwards; later versions of Stray Scanner write g, whatever its manual says
        return replace(signal, xyz=-signal.xyz, unit="g" if steady_level(signal.t_ns, signal.xyz)[0] < 3 else "m/s^2")
    if signal.unit is None and signal.name in ("gyroadc", "gyrounfilt"):
        return replace(signal, unit="deg/s")
    if signal.unit is None and signal.name == "accsmooth":
        if "acc_1g" in layout.notes:
            return replace(signal, xyz=signal.xyz / note(layout, "acc_1g", path, 1.0), unit="g")
        return replace(signal, unit="counts")
    return signal


def gcsv_readout(layout: Layout, path: Path) -> Part:
    direction = layout.notes.get("frame_readout_direction", "0").lower()
    sign = {"0": 1, "toptobottom": 1, "1": -1, "180": -1, "bottomtotop": -1}.get(direction)
    if sign is None:
        raise InputError(
            f"{path}: frame_readout_direction is {direction[:40]!r}, but the shutter must roll along the image's rows. "
            "Use the video as the sensor recorded it."
        )
    readout_ms = float(to_floats([layout.notes["frame_readout_time"].replace(",", ".")], ".")[0])
    return Part(str(path), readout_s=sign * readout_ms / 1e3 if 0.0 < abs(readout_ms) < math.inf else None)
