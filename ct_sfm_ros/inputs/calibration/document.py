"""A YAML or JSON calibration file, loaded safely, with checked access to its values."""

import json
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_CALIBRATION_BYTES, MAX_YAML_ALIASES, MAX_YAML_DEPTH, MAX_YAML_VALUES
from ct_sfm_ros.files.opening import open_text

_NULLS = (None, "", "~", "null", "Null", "NULL", "None")


@dataclass(frozen=True)
class Section:
    """A mapping in a calibration file. Its errors name the file and the key."""

    origin: str
    values: Mapping[str, Any]
    prefix: str = ""

    def __contains__(self, key: str) -> bool:
        return self.values.get(key) not in _NULLS

    def error(self, key: str, wanted: str) -> InputError:
        found = f"is {_brief(self.values[key])}" if key in self else "is missing"
        return InputError(f"{self.origin}: {self.prefix}{key} {found}. It must be {wanted}.")

    def section(self, key: str) -> "Section":
        if not isinstance(self.values.get(key), dict):
            raise self.error(key, "a mapping of keys to values")
        return Section(self.origin, self.values[key], f"{self.prefix}{key}.")

    def sections(self, key: str) -> list["Section"]:
        items = self.values.get(key)
        mappings = [item for item in items if isinstance(item, dict)] if isinstance(items, list) else []
        return [Section(self.origin, item, f"{self.prefix}{key}.") for item in mappings]

    def text(self, key: str, default: str = "") -> str:
        if key not in self:
            return default
        if isinstance(self.values[key], dict | list):
            raise self.error(key, "a word")
        return str(self.values[key]).strip()

    def number(self, key: str) -> float:
        return float(self.numbers(key, 1)[0])

    def optional(self, key: str) -> float | None:
        return self.number(key) if key in self else None

    def whole(self, key: str) -> int:
        """Read an integer without passing through a float, which would round a stamp."""
        if not re.fullmatch(r"-?\d{1,19}", self.text(key)) or abs(int(self.text(key))) >= 2**63:
            raise self.error(key, "a whole number")
        return int(self.text(key))

    def numbers(self, key: str, *counts: int) -> Array:
        """Read a list, a list of rows or an OpenCV matrix as a flat array with one of the given lengths."""
        value: Any = self.values.get(key)
        value = value.get("data") if isinstance(value, dict) else value
        rows: list[Any] = value if isinstance(value, list) else [value]
        wanted = "a number" if counts[0] == 1 else f"{' or '.join(map(str, counts))} numbers"
        try:
            numbers = np.array([float(cell) for row in rows[:99] for cell in (row if isinstance(row, list) else [row])])
        except (TypeError, ValueError, OverflowError):
            raise self.error(key, f"{wanted}, written like -1.5e-3") from None
        if len(numbers) not in counts or not (abs(numbers) < 1e12).all():
            raise self.error(key, wanted)
        return numbers


def load_document(path: Path) -> Section:
    with open_text(path, MAX_CALIBRATION_BYTES) as file:
        text = file.read().rstrip("\x1a\0")
    # Text that is pasted from a web page or a chat has no-break spaces, wide letters and fences.
    text = re.sub(r"(?m)^```.*$", "", unicodedata.normalize("NFKC", text).replace("\u2212", "-"))
    # YAML's reading of JSON applies the limits, which only long JSON can be past.
    values = _parse_json(text) if text.lstrip().startswith("{") and text.count(",") <= MAX_YAML_VALUES else None
    if values is None:
        values = _parse_yaml(text, path)
    if not isinstance(values, dict):
        raise InputError(f"{path} holds no keys and values, so it is no calibration. Give a YAML or JSON file.")
    return Section(str(path), values)


def _parse_json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None  # YAML's reading of it names the line


@lru_cache(maxsize=4)  # a file is read for its outline first, and then in full
def _parse_yaml(text: str, path: Path) -> Any:
    if "%YAML:" in text:  # OpenCV's dialect needs no space after a key
        text = re.sub(r"(?m)^([ \t]*[\w.]+):(?=\S)", r"\1: ", text)
    text = re.sub(r"(?m)^%YAML.*$", "", text)
    fix = "Indent it with spaces, not tabs." if "\n\t" in text else "Correct it or export it again."
    text = text.expandtabs(4)
    try:
        _check_yaml_limits(text, path)
        # This loader builds only strings, lists and mappings, and ignores tags such as !!opencv-matrix.
        return next(yaml.load_all(text, yaml.BaseLoader), None)
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None) or "it is not text"
        place = f"{path}, line {mark.line + 1}" if mark else path
        raise InputError(f"{place} is not valid YAML or JSON: {problem}. {fix}") from None


def _check_yaml_limits(text: str, path: Path) -> None:
    depth = aliases = 0
    for count, event in enumerate(yaml.parse(text, yaml.BaseLoader)):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        aliases += isinstance(event, yaml.AliasEvent)
        if depth > MAX_YAML_DEPTH:
            raise InputError(f"{path} nests deeper than {MAX_YAML_DEPTH} levels. Check that it is a calibration.")
        if count > MAX_YAML_VALUES:
            raise InputError(f"{path} has more than {MAX_YAML_VALUES:,} values. Check that it is a calibration.")
        if aliases > MAX_YAML_ALIASES:
            raise InputError(f"{path} has more than {MAX_YAML_ALIASES} YAML aliases. Write the values out.")


def _brief(value: Any) -> str:
    """Describe a value without expanding it: nested aliases can stand for billions of items."""
    if isinstance(value, dict):
        return _brief(value["data"]) if isinstance(value.get("data"), list) else "a mapping"
    if not isinstance(value, list):
        return repr(str(value)[:60])
    cells = ["[...]" if isinstance(cell, dict | list) else str(cell)[:24] for cell in value[:16]]
    return f"[{', '.join(cells)}{', ...' * (len(value) > 16)}]"
