"""The frames of a stream's cameras, which come in any order, waiting for their turn."""

from collections import defaultdict, deque
from collections.abc import Callable, Collection

from ct_sfm_ros.results import TOGETHER_NS
from ct_sfm_ros.sensors import Tracks

_PATIENCE_NS = 500_000_000  # for a camera, before the others go on without it


class FrameQueue:
    def __init__(self, on_one_clock: Callable[[Tracks], int]) -> None:
        self._stamp_ns = on_one_clock
        self._frames: dict[int, deque[Tracks]] = defaultdict(deque)
        self._silent: set[int] = set()
        self.newest_ns: dict[int, int] = {}  # each camera's, as it came

    def __len__(self) -> int:
        return sum(map(len, self._frames.values()))

    def add(self, frame: Tracks) -> None:
        if frame.stamp_ns > self.newest_ns.get(frame.camera, frame.stamp_ns - 1):
            self.newest_ns[frame.camera] = frame.stamp_ns
            self._frames[frame.camera].append(frame)
            self._silent.discard(frame.camera)

    def next(self) -> list[Tracks]:
        """Return the earliest instant's frames."""
        heads = [(self._stamp_ns(frames[0]), frames[0]) for _, frames in sorted(self._frames.items()) if frames]
        first_ns = min((stamp_ns for stamp_ns, _ in heads), default=0)
        return [frame for stamp_ns, frame in heads if stamp_ns - first_ns < TOGETHER_NS]

    def behind_ns(self, frame: Tracks) -> int:
        """Return how long a queue of its own camera waits behind a frame."""
        return self.newest_ns[frame.camera] - frame.stamp_ns

    def lacking(self, cameras: Collection[int]) -> set[int]:
        """Return those that may yet send an earlier frame than the next."""
        return {k for k in cameras if not self._frames[k]} - self._silent

    def may_go(self, together: list[Tracks], cameras: Collection[int]) -> bool:
        if (lacking := self.lacking(cameras)) and self.behind_ns(together[0]) < _PATIENCE_NS:
            return False
        self._silent |= lacking
        return True

    def remove(self, together: list[Tracks]) -> None:
        for frame in together:
            self._frames[frame.camera].popleft()
