"""A GoPro splits a long recording into files, each with a clock that starts at 0."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs.stamps import typical_step
from ct_sfm_ros.inputs.video import Video
from ct_sfm_ros.sensors import Frame

# From the HERO6 on: GX010042, GX020042. Before it: GOPR0042, GP010042.
_NAME = re.compile(r"(?:GOPR|G([HXP])(\d\d))(\d{4})\.MP4", re.IGNORECASE)


def chapters_of(path: Path, candidates: Iterable[Path]) -> list[Path]:
    """Return the files that belong to the same recording as `path`, itself included, in order."""
    own = _parse(path)
    if own is None:
        return [path]
    chapters = {own[1]: path}
    for candidate in candidates:
        if (other := _parse(candidate)) and other[0] == own[0]:
            chapters.setdefault(other[1], candidate)
    return [chapters[index] for index in sorted(chapters)]


def check_complete(chapters: Sequence[Path]) -> None:
    for before, after in pairwise(chapters):
        first, second = _parse(before), _parse(after)
        if first and second and second[1] != first[1] + 1:
            missing = f"{after.name[:2]}{first[1] + 1:02d}{after.name[4:]}"
            raise InputError(
                f"{after.with_name(missing)} is missing between {before.name} and {after.name}. "
                "Copy it from the camera, or give one chapter."
            )


def join(videos: Sequence[Video]) -> Video:
    """Return the chapters as one video, on the clock of the first."""
    first = videos[0]
    stamps_ns, payloads, offsets_ns = [], [], [0]
    for video in videos:
        if video.footage.size != first.footage.size:
            raise InputError(f"{video.path} has another image size than {first.path}. Give one recording's chapters.")
        own_ns, offset_s = video.footage.stamps_ns, offsets_ns[-1] / 1e9
        stamps_ns.append(own_ns + offsets_ns[-1])
        payloads += [replace(payload, start_s=(payload.start_s or 0.0) + offset_s) for payload in video.payloads]
        offsets_ns.append(int(stamps_ns[-1][-1]) + round(typical_step(own_ns)))
    starts = np.cumsum([0, *map(len, stamps_ns)])

    def read(indices: Array) -> Iterator[Frame | None]:
        for video, (start, end), offset_ns in zip(videos, pairwise(starts), offsets_ns, strict=False):
            for frame in video.footage.read(indices[(start <= indices) & (indices < end)] - start):
                yield frame and replace(frame, stamp_ns=frame.stamp_ns + offset_ns)

    return Video(first.path, replace(first.footage, stamps_ns=np.concatenate(stamps_ns), read=read), payloads)


def _parse(path: Path) -> tuple[str, int] | None:
    """Return what names the recording, and the chapter's number."""
    name = _NAME.fullmatch(path.name)
    return None if name is None else (f"{(name[1] or 'P').upper()}{name[3]}", int(name[2] or 0))
