"""Figures beside their targets, as Markdown or as JSON."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

Cell = str | float | None  # None where there is no figure


@dataclass(frozen=True)
class Target:
    text: str
    is_met: bool

    def __and__(self, other: "Target") -> "Target":
        return Target(f"{self.text}, {other.text}", self.is_met and other.is_met)


def at_most(value: float, limit: float, wording: str = "≤ {:g}") -> Target:
    """NaN, which stands for a run that failed, meets no target."""
    return Target(wording.format(limit), bool(value <= limit))


def at_least(value: float, limit: float, wording: str = "≥ {:g}") -> Target:
    return Target(wording.format(limit), bool(value >= limit))


@dataclass
class Table:
    name: str
    title: str
    columns: Mapping[str, str] = field(default_factory=dict)  # heading: format of its numbers; empty for text
    rows: list[tuple[tuple[Cell, ...], Target | None]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, *cells: Cell, target: Target | None = None) -> None:
        """Add a row. Cells left out at its end stay empty."""
        known = (None if isinstance(cell, float) and not math.isfinite(cell) else cell for cell in cells)
        self.rows.append(((*known, *[None] * (len(self.columns) - len(cells))), target))

    @property
    def targets(self) -> list[Target]:
        return [target for _, target in self.rows if target is not None]

    def to_markdown(self) -> str:
        parts = [f"## {self.title} ({self.name})", *([self._grid()] if self.rows else []), *self.notes]
        return "\n\n".join(parts) + "\n"

    def to_json(self) -> dict[str, Any]:
        rows = [
            dict(zip(self.columns, cells, strict=True))
            | ({} if target is None else {"Target": target.text, "Met": target.is_met})
            for cells, target in self.rows
        ]
        return {"title": self.title, "rows": rows, "notes": self.notes}

    def _grid(self) -> str:
        """Pad the cells, so that the table also reads well in a terminal."""
        columns = {**self.columns, **({"Target": "", "Met": ""} if self.targets else {})}
        lines = [list(columns)]
        for cells, target in self.rows:
            verdict = ("", "") if target is None else (target.text, "yes" if target.is_met else "**no**")
            lines.append([_text(cell, spec) for cell, spec in zip((*cells, *verdict), columns.values(), strict=False)])
        layout = [(max(3, *(len(line[k]) for line in lines)), bool(spec)) for k, spec in enumerate(columns.values())]
        lines.insert(1, ["-" * (width - 1) + (":" if is_number else "-") for width, is_number in layout])
        padded = (
            (
                text.rjust(width) if right else text.ljust(width)
                for text, (width, right) in zip(line, layout, strict=True)
            )
            for line in lines
        )
        return "\n".join(f"| {' | '.join(line)} |" for line in padded)


def _text(cell: Cell, spec: str) -> str:
    if cell is None:
        return "-"
    return cell.replace("|", r"\|") if isinstance(cell, str) else format(cell, spec)
