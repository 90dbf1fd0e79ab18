"""Stretches in which a driver repeats one reading under fresh stamps, as when it has lost its sensor."""

from collections import deque

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.frontend.imu.timing import Stamped, one_by_one, together

_SHORTEST_NS = 100_000_000  # a slow sensor that is polled quickly repeats itself for less
_EVIDENCE = 24  # samples before the stretch
_NOISY_REVERSALS = 0.2  # share of the steps; white noise reverses in two of three, smooth motion hardly ever


class StuckFilter:
    """Turns such stretches into gaps, which the images can bridge; believed, they would bend the path.

    It runs one sample behind, since the first of a stretch may be no reading either.
    """

    def __init__(self) -> None:
        self.dropped = 0
        self.first_span_ns = (0, 0)
        self._origin_ns: int | None = None
        self._run: list[Stamped] = []  # the newest reading, with its repeats while they are in doubt
        self._is_stuck = False
        self._distinct: deque[list[float]] = deque(maxlen=_EVIDENCE)  # the readings since the last repeat

    def push(self, t_ns: Array, values: Array, ended: bool) -> tuple[Array, Array]:
        if len(self._run) == 1 and not (ended or self._is_stuck):
            rows = np.concatenate([[self._run[0][1]], values])
            if not (rows[1:] == rows[:-1]).all(axis=1).any():
                stamps_ns = np.concatenate([[self._run[0][0]], t_ns])
                self._distinct += rows[-_EVIDENCE - 1 : -1].tolist()
                self._run = [(int(stamps_ns[-1]), rows[-1].tolist())]
                return stamps_ns[:-1], rows[:-1]
        return together(self._sift(one_by_one(t_ns, values), ended))

    def _sift(self, samples: list[Stamped], ended: bool) -> list[Stamped]:
        kept: list[Stamped] = []
        if self._origin_ns is None and samples:
            self._origin_ns = samples[0][0]
        for sample in samples:
            run = self._run
            is_repeat = bool(run) and sample[1] == run[0][1]
            if is_repeat and self._is_stuck:
                self._drop(1, sample[0])
            elif is_repeat and (len(run) > 1 or self._is_noisy()):
                self._doubt(sample)
            else:
                kept += self._release(is_repeat)
                self._run = [sample]
        return kept + self._release(False) if ended else kept

    def _doubt(self, repeat: Stamped) -> None:
        self._run.append(repeat)
        if repeat[0] - self._run[0][0] >= _SHORTEST_NS:
            self._drop(len(self._run), repeat[0])

    def _drop(self, count: int, until_ns: int) -> None:
        if not self.dropped or self.first_span_ns[0] == self._run[0][0]:
            self.first_span_ns = self._run[0][0], until_ns
        self.dropped, self._is_stuck = self.dropped + count, True

    @property
    def first_s(self) -> float:
        """When the first stretch began, after the first sample."""
        return (self.first_span_ns[0] - (self._origin_ns or 0)) * 1e-9

    def _release(self, is_repeated: bool) -> list[Stamped]:
        run = [] if self._is_stuck else self._run
        self._run, self._is_stuck = [], False
        if is_repeated or len(run) > 1:
            self._distinct.clear()
        elif run:
            self._distinct.append(run[0][1])
        return run

    def _is_noisy(self) -> bool:
        """Tell a sensor that never repeats itself from a coarse or a simulated one, which does so at rest."""
        if len(self._distinct) < _EVIDENCE:
            return False
        steps = np.diff(np.array(self._distinct), axis=0)
        return bool(np.mean(steps[1:] * steps[:-1] < 0) > _NOISY_REVERSALS)
