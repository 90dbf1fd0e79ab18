"""Tells a bag that starts again from a stray stamp or size, and bounds a queue of frames."""

import time
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from itertools import count, pairwise
from typing import Any, Generic, TypeVar

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.sensors import ImuSamples

Item = TypeVar("Item")

_JUMP_NS = 1_000_000_000
_PROOF = 3  # messages in a row that make a jump real
_FOLLOW_NS = 3_000_000_000  # how far one stream may run on after another has started again


class Stream(Generic[Item]):
    """One topic's messages, less those whose stamps make no sense. `restart` is told when time has jumped back."""

    def __init__(self, restart: Callable[[str], None], ordered: bool = True) -> None:
        self.last_ns: int | None = None
        self.first_ns = self.strays = 0
        self.leaps, self.arrival_s = 0, 0.0  # how often the stamps have jumped, and when the last message came
        self.partners: list[Stream[Any]] = []  # which will jump back when this one does
        self._restart, self._ordered = restart, ordered
        self._held: list[tuple[int, Item]] = []
        self._pause_ns = 0.0  # before those that are held
        self._stale_until_ns: int | None = None

    def admit(self, stamped: list[tuple[int, Item]]) -> list[Item]:
        admitted: list[Item] = []
        for t_ns, item in stamped:
            last_ns = t_ns - 1 if self.last_ns is None else self.last_ns
            is_far = abs(t_ns - last_ns) > _JUMP_NS
            if self._held and not (is_far and (t_ns < last_ns) == (self._held[0][0] < last_ns)):
                self.strays += len(self._held)
                self._held = []
            if not self._held:
                self._pause_ns = (time.monotonic() - self.arrival_s) * 1e9
            self._held.append((t_ns, item))
            self.arrival_s = time.monotonic()
            if is_far and len(self._held) < _PROOF:
                continue
            self.leaps += is_far and not 0 < self._held[0][0] - last_ns < self._pause_ns + _JUMP_NS
            if is_far and t_ns < last_ns:
                admitted = []
                self._start_again((last_ns - self._held[0][0]) * 1e-9)
            admitted += self._release()
        return admitted

    def passes(self, stamps_ns: list[int]) -> bool:
        """Admit a batch whole, if it simply goes on from the last."""
        if self.last_ns is None or self._held or self._stale_until_ns is not None or not stamps_ns:
            return False
        if not all(0 < later - earlier <= _JUMP_NS for earlier, later in pairwise([self.last_ns, *stamps_ns])):
            return False
        self.last_ns, self.arrival_s = stamps_ns[-1], time.monotonic()
        return True

    def _start_again(self, jump_back_s: float) -> None:
        is_first = self._stale_until_ns is None
        self.last_ns = self._stale_until_ns = None
        if is_first:
            for partner in self.partners:
                is_ahead = not partner.partners and (partner.last_ns or 0) - partner.first_ns < _JUMP_NS
                if partner.last_ns is not None and not is_ahead:  # as one may be that tells no other of its jump
                    partner._stale_until_ns = partner.last_ns + _FOLLOW_NS
            self._restart(f"Time jumped back by {jump_back_s:.1f} s, as when a bag loops. Starting afresh.")

    def _release(self) -> list[Item]:
        released = []
        for t_ns, item in self._held:
            if self.last_ns is None:
                self.first_ns = self.last_ns = t_ns
            elif t_ns > self.last_ns:
                self.last_ns = t_ns
            elif self._ordered:
                self.strays += 1
                continue
            if self._stale_until_ns is None or t_ns > self._stale_until_ns:
                self._stale_until_ns = None
                released.append(item)
        self._held = []
        return released


class Streams:
    """A camera's stream and an IMU's. Whichever jumps back first announces it for both."""

    def __init__(self, restart: Callable[[str], None], ordered: bool = True) -> None:
        self.frames: Stream[Any] = Stream(restart)
        self.imu: Stream[ImuSamples] = Stream(restart, ordered)
        self.frames.partners, self.imu.partners = [self.imu], [self.frames]
        self.further: dict[int, Stream[Any]] = {}  # a jump of another camera's clock alone starts nothing afresh

    def admit_frame(self, stamp_ns: int, frame: Item, camera: int = 0) -> list[Item]:
        if camera and camera not in self.further:
            self.further[camera] = Stream(lambda _: None)
            self.frames.partners.append(self.further[camera])
            self.imu.partners.append(self.further[camera])
        return self.further.get(camera, self.frames).admit([(stamp_ns, frame)])

    def admit_imu(self, imu: ImuSamples) -> ImuSamples:
        if self.imu.passes(imu.t_ns.tolist()):
            return imu
        return ImuSamples.concatenate(self.imu.admit([(t, imu[k : k + 1]) for k, t in enumerate(imu.t_ns.tolist())]))


class SizeChange:
    """Tells images that have changed their size from a stray one."""

    def __init__(self) -> None:
        self._others: list[tuple[int, int]] = []

    def is_real(self, known: tuple[int, int], size: tuple[int, int]) -> bool:
        """Tell whether a new size has lasted. Raises InputError for an image of one that has not yet."""
        self._others = [] if size == known else [*self._others[1 - _PROOF :], size]
        if self._others and self._others != [size] * _PROOF:
            raise InputError(f"An image is {size[0]}x{size[1]} among others of {known[0]}x{known[1]}. Keep one size.")
        return bool(self._others)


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

    def take(self, is_minor: Callable[[Item], bool] = lambda _: False) -> Item:
        """Skipping goes on past minor frames, since it might otherwise fall in step with them and leave no other."""
        if skipped := (len(self._frames) - 1) // self._patience:
            skipped = next((k for k in range(skipped, len(self._frames)) if not is_minor(self._frames[k])), skipped)
        for _ in range(skipped):
            self._frames.popleft()
        self.dropped += skipped
        return self._frames.popleft()

    def keep_newest(self, kept: int) -> None:
        """Forget the others, without counting them as dropped."""
        while len(self._frames) > kept:
            self._frames.popleft()


class RigQueue(Generic[Item]):
    """A FrameQueue for each camera, so that each loses its share and none all. Frames leave in the order of arrival."""

    def __init__(self, patience: int) -> None:
        self._queues: dict[int, FrameQueue[tuple[int, Item]]] = defaultdict(lambda: FrameQueue(patience))
        self._arrivals = count()

    def __len__(self) -> int:
        return sum(map(len, self._queues.values()))

    @property
    def dropped(self) -> int:
        return sum(queue.dropped for queue in self._queues.values())

    def put(self, frame: Item, camera: int) -> None:
        self._queues[camera].put((next(self._arrivals), frame))

    def take(self, is_minor: Callable[[Item], bool] = lambda _: False) -> Item:
        earliest = min(filter(None, self._queues.values()), key=lambda queue: queue.peek()[0])
        return earliest.take(lambda entry: is_minor(entry[1]))[1]

    def start_with_newest(self, kept: int) -> None:
        """Forget each camera's other frames, and what was dropped so far."""
        for queue in self._queues.values():
            queue.keep_newest(kept)
            queue.dropped = 0


def interleaved(batches: Sequence[Sequence[Item]]) -> list[Item]:
    """Merge what several streams have sent over the same time, whatever their clocks."""
    places = [((k + 1) / len(batch), item) for batch in batches for k, item in enumerate(batch)]
    return [item for _, item in sorted(places, key=lambda place: place[0])]
