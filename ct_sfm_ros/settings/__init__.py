"""One tree of settings, which the YAML file, `--set` and the ROS parameters all fill."""

import difflib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, get_args, get_origin

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.settings.calibration import CalibrationSettings
from ct_sfm_ros.settings.dense import DenseSettings, GridSettings, MeshSettings
from ct_sfm_ros.settings.estimation import EstimatorSettings, MapSettings, SolverSettings
from ct_sfm_ros.settings.frontend import ResamplerSettings, TrackerSettings
from ct_sfm_ros.settings.inputs import InputSettings


@dataclass(frozen=True)
class Entry:
    """One setting, as the reference page and the ROS parameters describe it."""

    key: str  # section.name
    value: Any
    annotation: Any
    doc: str
    low: float | None
    high: float | None

    @property
    def choices(self) -> tuple[str, ...]:
        return get_args(self.annotation) if get_origin(self.annotation) is Literal else ()

    @property
    def is_optional(self) -> bool:
        return type(None) in get_args(self.annotation)

    @property
    def kind(self) -> type:
        kind: type = str if self.choices else (get_args(self.annotation) or (self.annotation,))[0]
        return kind

    def parse(self, given: Any) -> Any:
        """Return `given`, which may be text, as a value of this setting."""
        text = str(given).strip()
        if self.is_optional and text.lower() in ("none", "null", "auto", ""):
            return None
        if self.kind is bool:
            if text.lower() not in ("true", "false"):
                raise InputError(f"Setting {self.key} is {given!r}. Use true or false.")
            return text.lower() == "true"
        if self.kind is str:
            if self.choices and text not in self.choices:
                raise InputError(f"Setting {self.key} is {given!r}. Use one of: {', '.join(self.choices)}.")
            return "" if given is None else text
        return self._parse_number(text)

    def _parse_number(self, text: str) -> float:
        low = -math.inf if self.low is None else self.low
        high = math.inf if self.high is None else self.high
        try:
            number: float = self.kind(text)
        except ValueError:
            number = math.nan
        if not (math.isfinite(number) and low <= number <= high):
            noun = "whole number" if self.kind is int else "number"
            raise InputError(f"Setting {self.key} is {text!r}. Use a {noun} from {low:g} to {high:g}.")
        return number


@dataclass(frozen=True)
class Settings:
    """Everything that can be set. The defaults serve every recording."""

    input: InputSettings = InputSettings()
    tracker: TrackerSettings = TrackerSettings()
    resampler: ResamplerSettings = ResamplerSettings()
    solver: SolverSettings = SolverSettings()
    estimator: EstimatorSettings = EstimatorSettings()
    calibrate: CalibrationSettings = CalibrationSettings()
    map: MapSettings = MapSettings()
    dense: DenseSettings = DenseSettings()
    mesh: MeshSettings = MeshSettings()
    grid: GridSettings = GridSettings()

    def entries(self) -> Iterator[Entry]:
        for section in fields(self):
            values = getattr(self, section.name)
            for leaf in fields(values):
                yield Entry(f"{section.name}.{leaf.name}", getattr(values, leaf.name), leaf.type, **leaf.metadata)

    def updated(self, changes: Mapping[str, Any]) -> "Settings":
        """Return a copy with checked changes, given as {"section.name": value}."""
        known = {entry.key: entry for entry in self.entries()}
        settings = self
        for key, given in changes.items():
            if key not in known:
                near = [name for name in known if name.endswith(f".{key}")] or difflib.get_close_matches(key, known)
                hint = f"Did you mean {near[0]}?" if near else "docs/settings.md lists them all."
                raise InputError(f"There is no setting {key!r}. {hint}")
            section, name = key.split(".")
            values = replace(getattr(settings, section), **{name: known[key].parse(given)})
            settings = replace(settings, **{section: values})
        return settings
