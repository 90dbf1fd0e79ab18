"""Putting stamps in order, for IMU samples and images alike."""

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_EQUAL_STAMPS, MAX_GAP_S
from ct_sfm_ros.findings import Finding

_STRAY_NS = 2 * 10**9  # how far from all the others a stray stamp lies
_STRAY_COUNT = 3  # at each end
_STEP_SPAN = 32  # samples; a step is averaged over them, since bursts of stamps hide it


def typical_step(stamps: Array) -> float:
    """Return the usual step between stamps in any order, unmoved by gaps, bursts and repeats."""
    ordered = np.sort(stamps)
    span = max(1, min(_STEP_SPAN, (len(ordered) - 1) // 3))
    return float(np.median(ordered[span:] - ordered[:-span])) / span if len(ordered) > 1 else 0.0


def rate_hz(t_ns: Array) -> float:
    step_ns = typical_step(t_ns)
    return 1e9 / step_ns if step_ns > 0 else 0.0


def time_order(t_ns: Array, values: Array | None, origin: str, noun: str, findings: list[Finding]) -> Array:
    """Return the rows to keep, in the order of time.

    A row is a repeat if another has its stamp and its values; without `values`, the stamp alone decides.
    """
    if len(t_ns) > 2 and t_ns.min() == t_ns.max():
        raise InputError(
            f"{origin}: all {len(t_ns)} {noun} have the stamp {t_ns[0] / 1e9:.9g} s. Record with real stamps; if a "
            "spreadsheet rounded them, use the original file."
        )
    rows = _without_repeats(t_ns, values)
    backward = int((np.diff(t_ns[rows]) < 0).sum())
    order = np.argsort(t_ns[rows], kind="stable")
    _refuse_restart(t_ns[rows] if values is not None else t_ns, origin, noun)
    kept = _without_strays(t_ns, rows[order])
    _refuse_holes(t_ns[kept], origin, noun)
    counts = {
        "out of order were sorted": backward,
        "repeats were dropped": len(t_ns) - len(rows),
        "with stray stamps were dropped": len(rows) - len(kept),
    }
    if any(counts.values()):
        repairs = ", ".join(f"{count} {what}" for what, count in counts.items() if count)
        findings.append(Finding("stamp_order", f"{origin}: of {len(t_ns)} {noun}, {repairs}."))
    return kept


def _without_repeats(t_ns: Array, values: Array | None) -> Array:
    if (np.diff(t_ns) > 0).all():
        return np.arange(len(t_ns))
    if values is None:
        return np.sort(np.unique(t_ns, return_index=True)[1])
    order = np.lexsort((*values.T, t_ns))
    repeats = (np.diff(t_ns[order]) == 0) & (values[order[1:]] == values[order[:-1]]).all(axis=1)
    return np.sort(order[np.r_[True, ~repeats]])


def _refuse_restart(t_ns: Array, origin: str, noun: str) -> None:
    """Refuse a clock that starts again: sorting would weave two different stretches into one."""
    steps_ns = np.diff(t_ns)
    backward = int((steps_ns < 0).sum())
    if backward and (np.diff(np.argsort(t_ns, kind="stable")) != 1).sum() > 10 * backward + 20:
        row = int(steps_ns.argmin()) + 1
        raise InputError(
            f"{origin}: time jumps back by {-steps_ns.min() / 1e9:.3f} s after {row} {noun}, and passes again. The "
            "clock was reset, or two recordings were joined. Split the file there."
        )


def _without_strays(t_ns: Array, rows: Array) -> Array:
    if len(rows) < 10 * _STRAY_COUNT:
        return rows
    jumps = np.flatnonzero(np.diff(t_ns[rows]) > max(_STRAY_NS, 10 * typical_step(t_ns[rows]))) + 1
    first = max(jumps[jumps <= _STRAY_COUNT], default=0)
    last = min(jumps[jumps >= len(rows) - _STRAY_COUNT], default=len(rows))
    return rows[first:last]


def _refuse_holes(t_ns: Array, origin: str, noun: str) -> None:
    steps_s = np.diff(t_ns) / 1e9
    if len(steps_s) and steps_s.max() > MAX_GAP_S:
        raise InputError(
            f"{origin}: the {noun} have a gap of {steps_s.max():.6g} s after {steps_s.argmax() + 1} of them, and the "
            f"limit is {MAX_GAP_S:g} s. The clock was set, or two recordings were joined. Split the file there."
        )
    if (t_ns[MAX_EQUAL_STAMPS:] == t_ns[:-MAX_EQUAL_STAMPS]).any():
        raise InputError(
            f"{origin}: more than {MAX_EQUAL_STAMPS} {noun} share one stamp. Log finer stamps; if a spreadsheet "
            "rounded them, use the original file."
        )
