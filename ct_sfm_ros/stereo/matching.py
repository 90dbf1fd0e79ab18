"""Which features of two cameras look the same."""

from dataclasses import dataclass, replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.frontend import looks
from ct_sfm_ros.frontend.pyramid import shrink_factor
from ct_sfm_ros.sensors import Tracks
from ct_sfm_ros.stereo.pair import Pair, near

_ALIKE = 0.88
_DISTINCT = 0.5  # what the best lacks of a perfect correlation, over what the next one lacks
_SAME_TIME_NS = 1_000_000


@dataclass(frozen=True)
class Matches:
    """One row for each point that both cameras follow."""

    first_ids: Array
    second_ids: Array
    first_px: Array
    second_px: Array  # of the first camera's point
    shift_px: Array  # to there from the second camera's own

    def __len__(self) -> int:
        return len(self.first_ids)

    def __getitem__(self, rows: Array) -> "Matches":
        return Matches(*(column[rows] for column in vars(self).values()))

    def __add__(self, other: "Matches") -> "Matches":
        return Matches(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


NO_MATCHES = Matches(*np.empty((2, 0), np.uint32), *np.empty((3, 0, 2)))


class Eye:
    """One camera's last two frames, and the newest that came with looks."""

    def __init__(self) -> None:
        self.frames: list[Tracks] = []
        self.looked: Tracks | None = None

    def add(self, frame: Tracks) -> None:
        self.frames = [*self.frames[-1:], frame]
        self.looked = self.looked if frame.looks is None else frame

    def at(self, stamp_ns: int) -> Tracks | None:
        """Return the features that have looks, where they are at a time near that of the last frames."""
        if self.looked is None or self.looked.looks is None:
            return None
        now, before = self.frames[-1], self.frames[0]
        if abs(stamp_ns - now.stamp_ns) > _SAME_TIME_NS:
            if not 0 < abs(stamp_ns - now.stamp_ns) <= now.stamp_ns - before.stamp_ns:
                return None
            _, rows, then = np.intersect1d(now.ids, before.ids, assume_unique=True, return_indices=True)
            share = (stamp_ns - now.stamp_ns) / (now.stamp_ns - before.stamp_ns)
            now = replace(now[rows], uv_px=now.uv_px[rows] + share * (now.uv_px[rows] - before.uv_px[then]))
        _, rows, looked = np.intersect1d(now.ids, self.looked.ids, assume_unique=True, return_indices=True)
        return replace(now[rows], looks=self.looked.looks[looked])


def match(first: Eye, second: Eye, pair: Pair, max_size_px: int, is_trusted: bool) -> Matches:
    """Match along the epipolar curves of a trusted pair, and all round in one that is yet to be checked."""
    stamp_ns = min((eye.frames[-1].stamp_ns for eye in (first, second) if eye.frames), default=0)
    a, b = first.at(stamp_ns), second.at(stamp_ns)
    if a is None or b is None or a.looks is None or b.looks is None or not (len(a) and len(b)):
        return NO_MATCHES
    factor = shrink_factor((pair.second.height, pair.second.width), max_size_px)
    rays_a, rays_b = pair.rays(a.uv_px, b.uv_px)
    is_possible = near(rays_a[:, None], rays_b)
    if is_trusted:
        reach_rad = pair.tolerance_rad + looks.REACH_PX * factor / pair.second.fx
        off_rad, parallax_rad = pair.split_rad(rays_a[:, None], rays_b)
        is_possible &= (np.abs(off_rad) < reach_rad) & (parallax_rad > -reach_rad)
    rows = np.argwhere(is_possible)
    correlation, shift_px = looks.compare(a.looks, b.looks, rows)
    chosen = _distinct(rows, correlation, is_possible.shape)
    (in_a, in_b), shift_px = rows[chosen].T, factor * shift_px[chosen]
    found = Matches(a.ids[in_a], b.ids[in_b], a.uv_px[in_a], b.uv_px[in_b] + shift_px, shift_px)
    return found[pair.fit(*pair.rays(found.first_px, found.second_px))] if is_trusted else found


def _distinct(rows: Array, correlation: Array, shape: tuple[int, ...]) -> Array:
    """Tell which candidates are alike, and clearly more so than any other of either feature."""
    lack = np.ones((shape[0] + 1, shape[1] + 1))
    lack[rows[:, 0], rows[:, 1]] = 1.0 - correlation
    of_first, of_second = np.partition(lack, 1, axis=1)[rows[:, 0], 1], np.partition(lack, 1, axis=0)[1, rows[:, 1]]
    return (correlation > _ALIKE) & (1.0 - correlation < _DISTINCT * np.minimum(of_first, of_second))
