"""Tells a bag that starts again from a stray stamp, and bounds a queue of frames."""

from collections import deque
from typing import Any, Generic, TypeVar

Item = TypeVar("Item")

_JUMP_NS = 1_000_000_000
_PROOF = 3  # messages in a row that make a jump real
_FOLLOW_NS = 3_000_000_000  # how far one stream may run on after another has started again


class Stream(Generic[Item]):
    """One topic's messages, less those whose stamps make no sense."""

    def __init__(self, ordered: bool = True) -> None:
        self.last_ns: int | None = None
        self.strays = 0
        self.jump_back_s = 0.0
        self._ordered = ordered
        self._held: list[tuple[int, Item]] = []
        self._stale_until_ns: int | None = None
        self._partner: Stream[Any] | None = None

    def pair_with(self, other: "Stream[Any]") -> None:
        """Let whichever of two streams jumps back first announce it for both."""
        self._partner, other._partner = other, self

    def admit(self, stamped: list[tuple[int, Item]]) -> tuple[list[Item], bool]:
        """Return the messages to use, and whether all before them must be forgotten."""
        admitted: list[Item] = []
        restarted = False
        for t_ns, item in stamped:
            last_ns = t_ns - 1 if self.last_ns is None else self.last_ns
            is_far = abs(t_ns - last_ns) > _JUMP_NS
            if self._held and not (is_far and (t_ns < last_ns) == (self._held[0][0] < last_ns)):
                self.strays += len(self._held)
                self._held = []
            self._held.append((t_ns, item))
            if is_far and len(self._held) < _PROOF:
                continue
            if is_far and t_ns < last_ns:
                admitted = []
                restarted |= self._start_again((last_ns - self._held[0][0]) * 1e-9)
            admitted += self._release()
        return admitted, restarted

    def _start_again(self, jump_back_s: float) -> bool:
        is_first = self._stale_until_ns is None
        self.last_ns, self._stale_until_ns, self.jump_back_s = None, None, jump_back_s
        partner = self._partner
        if is_first and partner is not None and partner.last_ns is not None:
            partner._stale_until_ns = partner.last_ns + _FOLLOW_NS
        return is_first

    def _release(self) -> list[Item]:
        released = []
        for t_ns, item in self._held:
            if self.last_ns is None or t_ns > self.last_ns:
                self.last_ns = t_ns
            elif self._ordered:
                self.strays += 1
                continue
            if self._stale_until_ns is None or t_ns > self._stale_until_ns:
                self._stale_until_ns = None
                released.append(item)
        self._held = []
        return released

    def restart_message(self) -> str:
        return f"Time jumped back by {self.jump_back_s:.1f} s, as when a bag loops. Starting afresh."


class FrameQueue(Generic[Item]):
    """Frames that wait their turn. The longer the queue, the more are skipped, so that drops are spread evenly."""

    def __init__(self, patience: int) -> None:
        self.dropped = 0
        self._patience = patience
        self._frames: deque[Item] = deque(maxlen=5 * patience)

    def __len__(self) -> int:
        return len(self._frames)

    def put(self, frame: Item) -> None:
        self.dropped += len(self._frames) == self._frames.maxlen
        self._frames.append(frame)

    def peek(self) -> Item:
        return self._frames[0]

    def take(self) -> Item:
        for _ in range((len(self._frames) - 1) // self._patience):
            self._frames.popleft()
            self.dropped += 1
        return self._frames.popleft()

    def keep_newest(self, count: int) -> None:
        """Forget the others, without counting them as dropped."""
        while len(self._frames) > count:
            self._frames.popleft()
