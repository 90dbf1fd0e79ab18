"""`projection`, `timing` and `readout`: the rolling-shutter projections compared on the Free motion."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.experiments.figures import BLUE, GREY, SPLINE_COLOURS, SPLINE_NAMES, Findings, panels
from ct_sfm_ros.experiments.journal import Record
from ct_sfm_ros.experiments.study import Study
from ct_sfm_ros.experiments.trials import INLIER_AREA_M2, Method, synthetic

_PROJECTIONS = ("newton", "static", "lifting")
_PAIRS = list(product(("se3", "split"), _PROJECTIONS))
_PAPER_TIMES = (1.00, 0.52, 0.54, 0.54, 0.36, 0.37)  # in the order of _PAIRS
_TIMED_ITERATIONS = 5
_READOUT_GUESS_S = 0.02  # the truth is 0.0317


def projection(study: Study) -> Findings:
    methods = [Method(*pair, half_the_landmarks=half) for half in (False, True) for pair in _PAIRS]
    records = study.solve(synthetic("free", study.count), methods)
    areas_m2 = _table(records, "area_m2")
    titles = [f"{share} the landmarks (n = {study.count})" for share in ("All", "Half")]
    figure, row = panels(titles, width=5.4, height=3.8, sharey=True)
    summary = []
    for index, (method, area_m2) in enumerate(zip(methods, areas_m2.T, strict=True)):
        axes, x = row[index // len(_PAIRS)], index % len(_PAIRS)
        inliers = area_m2[area_m2 < INLIER_AREA_M2]
        _violin(axes, x, inliers, SPLINE_COLOURS[method.spline])
        share = f"{len(inliers) / len(area_m2):.1%}"
        axes.text(x, 0.97, share, ha="center", va="top", transform=axes.get_xaxis_transform())
        label = f"{_label(method, ' ')}, {'half' if method.half_the_landmarks else 'all'}"
        median = f", their median area {np.median(inliers):.4f} m²" if len(inliers) else ""
        summary.append((SPLINE_NAMES[method.spline], f"{label.partition(' ')[2]}: {share} inliers{median}"))
    for axes in row:
        axes.set_xticks(range(len(_PAIRS)), [_label(method, "\n") for method in methods[: len(_PAIRS)]])
    row[0].set(ylabel="Soap-bubble area of the inliers (m²)", ylim=(0.0, 1.12 * row[0].get_ylim()[1]))
    rows = [
        {"seed": seed, "spline": m.spline, "projection": m.projection}
        | {"landmarks": "half" if m.half_the_landmarks else "all"}
        | {key: record[key] for key in ("area_m2", "ate_m", "iterations")}
        for seed, solved in enumerate(records)
        for m, record in zip(methods, solved, strict=True)
    ]
    return Findings(figure, rows, summary)


def timing(study: Study) -> Findings:
    """Solves of its own, all six back to back on each problem, so that the machine's load cancels in the ratios."""
    methods = [Method(*pair, iterations=_TIMED_ITERATIONS) for pair in _PAIRS]
    records = study.solve(synthetic("free", study.count), methods)
    iteration_ms = 1e3 * np.nansum(_table(records, "cpu_s"), axis=0) / _table(records, "iterations").sum(axis=0)
    relative = iteration_ms / iteration_ms[0]
    figure, (axes,) = panels(
        [f"CPU time of an iteration, relative to SE(3) with Newton (n = {study.count})"], width=7.0
    )
    x = np.arange(len(methods))
    for shift, heights, colour, label in ((-0.2, relative, BLUE, "Measured"), (0.2, _PAPER_TIMES, "#b8b8b8", "Paper")):
        axes.bar_label(axes.bar(x + shift, heights, 0.38, color=colour, label=label), fmt="%.2f", padding=2)
    axes.set_xticks(x, [f"{_label(m, ' ')}\n{ms:.1f} ms" for m, ms in zip(methods, iteration_ms, strict=True)])
    axes.margins(y=0.12)
    axes.legend(frameon=False)
    results = list(zip(methods, iteration_ms, relative, _PAPER_TIMES, strict=True))
    rows = [
        {"spline": m.spline, "projection": m.projection, "iteration_ms": ms, "relative": ours, "paper": theirs}
        for m, ms, ours, theirs in results
    ]
    summary = [
        (SPLINE_NAMES[m.spline], f"{m.projection.title():<8}{ms:6.1f} ms  {ours:.2f}  (paper {theirs:.2f})")
        for m, ms, ours, theirs in results
    ]
    return Findings(figure, rows, summary)


def readout(study: Study) -> Findings:
    """Calibrate the readout from a wrong guess. The linear start keeps the cold start's failures out of the result."""
    methods = [
        Method(projection=name, init="auto", readout_guess_s=_READOUT_GUESS_S) for name in (*_PROJECTIONS, "hybrid")
    ]
    records = study.solve(synthetic("free", study.count), methods)
    error_ms, areas_m2 = 1e3 * _table(records, "readout_error_s"), _table(records, "area_m2")
    titles = [f"Readout error (ms), n = {study.count}", "Difference from Newton (ms)", "Soap-bubble area (m²)"]
    figure, row = panels(titles)
    summary = []
    for x, method in enumerate(methods):
        solved = areas_m2[:, x] < INLIER_AREA_M2
        errors, apart = (
            error_ms[solved, x],
            (error_ms[:, x] - error_ms[:, 0])[solved & (areas_m2[:, 0] < INLIER_AREA_M2)],
        )
        for axes, values in zip(row, (errors, apart, areas_m2[solved, x]), strict=True):
            _violin(axes, x, values, BLUE)
        line = f"{solved.mean():.1%} inliers"
        if len(apart):
            line += f"; readout error {errors.mean():+.3f} ms mean, {_rms(errors):.3f} ms RMS"
            line += f"; {_rms(apart):.4f} ms RMS from Newton's"
        summary.append((method.projection.title(), line))
    for axes in row:
        axes.set_xticks(range(len(methods)), [method.projection.title() for method in methods])
        axes.axhline(0.0, color=GREY, linewidth=0.8)
    rows = [
        {"seed": seed, "projection": method.projection}
        | {key: record[key] for key in ("readout_error_s", "area_m2", "ate_m", "iterations")}
        for seed, solved_case in enumerate(records)
        for method, record in zip(methods, solved_case, strict=True)
    ]
    return Findings(figure, rows, summary)


def _table(records: Sequence[Sequence[Record]], key: str) -> Array:
    return np.array([[record[key] for record in solved] for solved in records], float)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _label(method: Method, separator: str) -> str:
    return f"{SPLINE_NAMES[method.spline]}{separator}{method.projection.title()}"


def _violin(axes: Any, x: int, values: Array, colour: str) -> None:
    """Draw a distribution with its quartiles and median."""
    if not len(values):
        return
    if np.ptp(values) > 0.0:
        body = axes.violinplot([values], [x], widths=0.8, showextrema=False, points=200)["bodies"][0]
        body.set(facecolor=colour, alpha=0.45)
    low, median, high = np.percentile(values, (25, 50, 75))
    axes.plot([x, x], [low, high], color=colour, linewidth=4, solid_capstyle="butt")
    axes.plot(x, median, "o", color="white", markeredgecolor=colour, markersize=5)
