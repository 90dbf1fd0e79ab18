"""What the columns of an IMU table mean, from their titles."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from ct_sfm_ros.inputs.stored import Sensor

_UNIT_SPELLINGS = {
    "rad/s": r"rad(ian)?s?(per)?(s|sec|second)1?|radps|rps",
    "deg/s": r"deg(ree)?s?(per)?(s|sec|second)1?|dps|degps",
    "mdeg/s": r"mdps|mdegs",
    "m/s^2": r"m(per)?(s|sec)2|mss|mps2",
    "g": r"gs?",
    "mg": r"mg|millig",
    "counts": r"counts?|lsb",
    "s": r"s|secs?|seconds?",
    "ms": r"ms|msecs?|millis(ec(ond)?s?)?",
    "us": r"us|usecs?|micros(ec(ond)?s?)?",
    "ns": r"ns|nsecs?|nanos(ec(ond)?s?)?",
}
_VEHICLE_UNITS = r"deg(rees?)?(e7|[nesw]|north|east)?|rad|[cmk]?m((ps|s|h)1?)?|met(er|re)s?|ft|feet|kph|mph|rpm"
_TIME_UNITS = ("s", "ms", "us", "ns")
_SENSOR_OF_UNIT: dict[str | None, Sensor] = {
    **dict.fromkeys(("rad/s", "deg/s", "mdeg/s"), "gyro"),
    **dict.fromkeys(("m/s^2", "g", "mg"), "accelerometer"),
}
_SENSOR_NAMES: dict[Sensor, str] = {
    "gyro": r"gyr|ang(ular)?(vel|rate|speed)|rot(ation)?rate|omega|^(g|w|wrss|ω|rate|gy)$",
    "accelerometer": r"acc|gforce|specificforce|^(a|arss|gf|ac)$",
}
_NOT_A_READING = r"cov|bias|drift|accuracy|^mag|^grav|ang(ular)?acc|std|offset|^b[aw]rss$"
_TIME_NAMES = (r"headerstamp$", r"^(t|ts|time|timestamps?|stamp)$", r"time|stamp|elapsed|^date|^zeit|^temps|^tiempo")
_AXES = {**dict.fromkeys(("x", "0", "roll"), 0), **dict.fromkeys(("y", "1", "pitch"), 1)}
_AXES |= dict.fromkeys(("z", "2", "yaw"), 2)


@dataclass(frozen=True)
class Triple:
    sensor: Sensor | None  # None if only the data can tell
    name: str
    unit: str | None
    columns: tuple[int, ...]  # x, y, z


@dataclass(frozen=True)
class Clock:
    column: int
    unit: str | None
    nanoseconds_column: int | None = None  # ROS keeps seconds and nanoseconds apart


def find_clock(titles: Sequence[str]) -> Clock | None:
    parsed = [_split_title(title) for title in titles]
    names = ["".join(words) for words, _ in parsed]
    for column, (name, unit) in enumerate(zip(names, (unit for _, unit in parsed), strict=True)):
        rest = column + 1
        if (
            unit == "s"
            and name in ("", "stamp", "headerstamp")
            and parsed[rest : rest + 1] == [(parsed[column][0], "ns")]
        ):
            return Clock(column, "s", rest)
    if "itow" in names:  # u-blox's time of week, beside the date's own "sec"
        return Clock(names.index("itow"), "ms")
    for pattern in (*_TIME_NAMES, None):
        for column, (name, (_, unit)) in enumerate(zip(names, parsed, strict=True)):
            if re.search(pattern, name) if pattern else unit in _TIME_UNITS:
                return Clock(column, unit if unit in _TIME_UNITS else None)
    return None


def missing_axes(titles: Sequence[str]) -> str:
    """Name the columns that a sensor with one or two lacks."""
    seen: dict[Sensor | None, set[int | None]] = {}
    for words, unit in map(_split_title, titles):
        name, axis = _split_axis(words)
        if axis is not None and not re.search(_NOT_A_READING, name):
            seen.setdefault(_SENSOR_OF_UNIT.get(unit) or _sensor_named(name), set()).add(axis)
    missing = ((sensor, axis) for sensor in seen if sensor for k, axis in enumerate("xyz") if k not in seen[sensor])
    return " and no ".join(f"{axis} of the {sensor}" for sensor, axis in missing)


def find_triples(titles: Sequence[str], file_name: str) -> list[Triple]:
    """Return each complete x, y, z of a gyro or an accelerometer. Bare x, y, z take after the file's name."""
    groups: dict[tuple[str, str | None], dict[int, list[int]]] = {}
    for column, title in enumerate(titles):
        words, unit = _split_title(title)
        name, axis = _split_axis(words)
        if axis is not None and not re.search(_NOT_A_READING, name):
            groups.setdefault((name, unit), {}).setdefault(axis, []).append(column)
    triples = []
    for (name, unit), axes in groups.items():
        sensor = _SENSOR_OF_UNIT.get(unit) or _sensor_named(name or file_name.lower())
        if sensor is not None and len(axes) == 3:
            stated = None if unit in _TIME_UNITS else unit
            triples += [Triple(sensor, name, stated, xyz) for xyz in zip(axes[0], axes[1], axes[2], strict=False)]
    return triples


def is_unit(text: str) -> bool:
    return (
        _unit_spelled(text) is not None
        or re.fullmatch(_VEHICLE_UNITS, re.sub(r"[\W_]", "", _normal(text).lower())) is not None
    )


def _sensor_named(name: str) -> Sensor | None:
    sensors = [sensor for sensor, pattern in _SENSOR_NAMES.items() if re.search(pattern, name)]
    return sensors[0] if len(sensors) == 1 else None


def _normal(text: str) -> str:
    return unicodedata.normalize("NFKC", text.replace("º", "°")).replace("°", " deg").replace("μ", "u")


def _unit_spelled(text: str) -> str | None:
    text = _normal(text).lower()
    if re.fullmatch(r"\W*m\W*/\W*s\W*", text):  # a speed, or a lost superscript; no milliseconds
        return None
    letters = re.sub(r"[\W_]", "", text)
    return next((unit for unit, pattern in _UNIT_SPELLINGS.items() if re.fullmatch(pattern, letters)), None)


def _split_title(title: str) -> tuple[list[str], str | None]:
    """Return the words of a title, and the unit that it gives in brackets or at its end."""
    title, unit = _normal(title[:200]), None
    for bracket in re.findall(r"[(\[{][^()\[\]{}]*[)\]}]", title):
        if bracket[1:-1].strip().lower() not in _AXES:
            title, unit = title.replace(bracket, " "), _unit_spelled(bracket) or unit
    words = re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower())
    for count in range(min(4, len(words)), 0, -1):
        if unit is None and (unit := _unit_spelled("".join(words[-count:]))):
            words = words[:-count]
    if words == ["seconds", "elapsed"]:
        unit = "s"
    return (words[:-1] if unit and words[-1:] == ["in"] else words), unit


def _split_axis(words: list[str]) -> tuple[str, int | None]:
    words = [word for word in words if word != "axis"]
    for at in reversed(range(len(words))):
        if words[at] in _AXES and not words[at].isdigit():
            return "".join(words[:at] + words[at + 1 :]), _AXES[words[at]]
    name = "".join(words)
    if name[-1:] in _AXES:
        return name[:-1], _AXES[name[-1]]
    return (name[1:], _AXES[name[0]]) if name[:1] in ("x", "y", "z") else (name, None)
