"""Jumps in stamps whose rows are in order: a counter that overflows, and a stretch that is early or late."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.findings import Finding

_DAY_S, _WEEK_S = 86_400, 604_800  # a time of day, and GPS time
_PERIODS = np.outer([*2.0 ** np.arange(12, 49), _DAY_S, _WEEK_S], 1000.0 ** np.arange(-3, 4)).ravel()  # in any unit
_LOST_AT_A_WRAP = 4  # steps
_MOST_JUMPS = 200  # more are no accidents of a clock


def without_jumps(t_ns: Array, origin: str, findings: list[Finding], is_imu_clock: bool = False) -> Array:
    """Return the stamps on the clock that they started on. Rows that are merely out of order keep theirs."""
    if len(t_ns) < 3 or (np.diff(t_ns) >= 0).all():
        return t_ns
    told = []
    laps, period_ns = count_laps(t_ns)
    if period_ns:
        t_ns = t_ns + laps * round(period_ns)
        first = f"first after {laps.astype(bool).argmax()} of them"
        evidence = f"{origin}: the stamps come from a counter that overflows every {period_ns / 1e9:.6g} s, {first}."
        told.append(Finding("stamp_overflow", f"{evidence} They were unwrapped.", severity="note"))
    if dips := _find_dips(t_ns):
        t_ns = t_ns.copy()
        for rows, late_ns in dips:
            t_ns[rows] -= late_ns
        finding = _describe_dips(t_ns, dips, origin)
        told.append(finding if is_imu_clock else replace(finding, span_ns=None))
    findings += [finding for finding in told if finding not in findings]
    return t_ns


def count_laps(stamps: Array) -> tuple[Array, float]:
    """Return how often a counter had overflowed by each stamp, and its period; 0 if it never did."""
    steps, none = np.diff(stamps).astype(float), (np.zeros(len(stamps), np.int64), 0.0)
    if not (steps < 0).any() or (steps < 0).mean() > 0.15:
        return none
    row, step = steps.argmin(), _mean_step(steps)
    slack = _LOST_AT_A_WRAP * max(step, np.percentile(steps, 95))
    period = float(_PERIODS[np.abs(_PERIODS + steps[row] - step).argmin()])
    starts_again = min(abs(stamps[row + 1]), abs(stamps[row + 1] + period / 2)) <= slack  # unsigned, or signed
    if not (starts_again and abs(period + steps[row] - step) <= slack < period / 3):
        return none
    return np.r_[0, np.cumsum(-np.rint(steps / period).clip(-1, 1))].astype(np.int64), period


def _find_dips(t_ns: Array) -> list[tuple[slice, int]]:
    """Return the rows between each jump back and the nearest jump forwards of its size, and how late they are."""
    steps_ns = np.diff(t_ns)
    step_ns = _mean_step(steps_ns)
    jumps_ns = steps_ns - step_ns
    slack_ns = 1.5 * max(step_ns, np.percentile(np.abs(jumps_ns), 95))
    backs, forwards = np.flatnonzero(jumps_ns < -2 * slack_ns), np.flatnonzero(jumps_ns > 2 * slack_ns)
    dips = []
    for back in backs if step_ns > 0 and len(backs) <= _MOST_JUMPS else ():
        alike = forwards[np.abs(jumps_ns[forwards] + jumps_ns[back]) < slack_ns]
        if len(alike):
            first, last = sorted((back, forward := alike[np.abs(alike - back).argmin()]))
            # Rows that were only written in the wrong place make two jumps that differ by their length.
            if (last - first) * step_ns > 2 * slack_ns:
                dips.append((slice(first + 1, last + 1), round((jumps_ns[first] - jumps_ns[last]) / 2)))
                forwards = forwards[forwards != forward]
    return dips


def _mean_step(steps: Array) -> float:
    """Leave out jumps. A median would be 0 for stamps that come in bursts."""
    usual = steps[(steps >= 0) & (steps <= 2 * np.percentile(steps, 95))]
    return float(usual.mean()) if len(usual) else 0.0


def _describe_dips(t_ns: Array, dips: list[tuple[slice, int]], origin: str) -> Finding:
    rows, late_ns = dips[0]
    since_s, until_s = (t_ns[rows][[0, -1]] - t_ns[0]) / 1e9
    others = f" (the first of {len(dips)} such stretches)" * (len(dips) > 1)
    evidence = (
        f"{origin}: from {since_s:.2f} to {until_s:.2f} s, {rows.stop - rows.start} stamps are "
        f"{abs(late_ns) / 1e9:.3f} s too {'late' if late_ns > 0 else 'early'}{others}. They were put back."
    )
    fix, span_ns = "Stamp from a clock that is not set while recording.", (int(t_ns[rows][0]), int(t_ns[rows][-1]))
    return Finding("stamp_jump", evidence, fix, span_ns=span_ns)
