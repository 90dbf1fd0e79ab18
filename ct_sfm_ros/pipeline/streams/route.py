"""The route and the landmarks of a run of any length, in bounded memory."""

from typing import Any

import numpy as np

from ct_sfm_ros.results import Cloud

MAX_PATH_POSES = 1000
MAX_LANDMARKS = 20_000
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


def merged(older: Cloud, window: Cloud) -> Cloud:
    """Return the newest landmarks of a map, with those of the window brought up to date."""
    kept = ~np.isin(older.ids, window.ids)
    columns = (older.xyz_m, window.xyz_m), (older.rgb, window.rgb), (older.ids, window.ids)
    return Cloud(*(np.concatenate([old[kept], new])[-MAX_LANDMARKS:] for old, new in columns))
