"""What an experiment hands back, and the look that its figures share."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib import ticker
from matplotlib.figure import Figure

from ct_sfm_ros.files.atomic import replacing

FORMAT_VERSION = 1
BLUE, ORANGE, GREEN, PURPLE, GREY = "#0072b2", "#d55e00", "#009e73", "#9467bd", "#555555"
SPLINE_COLOURS = {"split": BLUE, "se3": ORANGE}
SPLINE_NAMES = {"split": "Split", "se3": "SE(3)"}


@dataclass(frozen=True)
class Findings:
    figure: Figure
    rows: list[dict[str, Any]]  # of the CSV file
    summary: list[tuple[str, str]]  # labelled lines for the terminal

    def save(self, folder: Path, name: str) -> None:
        """Write `name`.png and `name`.csv."""
        with replacing(folder / f"{name}.png") as temporary:
            self.figure.savefig(temporary, dpi=100)
        with replacing(folder / f"{name}.csv") as temporary, temporary.open("w", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow([*self.rows[0], "format_version"])
            for row in self.rows:
                writer.writerow([*(f"{v:.6g}" if isinstance(v, float) else v for v in row.values()), FORMAT_VERSION])


def panels(
    titles: Sequence[str], *, width: float = 3.6, height: float = 3.4, sharey: bool = False
) -> tuple[Figure, Any]:
    """Return a figure with a row of titled axes. Sizes are those of one, in inches."""
    figure = Figure(figsize=(0.4 + width * len(titles), height), constrained_layout=True)
    row = figure.subplots(1, len(titles), sharey=sharey, squeeze=False)[0]
    for axes, title in zip(row, titles, strict=True):
        style(axes, title)
    return figure, row


def style(axes: Any, title: str) -> None:
    axes.set_title(title, fontsize=11)
    axes.grid(color="#e6e6e6")
    axes.set_axisbelow(True)
    for side in ("top", "right"):
        axes.spines[side].set_visible(False)


def label_plainly(axis: Any, steps: Sequence[float] = (1.0, 2.0, 5.0)) -> None:
    """Label a logarithmic axis 0.1, 0.2, 0.5 and not in powers of ten."""
    axis.set_major_locator(ticker.LogLocator(subs=steps))
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_formatter(ticker.NullFormatter())
