"""Puts an IMU stream in order and evens out stamps that were given on arrival."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from operator import itemgetter, sub
from typing import TypeAlias

import numpy as np

from ct_sfm_ros.arrays import Array

Stamped: TypeAlias = tuple[int, list[float]]  # plain numbers cost far less than arrays when handled one by one

_FIRST_BLOCK, _BLOCK = 48, 512  # samples from which the period is measured: at the start, and from then on
_HOLE = 1.5  # periods; after a longer step, samples are either late or part of a burst
_BURST = 0.4  # periods; the steps inside a burst are shorter
_PATIENCE = 3  # samples to wait for a late one
_STRAY = 16  # a sample that this many later arrivals precede has a wrong stamp
_stamp = itemgetter(0)


def one_by_one(t_ns: Array, values: Array) -> list[Stamped]:
    return list(zip(t_ns.tolist(), values.tolist(), strict=True))


def together(samples: list[Stamped]) -> tuple[Array, Array]:
    return np.array([t_ns for t_ns, _ in samples], np.int64), np.array([row for _, row in samples]).reshape(-1, 6)


class StampRepair:
    """Releases samples with rising stamps. An even stream passes with no delay once its period is known."""

    def __init__(self) -> None:
        self.period_ns = self.first_period_ns = 0.0  # 0 until measured
        self.reordered = self.repeated = self.misplaced = self.respaced = 0
        self.longest_burst = 0
        self._held: list[Stamped] = []  # sorted
        self._recent_ns: list[int] = []  # released stamps, since the period was last measured
        self._overtaken = 0

    def push(self, t_ns: Array, values: Array, ended: bool) -> tuple[Array, Array]:
        if (count := self._pass(t_ns.tolist())) == len(t_ns) and not ended:
            return t_ns, values
        released = one_by_one(t_ns[:count], values[:count])
        for sample in one_by_one(t_ns[count:], values[count:]):
            if self._pass(sample[:1]):
                released.append(sample)
                continue
            self._hold(sample)
            if self.period_ns or len(self._held) >= _FIRST_BLOCK:
                released += self._release(waiting=True)
        return together(released + self._release(waiting=False) if ended else released)

    def _pass(self, stamps_ns: Sequence[int]) -> int:
        """Release the first stamps for as long as they simply go on, and count them."""
        if self._held or not (recent := self._recent_ns):
            return 0
        for count, t_ns in enumerate(stamps_ns):
            if not 0 < t_ns - recent[-1] < _HOLE * self.period_ns:
                return count
            recent.append(t_ns)
            if len(recent) >= _BLOCK:
                self._measure()
        return len(stamps_ns)

    def _measure(self) -> None:
        self.period_ns = _period_ns(self._recent_ns)
        del self._recent_ns[:-_FIRST_BLOCK]

    def _hold(self, sample: Stamped) -> None:
        t_ns, held, recent = sample[0], self._held, self._recent_ns
        if recent and t_ns <= recent[-1]:
            if recent[bisect_left(recent, t_ns)] == t_ns:
                self.repeated += 1
            else:
                self.misplaced += 1
        elif not held or t_ns > held[-1][0]:
            held.append(sample)
            self._overtaken = 0
        elif sample in held:
            self.repeated += 1
        elif len(held) > _STRAY and t_ns < held[-_STRAY][0]:
            self.misplaced += 1
        else:
            self.reordered += t_ns < held[-1][0]
            self._overtaken += t_ns < held[-1][0]
            held.insert(bisect_right(held, t_ns, key=_stamp), sample)
            if self._overtaken == _STRAY:
                held.pop()
                self.reordered -= _STRAY
                self.misplaced += 1
                self._overtaken = 0

    def _release(self, waiting: bool) -> list[Stamped]:
        held, recent = self._held, self._recent_ns
        if held and not self.period_ns:
            self.period_ns = self.first_period_ns = _period_ns([t_ns for t_ns, _ in held])
        released: list[Stamped] = []
        while held:
            group = self._take_next(waiting)
            if not group:
                break
            for sample in group:
                if recent and sample[0] <= recent[-1]:
                    self.repeated += 1
                else:
                    released.append(sample)
                    recent.append(sample[0])
        if len(recent) >= _BLOCK:
            self._measure()
        return released

    def _take_next(self, waiting: bool) -> list[Stamped]:
        """Remove and return the oldest sample or burst, or nothing if later arrivals may still change it."""
        held, period_ns = self._held, self.period_ns
        last_ns = self._recent_ns[-1] if self._recent_ns else None
        if last_ns is not None and held[0][0] - last_ns < _HOLE * period_ns:
            return [held.pop(0)]
        count = 1
        while count < len(held) and held[count][0] - held[count - 1][0] < _BURST * period_ns:
            count += 1
        if waiting and len(held) <= max(count, _PATIENCE) and count < _BLOCK:
            return []
        group = held[:count]
        del held[:count]
        if count == 1 or (last_ns is None and count == 2):  # two close samples alone are no sign of a burst
            return group
        end_ns = group[-1][0]
        follows_on = last_ns is not None and end_ns - last_ns < _HOLE * count * period_ns
        step_ns = (end_ns - last_ns) / count if last_ns is not None and follows_on else period_ns
        self.respaced += count
        self.longest_burst = max(self.longest_burst, count)
        return [(end_ns - round((count - 1 - k) * step_ns), values) for k, (_, values) in enumerate(group)]


def _period_ns(t_ns: list[int]) -> float:
    """Return the mean step, leaving out gaps. The long steps between bursts recur, so they stay in."""
    steps = sorted(map(sub, t_ns[1:], t_ns))
    if len(steps) < 3:
        return float(max([1, *steps]))
    count = bisect_right(steps, 3 * (steps[-3] or steps[-1]))
    return max(1.0, sum(steps[:count]) / count)
