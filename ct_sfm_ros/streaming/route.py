"""The route of a run of any length, in bounded memory."""

from typing import Any

MAX_PATH_POSES = 1000
_PATH_STEP_NS = 100_000_000


class Trail:
    """The whole route in a bounded number of poses: when it is full, every other one goes."""

    def __init__(self) -> None:
        self.poses: list[tuple[int, Any]] = []
        self._step_ns = _PATH_STEP_NS

    def add(self, t_ns: int, pose: object) -> None:
        # The newest pose is always the last, and stays only if it is a step from the one before.
        if len(self.poses) > 1 and self.poses[-1][0] - self.poses[-2][0] < self._step_ns:
            self.poses.pop()
        if len(self.poses) == MAX_PATH_POSES:
            self.poses, self._step_ns = self.poses[::2], 2 * self._step_ns
        self.poses.append((t_ns, pose))
