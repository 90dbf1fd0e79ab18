"""The frames of several cameras as one sequence, in which each carries the others' newest. All are on one clock."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from ct_sfm_ros.results import TOGETHER_NS
from ct_sfm_ros.sensors import Tracks

_STALE_NS = 250_000_000


class Instants:
    def __init__(self) -> None:
        self._newest: dict[int, Tracks] = {}

    def fold(self, together: Sequence[Tracks]) -> Tracks:
        """Take the frames of the next instant. The latest leads. A rough frame comes after its camera's exact one."""
        self._newest |= {frame.camera: frame for frame in together if not frame.is_rough}
        lead = max(together, key=lambda frame: (frame.stamp_ns, -frame.camera))
        views = *self._newest.values(), *(frame for frame in together if frame.is_rough)
        others = [f for f in views if f.camera != lead.camera and 0 <= lead.stamp_ns - f.stamp_ns < _STALE_NS]
        return replace(lead, others=tuple(others)) if others else lead


def without_rough(frame: Tracks) -> Tracks:
    return replace(frame, others=tuple(view for view in frame.others if not view.is_rough)) if frame.others else frame


def grouped(frames: Iterable[Tracks]) -> Iterator[list[Tracks]]:
    """Yield the frames of each instant, in the order of time."""
    together: list[Tracks] = []
    for frame in sorted(frames, key=lambda frame: frame.stamp_ns):
        is_again = any(each.camera == frame.camera for each in together)
        if is_again or (together and frame.stamp_ns - together[0].stamp_ns >= TOGETHER_NS):
            yield together
            together = []
        together.append(frame)
    yield from [together] * bool(together)


def folded(frames: Iterable[Tracks]) -> list[Tracks]:
    return [*map(Instants().fold, grouped(frames))]


def new_views(frame: Tracks, last: Tracks | None = None) -> list[Tracks]:
    """Return those that are later than the last keyframe, or else those of the frame's own instant, oldest first."""
    if not frame.others:
        return [frame]
    since_ns = frame.stamp_ns - TOGETHER_NS if last is None else last.stamp_ns
    views = (replace(frame, others=()), *(view for view in frame.others if view.stamp_ns > since_ns))
    return sorted(views, key=lambda view: (view.stamp_ns, view.camera))


def unfolded(frames: Sequence[Tracks]) -> list[Tracks]:
    return [view for frame, last in zip(frames, [None, *frames], strict=False) for view in new_views(frame, last)]
