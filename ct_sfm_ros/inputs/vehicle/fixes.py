"""GNSS fixes from a table, a bag's NavSatFix or a GoPro's own receiver."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.inputs.gopro.gps import METRES_A_DOP, read_gps
from ct_sfm_ros.inputs.stored import Contents
from ct_sfm_ros.inputs.vehicle.streams import from_bag, usable_rows
from ct_sfm_ros.inputs.vehicle.table import Table, read_named
from ct_sfm_ros.inputs.vehicle.titles import Quantity, letters
from ct_sfm_ros.sensors import Datum, Fixes

NAV_SAT_FIX = "sensor_msgs/msg/NavSatFix"
_PREFIX = "(field|gps|gnss)?"
_ANGLES = {"deg|degrees?|dd|decimaldegrees": 1.0, "rad|radians?": 180 / np.pi, "(deg)?1?e7|1e7deg": 1e-7}
_LENGTHS = {"m|meters?|metres?": 1.0, "mm": 0.001, "cm": 0.01, "km": 1000.0, "ft|feet": 0.3048}
_DATUMS: dict[Datum, str] = {
    "sea level": r"(above)?(the)?((mean)?sealevel|a?msl|asl|geoid)|orthometric",
    "the ellipsoid": r"(above)?(the)?(ellipsoid(al)?|wgs84)|(?<=^h)ae",
}
_NO_FIX = {"no.*|void|v|invalid|false": -1.0}
_COLUMNS = (
    *(
        Quantity(
            noun,
            f"{_PREFIX}({noun}|{short})",
            _ANGLES | {f"(deg|degrees?)?{side[0]}({side[1:]})?": sign for side, sign in ((plus, 1.0), (minus, -1.0))},
            "wgs84",
            minus[0].upper(),
        )
        for noun, short, plus, minus in (
            ("latitude", "lat", "north", "south"),
            ("longitude", "lon|lng|long", "east", "west"),
        )
    ),
    Quantity("height", f"{_PREFIX}(alt|altitude|height|ele|elev|elevation|h)", _LENGTHS, "|".join(_DATUMS.values())),
    Quantity("distance", f"{_PREFIX}((horizontal)?accuracy|hacc)", _LENGTHS),
    Quantity("position error", f"{_PREFIX}eph", _LENGTHS),
    Quantity("dilution", f"{_PREFIX}[hp]?dop"),
    # Each of these counts differently: ROS's status is a fix from 0 on, NMEA's quality from 1, and a type from 2.
    Quantity("status", f"{_PREFIX}(status)+", words=_NO_FIX),
    Quantity("quality", f"{_PREFIX}(fix|(fix)?quality|valid)", words=_NO_FIX),
    Quantity("type", f"{_PREFIX}(fix(type|mode)|gpsf)", words=_NO_FIX),
)
_RECEIVERS_TITLES = re.compile(r".*(itow|hmsl|satellitesvisible)")  # u-blox's and MAVLink's, which count millimetres
_HIGHEST_M = 5e4
_UNKNOWN_EPH = 65_535
_WORST_SIGMA_M = 50.0


def read_fixes(source: str, contents: Contents, imu_span_ns: tuple[int, int]) -> Fixes:
    """Read a file, a topic, or for `auto` the input's own fixes."""
    of_heights: list[Finding] = []
    if topic := from_bag(source, "--gnss", (NAV_SAT_FIX,), contents):
        source, fixes = topic[0], _from_messages(topic[1])
    elif source != "auto":
        table = read_named(Path(source), _COLUMNS, "t,latitude,longitude,altitude", imu_span_ns, contents.findings)
        fixes = _from_table(table, Path(source), of_heights)
    elif own := read_gps(*contents.telemetry):
        source, fixes = "The GoPro's GPS", own
    else:
        raise InputError("--gnss auto found no fixes: they come from a GoPro's GPS or a bag's NavSatFix. Give a table.")
    places = fixes.geodetic[:, :2]
    has_fix = np.isfinite(places).all(axis=1) & places.any(axis=1) & ~(fixes.sigma_m > _WORST_SIGMA_M)
    is_on_earth = (np.abs(places) <= (90.0, 360.0)).all(axis=1)
    if 2 * np.sum(has_fix & ~is_on_earth) > has_fix.sum():
        latitude, longitude = places[has_fix & ~is_on_earth][0]
        raise InputError(f"{source} has the latitude {latitude:g} and longitude {longitude:g}. Give decimal degrees.")
    has_fix &= is_on_earth
    rows = usable_rows(source, fixes.t_ns, has_fix, imu_span_ns, "fixes", contents)
    if not has_fix.all():
        evidence = f"{source}: {np.sum(~has_fix)} of {len(has_fix)} rows have no fix, and were skipped."
        contents.findings.append(Finding("no_fix", evidence))
    if fixes.datum == "the ellipsoid":
        evidence = f"{source} gives heights above the WGS 84 ellipsoid, and so will the results."
        of_heights.append(Finding("height_datum", evidence, "GPX viewers expect sea level, up to 106 m away.", "note"))
    contents.findings += of_heights
    return fixes[rows]


