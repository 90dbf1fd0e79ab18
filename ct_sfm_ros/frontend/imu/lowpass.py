"""A polyphase low-pass filter that reads a fast IMU out on an even, slower grid."""

import math
from functools import cache

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.frontend.imu.sample import Doubted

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
        self._waiting: list[Doubted] = []
        self._rows = np.empty((0, 13))  # time since the start, six values, six doubts
        self._made = 0
        self._begun = False

    def add(self, sample: Doubted) -> None:
        self._waiting.append(sample)

    def take(self, ended: bool) -> tuple[Array, Array]:
        """Return the stamps and the rows (values, doubts) of every output that later input cannot change."""
        margin = self._margin
        if not ended and not self._is_due():
            return np.empty(0, np.int64), np.empty((0, 12))
        new = [(t_ns - self._start_ns, *values, *doubts) for t_ns, values, doubts in self._waiting]
        rows = np.concatenate([self._rows, np.reshape(new, (-1, 13))])
        self._waiting = []
        rows = _mirrored(rows, 0 if self._begun else margin, margin + 1 if ended else 0)
        self._begun = True
        last_ns = rows[-margin - 2, 0] if ended else rows[-margin - 1, 0] - 1
        count = max(self._made, math.floor((last_ns + 0.5) / self._step_ns) + 1)
        grid_ns = np.rint(np.arange(self._made, count) * self._step_ns)
        self._made = count
        self._rows = rows[max(0, rows[:, 0].searchsorted(count * self._step_ns - 1) - margin - 1) :]
        return self._start_ns + grid_ns.astype(np.int64), self._read(rows, grid_ns)

    def _is_due(self) -> bool:
        """Tell cheaply whether the input reaches past the next output."""
        ready = len(self._waiting) - self._margin - 1
        if ready >= 0:
            return self._waiting[ready][0] - self._start_ns > self._made * self._step_ns
        return len(self._rows) >= -ready and bool(self._rows[ready, 0] > self._made * self._step_ns)

    def _read(self, rows: Array, grid_ns: Array) -> Array:
        t_ns, half = rows[:, 0], self._margin - 1
        before = t_ns.searchsorted(grid_ns, "right") - 1
        phase = np.rint(_PHASES * (grid_ns - t_ns[before]) / (t_ns[before + 1] - t_ns[before])).astype(int)
        reach = np.arange(1 - half, half + 1)
        window_ns = t_ns[before[:, None] + reach] - grid_ns[:, None]
        late_ns = (self._taps[phase] * window_ns).sum(axis=1)
        period_ns = (window_ns[:, -1] - window_ns[:, 0]) / (len(reach) - 1)
        phase = np.clip(phase - np.rint(_PHASES * late_ns / period_ns).astype(int), -_PHASES, 2 * _PHASES - 1)
        taps, window = self._taps[phase % _PHASES, None], rows[(before + phase // _PHASES)[:, None] + reach]
        return np.concatenate([taps @ window[..., 1:7], np.abs(taps) @ window[..., 7:]], axis=2)[:, 0]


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
