"""A polyphase low-pass filter that reads a fast IMU out on an even, slower grid."""

import math
from functools import cache

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.jit import kernel

_REACH = 3.0  # output periods on each side, which is also the latency
_KAISER_BETA = 6.0  # 60 dB down for whatever would fold onto the lowest fifth of the output rate
_PHASES = 512


class LowPass:
    """Filters one run of samples that has no gap.

    A sensor samples evenly even when its stamps jitter, so the taps go by sample number. The stamps
    pass through the same taps, which averages their jitter away and takes the delay out.
    """

    def __init__(self, start_ns: int, period_ns: float, rate_hz: float) -> None:
        self._start_ns = start_ns
        self._step_ns = 1e9 / rate_hz
        self._taps = _taps(round(self._step_ns / period_ns, 2))
        self._margin = self._taps.shape[1] // 2 + 1  # one more, for the correction of jitter
        self._rows = np.empty((0, 13))  # time since the start, six values, six doubts
        self._made = 0
        self._begun = False

    def lag_ns(self, t_ns: int, period_ns: float) -> float:
        """Return how far past a time the input must reach, for the output to do so."""
        return (self._start_ns - t_ns) % self._step_ns + self._margin * period_ns

    def push(self, t_ns: Array, rows: Array, ended: bool) -> tuple[Array, Array]:
        """Take rows of values and doubts; return the stamps and rows of all output that later input cannot change."""
        margin = self._margin
        rows = np.concatenate([self._rows, np.concatenate([t_ns[:, None] - self._start_ns, rows], axis=1)])
        if not ended and (len(rows) <= margin or rows[-margin - 1, 0] <= self._made * self._step_ns):
            self._rows = rows
            return t_ns[:0], rows[:0, 1:]
        rows = _mirrored(rows, 0 if self._begun else margin, margin + 1 if ended else 0)
        self._begun = True
        last_ns = rows[-margin - 2, 0] if ended else rows[-margin - 1, 0] - 1
        count = max(self._made, math.floor((last_ns + 0.5) / self._step_ns) + 1)
        grid_ns, filtered = np.empty(count - self._made, np.int64), np.zeros((count - self._made, 12))
        needed = _filter(self._taps, rows, self._made, self._step_ns, grid_ns, filtered)
        self._made, self._rows = count, rows[max(0, needed - margin - 1) :]
        return self._start_ns + grid_ns, filtered


@kernel
def _filter(taps: Array, rows: Array, made: int, step_ns: float, grid_ns: Array, filtered: Array) -> int:
    """Fill the next points of the grid. Return the last row that is no later than the last of them."""
    count, k = taps.shape[1], 0
    for i in range(len(grid_ns)):
        grid_ns[i] = np.rint((made + i) * step_ns)
        while rows[k + 1, 0] <= grid_ns[i]:
            k += 1
        first, phase = k + 1 - count // 2, round(_PHASES * (grid_ns[i] - rows[k, 0]) / (rows[k + 1, 0] - rows[k, 0]))
        late_ns = 0.0
        for j in range(count):
            late_ns += taps[phase, j] * (rows[first + j, 0] - grid_ns[i])
        period_ns = (rows[first + count - 1, 0] - rows[first, 0]) / (count - 1)
        phase = min(max(phase - round(_PHASES * late_ns / period_ns), -_PHASES), 2 * _PHASES - 1)
        first, phase = first + phase // _PHASES, phase % _PHASES
        for j in range(count):
            for axis in range(6):
                filtered[i, axis] += taps[phase, j] * rows[first + j, 1 + axis]
                filtered[i, 6 + axis] += abs(taps[phase, j]) * rows[first + j, 7 + axis]
    return k


def _mirrored(rows: Array, before: int, after: int) -> Array:
    """Continue a run beyond its ends with its mirror image, so that the output reaches them."""
    if not before and not after:
        return rows
    padded = np.pad(rows, ((before, after), (0, 0)), "reflect")
    if len(rows) == 1:
        padded[:, 0] += np.arange(-before, after + 1)
    else:
        padded[:, 0] = np.pad(rows[:, 0], (before, after), "reflect", reflect_type="odd")
    return padded


@cache
def _taps(ratio: float) -> Array:
    """Return a Kaiser-windowed sinc for each phase between two samples, at `ratio` inputs an output."""
    half = math.ceil(_REACH * ratio - 0.1)
    offset = np.arange(1 - half, half + 1) - np.linspace(0.0, 1.0, _PHASES + 1)[:, None]
    window = np.i0(_KAISER_BETA * np.sqrt(1.0 - (offset / half) ** 2))
    taps = np.sinc(offset / ratio) * window
    return taps / taps.sum(axis=1, keepdims=True)
