"""One set of track ids for all cameras, in which two tracks of one point share theirs."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import is_among
from ct_sfm_ros.sensors import Calibration, Tracks
from ct_sfm_ros.stereo.matching import NO_MATCHES, Eye, Matches, match
from ct_sfm_ros.stereo.pair import Pair

_SAME_VIEW_NS = 200_000_000
_ID_BITS = 28  # for each camera's own, which leaves room for 16 cameras


class Linker:
    def __init__(self, max_size_px: int) -> None:
        self.eyes: dict[int, Eye] = defaultdict(Eye)
        self._max_size_px = max_size_px
        self._links: dict[int, Matches] = defaultdict(lambda: NO_MATCHES)

    def see(self, together: Sequence[Tracks]) -> list[Tracks]:
        """Take the frames of an instant. Return them with ids that no other camera has."""
        frames = [replace(f, ids=f.ids | np.uint32(f.camera << _ID_BITS)) if f.camera else f for f in together]
        for frame in frames:
            self.eyes[frame.camera].add(frame)
        return frames

    def matches(self, first: int, second: int, pair: Pair, is_trusted: bool = False) -> Matches:
        return match(self.eyes[first], self.eyes[second], pair, self._max_size_px, is_trusted)

    def link(self, frame: Tracks, cameras: Sequence[Calibration]) -> Tracks:
        """Give a frame that has been seen the ids of its partner's tracks."""
        if frame.is_rough:
            return frame
        own = cameras[frame.camera]
        if own.partner is not None and frame.looks is not None and (pair := Pair.of(cameras[own.partner], own)):
            new, old = self.matches(own.partner, frame.camera, pair, is_trusted=True), self._links[frame.camera]
            is_renewed = is_among(old.second_ids, new.second_ids) | is_among(old.first_ids, new.first_ids)
            self._links[frame.camera] = new + old[is_among(old.second_ids, frame.ids) & ~is_renewed]
        if own.partner is None:
            return frame if frame.looks is None else replace(frame, looks=None)
        links, ids, uv_px = self._links[frame.camera], frame.ids.copy(), frame.uv_px.copy()
        _, rows, linked = np.intersect1d(ids, links.second_ids, assume_unique=True, return_indices=True)
        ids[rows], uv_px[rows] = links.first_ids[linked], uv_px[rows] + links.shift_px[linked]
        theirs = self.eyes[own.partner].frames[-1:]
        is_seen = any(
            abs(each.stamp_ns - frame.stamp_ns) < _SAME_VIEW_NS and 2 * len(each) > len(frame) for each in theirs
        )
        picture = None if is_seen else frame.picture  # the map needs one picture of a view
        return replace(replace(frame, ids=ids, uv_px=uv_px)[np.argsort(ids)], picture=picture)
