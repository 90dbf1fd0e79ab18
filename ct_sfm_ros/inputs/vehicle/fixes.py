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
from ct_sfm_ros.inputs.vehicle.table import Quantity, read_named
from ct_sfm_ros.sensors import Fixes

NAV_SAT_FIX = "sensor_msgs/msg/NavSatFix"
_PREFIX = "(field|gps|gnss)?"
_ANGLES = {"deg|degrees?|dd": 1.0, "rad|radians?": 180 / np.pi, "(deg)?e7": 1e-7}
_LENGTHS = {"m|meters?|metres?": 1.0, "mm": 0.001, "cm": 0.01, "km": 1000.0, "ft|feet": 0.3048}
_COLUMNS = (
    Quantity(f"{_PREFIX}(lat|latitude)", _ANGLES),
    Quantity(f"{_PREFIX}(lon|lng|long|longitude)", _ANGLES),
    Quantity(f"{_PREFIX}(ellipsoid(al)?)?(alt|altitude|height|ele|elevation|h|hae)(wgs84|msl|ellipsoid)?", _LENGTHS),
    Quantity(f"{_PREFIX}((horizontal)?accuracy|hacc|eph)", _LENGTHS),
    Quantity(f"{_PREFIX}[hp]?dop"),
    # Each of these counts differently: ROS's status is a fix from 0 on, NMEA's quality from 1, and a type from 2.
    Quantity(f"{_PREFIX}(status)+"),
    Quantity(f"{_PREFIX}(fix|(fix)?quality|valid)"),
    Quantity(f"{_PREFIX}(fix(type|mode)|gpsf)"),
)
_NO_FIX = re.compile(r"no.*|void|v|invalid|false", re.IGNORECASE)
_WORST_SIGMA_M = 50.0


def read_fixes(source: str, contents: Contents, imu_span_ns: tuple[int, int]) -> Fixes:
    """Read a file, a topic, or for `auto` the input's own fixes."""
    if topic := from_bag(source, "--gnss", (NAV_SAT_FIX,), contents):
        source, fixes = topic[0], _from_messages(topic[1])
    elif source != "auto":
        fixes = _from_table(Path(source), imu_span_ns)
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
    rows = usable_rows(source, fixes.t_ns, has_fix, imu_span_ns, "fixes")
    if not has_fix.all():
        evidence = f"{source}: {np.sum(~has_fix)} of {len(has_fix)} rows have no fix, and were skipped."
        contents.findings.append(Finding("no_fix", evidence))
    return fixes[rows]


def _from_table(path: Path, imu_span_ns: tuple[int, int]) -> Fixes:
    table = read_named(path, _COLUMNS, "t,latitude,longitude,altitude", imu_span_ns)
    latitude, longitude, height_m, accuracy_m, dop, status, quality, kind = table.values
    geodetic = np.column_stack([latitude, longitude, np.where(np.abs(height_m) < 1e5, height_m, np.nan)])
    if np.any(np.abs(geodetic[:, :2]) > 1e5) and not np.any(geodetic[:, :2] % 1 > 0):  # as u-blox and MAVLink count
        geodetic[:, :2] *= 1e-7
    geodetic[(status < 0) | (quality < 1) | (kind < 2)] = np.nan
    for words in filter(None, table.words[5:]):
        geodetic[[bool(_NO_FIX.fullmatch(word)) for word in words]] = np.nan
    return Fixes(
        table.t_ns, geodetic, np.where(accuracy_m > 0, accuracy_m, np.where(dop > 0, dop * METRES_A_DOP, np.nan))
    )


def _from_messages(messages: Iterable[Any]) -> Fixes:
    from ct_sfm_ros.inputs.bag.pictures import stamp_ns

    stamps_ns, rows = [], []
    for fix in messages:
        variance = max(fix.position_covariance[[0, 4]]) if fix.position_covariance_type else 0.0
        place = (fix.latitude, fix.longitude, fix.altitude) if fix.status.status >= 0 else (np.nan,) * 3
        stamps_ns.append(stamp_ns(fix))
        rows.append((*place, variance**0.5 if variance > 0 else np.nan))
    values: Array = np.reshape(rows, (-1, 4))
    return Fixes(np.array(stamps_ns, np.int64), values[:, :3], values[:, 3])
