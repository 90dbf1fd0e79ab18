"""Which column holds a quantity, and in which unit."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ct_sfm_ros.errors import InputError

_BRACKETS = re.compile(r"[(\[{].*")


@dataclass(frozen=True)
class Quantity:
    """Its patterns are for text that is cut down to lower-case letters and digits."""

    noun: str
    names: str
    units: Mapping[str, float] = field(default_factory=dict)  # that may follow the name, each with its factor to SI
    remarks: str = "^$"  # that may stand anywhere in a title
    negative: str = ""  # the hemisphere that negates it
    words: Mapping[str, float] = field(default_factory=dict)  # that may stand for a number

    def factor(self, unit: str) -> float | None:
        return next((factor for pattern, factor in self.units.items() if re.fullmatch(pattern, letters(unit))), None)


@dataclass(frozen=True)
class Place:
    column: int
    factor: float | None  # None if the title has no unit


def find_place(quantity: Quantity, titles: Sequence[str], path: Path) -> Place | None:
    """Return the first column with such a title. One that has the name, but an unknown unit, is refused."""
    unknown = ""
    for column, title in enumerate(titles):
        for form in (title, re.sub(r"^[\w.]+\.", "", title.strip())):  # a log may put its message's name first
            text = re.sub(quantity.remarks, "", letters(form))
            for unit, factor in {"": None, **quantity.units}.items():
                if re.fullmatch(f"({quantity.names})(in)?({unit})", text):
                    return Place(column, factor)
        if re.fullmatch(quantity.names, re.sub(quantity.remarks, "", letters(_BRACKETS.sub("", title)))):
            unknown = title.strip()[:60]
    if unknown and quantity.units:
        raise InputError(f"{path}: the unit in the title {unknown!r} is not one of a {quantity.noun}. Give it in SI.")
    return None


def letters(text: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", re.sub("[°º]", "deg", text[:200])).lower())