def _from_table(table: Table, path: Path, findings: list[Finding]) -> Fixes:
    latitude, longitude, height_m, accuracy_m, eph_m, dop, status, quality, kind = _in_si(table, path, findings)
    geodetic = np.column_stack([latitude, longitude, np.where(np.abs(height_m) < _HIGHEST_M, height_m, np.nan)])
    geodetic[(status < 0) | (quality < 1) | (kind < 2)] = np.nan
    findings += _missing_heights(table, geodetic, path)
    sigma_m = np.select([accuracy_m > 0, eph_m > 0, dop > 0], [accuracy_m, eph_m, dop * METRES_A_DOP], np.nan)
    return Fixes(table.t_ns, geodetic, sigma_m, _datum(table))


def _in_si(table: Table, path: Path, findings: list[Finding]) -> list[Array]:
    """Return the columns. u-blox and MAVLink state no units, and give whole numbers of small ones."""
    latitude, longitude, height, accuracy, eph, dop, *flags = (column.values for column in table.columns)
    is_count = [not column.has_unit and _is_whole(column.values) for column in table.columns]
    is_raw = any(_RECEIVERS_TITLES.fullmatch(letters(title)) for title in table.titles)
    is_raw |= "e7" in letters(table.columns[0].title)
    if is_count[0] and is_count[1] and np.any(np.abs([latitude, longitude]) > 1e5):
        latitude, longitude, is_raw = 1e-7 * latitude, 1e-7 * longitude, True
    if is_count[2] and (is_raw or np.nanmedian(np.abs(height)) > _HIGHEST_M):
        height = 1e-3 * height
        evidence = f"{path}: the heights were taken as millimetres, which makes them {np.nanmedian(height):.1f} m."
        findings.append(Finding("height_unit", evidence, "A title such as alt (m) sets another unit.", "note"))
    if is_raw:
        accuracy = 1e-3 * accuracy if is_count[3] else accuracy
        dop = 1e-2 * dop if is_count[5] else dop
        if is_count[4]:  # MAVLink's is a dilution, where PX4's own logs have metres
            eph, dop = np.full(len(eph), np.nan), np.where(eph == _UNKNOWN_EPH, np.nan, 1e-2 * eph)
    return [latitude, longitude, height, accuracy, eph, dop, *flags]


def _is_whole(values: Array) -> bool:
    values = values[np.isfinite(values)]
    return len(values) > 0 and not np.any(values % 1)


def _missing_heights(table: Table, geodetic: Array, path: Path) -> list[Finding]:
    title, has_fix = table.columns[2].title, np.isfinite(geodetic[:, :2]).all(axis=1)
    if not title:
        evidence = f"{path} has no column titled altitude, so heights are counted from 0."
        return [Finding("no_height", evidence, severity="note")]
    if lost := np.isnan(geodetic[has_fix, 2]).sum():
        evidence = f"{path}: {lost} of {has_fix.sum()} fixes have no height that can be read under {title[:60]!r}."
        return [Finding("no_height", evidence, severity="warning" if 2 * lost > has_fix.sum() else "note")]
    return []


def _datum(table: Table) -> Datum | None:
    title, others = letters(table.columns[2].title), " ".join(map(letters, table.titles))
    if named := [datum for datum, pattern in _DATUMS.items() if re.search(pattern, title)]:
        return named[0]
    if title and "hmsl" in others:  # u-blox gives both, and so may MAVLink
        return "the ellipsoid"
    return "sea level" if title and re.search("altellipsoid|satellitesvisible", others) else None


def _from_messages(messages: Iterable[Any]) -> Fixes:
    from ct_sfm_ros.inputs.bag.pictures import stamp_ns

    stamps_ns, rows = [], []
    for fix in messages:
        variance = max(fix.position_covariance[[0, 4]]) if fix.position_covariance_type else 0.0
        place = (fix.latitude, fix.longitude, fix.altitude) if fix.status.status >= 0 else (np.nan,) * 3
        stamps_ns.append(stamp_ns(fix))
        rows.append((*place, variance**0.5 if variance > 0 else np.nan))
    values: Array = np.reshape(rows, (-1, 4))
    return Fixes(np.array(stamps_ns, np.int64), values[:, :3], values[:, 3], "the ellipsoid")
