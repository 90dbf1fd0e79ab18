"""Figures as Markdown or as JSON."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

Cell = str | float | None  # None where there is no figure


@dataclass
class Table:
    name: str
    title: str
    columns: Mapping[str, str] = field(default_factory=dict)  # heading: format of its numbers; empty for text
    rows: list[tuple[Cell, ...]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, *cells: Cell) -> None:
        """Add a row. Cells left out at its end stay empty."""
        known = (None if isinstance(cell, float) and not math.isfinite(cell) else cell for cell in cells)
        self.rows.append((*known, *[None] * (len(self.columns) - len(cells))))

    def to_markdown(self) -> str:
        body = [self._grid(), *self.notes] if self.rows else self.notes or ["Skipped: the folder has no data for it."]
        return "\n\n".join([f"## {self.title} ({self.name})", *body]) + "\n"

    def to_json(self) -> dict[str, Any]:
        rows = [dict(zip(self.columns, cells, strict=True)) for cells in self.rows]
        return {"title": self.title, "rows": rows, "notes": self.notes}

    def _grid(self) -> str:
        """Pad the cells, so that the table also reads well in a terminal."""
        columns = []
        for k, (heading, spec) in enumerate(self.columns.items()):
            texts = [heading, *(_text(row[k], spec) for row in self.rows)]
            width = max(3, *map(len, texts))
            texts.insert(1, "-" * (width - 1) + (":" if spec else "-"))
            columns.append([text.rjust(width) if spec else text.ljust(width) for text in texts])
        return "\n".join(f"| {' | '.join(line)} |" for line in zip(*columns, strict=True))


def _text(cell: Cell, spec: str) -> str:
    if cell is None:
        return "-"
    return cell.replace("|", r"\|") if isinstance(cell, str) else format(cell, spec)
