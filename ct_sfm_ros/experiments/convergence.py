"""`convergence` and `knot-spacing`: split against SE(3), from the paper's cold start. They share their solves."""

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.experiments.figures import BLUE, GREY, SPLINE_COLOURS, SPLINE_NAMES, Findings, label_plainly, panels
from ct_sfm_ros.experiments.journal import Record
from ct_sfm_ros.experiments.slices import slices
from ct_sfm_ros.experiments.study import Study
from ct_sfm_ros.experiments.trials import Case, Method, synthetic
from ct_sfm_ros.simulation.problems import MOTIONS

_TIE = 1.01  # final costs within 1 % are the same minimum
_SOLVED_SHARE = 0.01  # ATE over path length; the paper's limit on the area suits only paths as short as Free's
_KEPT = ("iterations", "ate_m")  # of each solve, in the CSV file
Pairs = list[tuple[Case, Record, Record]]  # split, then SE(3)


def convergence(study: Study) -> Findings:
    datasets = _solve(study)
    figure, row = panels(_titles(datasets), sharey=True)
    rows, summary = [], []
    for axes, (name, pairs) in zip(row, datasets, strict=True):
        _, *by_spline = zip(*pairs, strict=True)
        length = max(len(record["costs"]) for records in by_spline for record in records)
        for spline, records in zip(SPLINE_NAMES, by_spline, strict=True):
            costs = np.array([relative_costs(record["costs"], length) for record in records])
            low, median, high = np.percentile(costs, (40, 50, 60), axis=0)
            style = {"split": "-", "se3": "--"}[spline]
            axes.semilogy(median, style, color=SPLINE_COLOURS[spline], label=SPLINE_NAMES[spline])
            axes.fill_between(range(length), low, high, color=SPLINE_COLOURS[spline], alpha=0.2, linewidth=0)
            rows += [
                {"dataset": name, "spline": spline, "iteration": k, "p40": low[k], "median": median[k], "p60": high[k]}
                for k in range(length)
            ]
            summary.append((name, f"{SPLINE_NAMES[spline]}: {_describe(records, costs)}"))
        axes.set(xlabel="Iteration", xlim=(0, max(length - 1, 1)))
    row[0].set_ylabel("Relative cost: median, 40th to 60th percentile", fontsize=9)
    row[0].legend(frameon=False)
    return Findings(figure, rows, summary)


def knot_spacing(study: Study) -> Findings:
    datasets = _solve(study)
    figure, row = panels(_titles(datasets), sharey=True)
    rows, summary = [], []
    for axes, (name, pairs) in zip(row, datasets, strict=True):
        spacing_s = np.array([split["knot_spacing_s"] for _, split, _ in pairs])
        ratio = np.array([_final(se3) / _final(split) for _, split, se3 in pairs])
        rows += [
            {"dataset": name, "problem": case.number, "knot_spacing_s": spacing_s[k], "se3_over_split": ratio[k]}
            | {"path_m": records[0]["path_m"]}
            | {f"{spline}_{key}": r[key] for spline, r in zip(SPLINE_NAMES, records, strict=True) for key in _KEPT}
            for k, (case, *records) in enumerate(pairs)
        ]
        axes.axhline(1.0, color=GREY, linewidth=1)
        axes.scatter(spacing_s, ratio, s=14, color=BLUE, alpha=0.55, linewidths=0)
        axes.set(xlabel="Knot spacing (s)", yscale="log")
        axes.locator_params("x", nbins=5)
        shares = f"split lower in {np.mean(ratio > _TIE):.1%}, SE(3) in {np.mean(ratio < 1 / _TIE):.1%}"
        summary.append((name, f"median ratio {np.median(ratio):.3f}; {shares}"))
    low, high = row[0].get_ylim()
    row[0].set(ylabel="Final cost, SE(3) over split", ylim=(min(low, 0.45), max(high, 2.2)))
    label_plainly(row[0].yaxis, (1.0, 2.0, 5.0) if high < 300 * low else (1.0,))
    return Findings(figure, rows, summary)


def relative_costs(costs: list[float], length: int) -> Array:
    """Divide by the initial cost. A solve that has stopped keeps its last cost."""
    return np.pad(costs, (0, length - len(costs)), "edge") / costs[0]


def _titles(datasets: list[tuple[str, Pairs]]) -> list[str]:
    return [f"{name.title() if name in MOTIONS else name} (n = {len(pairs)})" for name, pairs in datasets]


def _final(record: Record) -> float:
    return float(record["costs"][-1] / record["costs"][0])


def _describe(records: tuple[Record, ...], costs: Array) -> str:
    settled = np.median(np.argmax(costs <= _TIE * costs[:, -1:], axis=1))
    solved = np.mean([record["ate_m"] < _SOLVED_SHARE * record["path_m"] for record in records])
    return f"median {np.median(costs[:, -1]):.2e}, within 1 % of it after {settled:g} iterations; {solved:.1%} solved"


def _solve(study: Study) -> list[tuple[str, Pairs]]:
    groups = [slices(recording, study) for recording in study.recordings]
    groups = groups or [synthetic(motion, study.count) for motion in MOTIONS]
    records = iter(study.solve([case for cases in groups for case in cases], [Method("split"), Method("se3")]))
    return [
        (cases[0].dataset, [(case, split, se3) for case, (split, se3) in zip(cases, records, strict=False)])
        for cases in groups
    ]
