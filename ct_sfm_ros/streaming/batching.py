"""When a batch of IMU samples is sent. Waking costs more than the work, so it is once for each image that needs one."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable

PROMPT_S = 0.02  # the longest that samples wait while TF or the samples themselves are read
_LAZY_S = 0.05
_PROMPT_FOR_S = 2.5  # after each request, which is repeated every second
_RETRY_S = 0.001
_MARGINS_S, _LATER_S, _SOONER_S = (-0.0004, 0.002), 0.0004, 0.00008  # so that one look in six comes too early
_WORTH_SENDING = 0.75  # of the longest wait, for a process that is awake anyway
_JITTER_NS, _SLACK_NS = 2_000_000, 200_000
_IMAGES_AHEAD, _MOST_TIMES = 30, 1000


class Forecast:
    """A camera's requests for samples. The longer it has been steady, the more images it asks for at once."""

    def __init__(self, send: Callable[[list[int]], None]) -> None:
        self._send, self._asked_ns = send, list[int]()
        self._last_ns, self._step_ns, self._steps = 0, 0.0, 0

    @property
    def next_ns(self) -> int | None:
        """What has been asked for the image that is yet to come."""
        return next((t_ns for t_ns in self._asked_ns if t_ns >= self._last_ns + _JITTER_NS), None)

    def add(self, needed_ns: int, reached_ns: int) -> None:
        """Take the IMU's time that the next image needs, and how far the samples have come."""
        surprise_ns, self._last_ns = needed_ns - self._last_ns - self._step_ns, needed_ns
        self._steps = min(self._steps + 1, 10 * _IMAGES_AHEAD) if abs(surprise_ns) < _JITTER_NS else 1
        self._step_ns += surprise_ns / self._steps
        del self._asked_ns[: bisect_left(self._asked_ns, needed_ns)]
        if self._asked_ns and self._asked_ns[0] - needed_ns < _JITTER_NS:
            return
        later_ns = [needed_ns + round(k * self._step_ns) + _SLACK_NS for k in range(1, min(self._steps, _IMAGES_AHEAD))]
        self._asked_ns = [needed_ns] * (reached_ns < needed_ns) + later_ns
        if self._asked_ns:
            self._send(self._asked_ns.copy())


class Batching:
    """The sender's side. Seconds are the machine's, and nanoseconds the IMU's."""

    def __init__(self, lacking_ns: Callable[[int, int], float]) -> None:
        """`lacking_ns` tells how much input must follow the newest stamp, for the output to reach a time."""
        self.due_s = self._prompt_until_s = self._looked_s = self._heard_s = self._sent_s = -math.inf
        self._lacking_ns, self._wanted_ns = lacking_ns, list[int]()
        self._newest_ns, self._sent_newest_ns, self._speed, self._margin_s = 0, 0, 1, 0.0

    def want(self, times_ns: list[int], now_s: float) -> None:
        """Take the times that batches are to reach. With none, all are to be prompt."""
        self._wanted_ns = sorted({*self._wanted_ns, *times_ns})[:_MOST_TIMES]
        self._prompt_until_s = self._prompt_until_s if times_ns else now_s + _PROMPT_FOR_S
        self._plan()

    def is_due(self, now_s: float) -> bool:
        """Tell whether to look for samples."""
        return now_s >= self.due_s or self._is_old(now_s)

    def is_ready(self, newest_ns: int | None, now_s: float) -> bool:
        """Take the stamp of the newest sample that a look has found, and tell whether to send now."""
        self._looked_s = now_s
        if newest_ns is not None:
            self._newest_ns, self._heard_s = newest_ns, now_s
        if (ahead_s := self._ahead_s()) < PROMPT_S / 4:
            margin_s = self._margin_s + (_LATER_S if ahead_s > 0.0 else -_SOONER_S)
            self._margin_s = min(max(margin_s, _MARGINS_S[0]), _MARGINS_S[1])
        self._plan()
        return ahead_s <= 0.0 or self._is_old(now_s)

    def sent(self, until_ns: int | None) -> None:
        if self._newest_ns != self._sent_newest_ns:  # a bag may be played fast
            elapsed_s = max(self._looked_s - self._sent_s, PROMPT_S / 4)
            self._speed = max(round(1e-9 * (self._newest_ns - self._sent_newest_ns) / elapsed_s), 1)
        self._sent_s, self._sent_newest_ns = self._looked_s, self._newest_ns
        if until_ns is not None:
            del self._wanted_ns[: bisect_right(self._wanted_ns, until_ns)]
        self._plan()

    def _plan(self) -> None:
        is_flowing = self._looked_s - self._heard_s < PROMPT_S
        wait_s = max(self._ahead_s() + self._margin_s, _RETRY_S if is_flowing else PROMPT_S)
        self.due_s = min(self._looked_s + wait_s, self._sent_s + self._longest_s())

    def _ahead_s(self) -> float:
        """Return how long after the last look the next wanted samples should come."""
        lacking_ns = self._lacking_ns(self._newest_ns, self._wanted_ns[0]) if self._wanted_ns else math.inf
        return 1e-9 * lacking_ns / self._speed

    def _is_old(self, now_s: float) -> bool:
        return now_s >= self._sent_s + _WORTH_SENDING * self._longest_s()

    def _longest_s(self) -> float:
        return PROMPT_S if self._looked_s < self._prompt_until_s else max(_LAZY_S / self._speed, PROMPT_S)
