"""The boxes of an MP4 file, for the two things that FFmpeg does not tell: user data, and a missing end."""

import os
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from ct_sfm_ros.files.opening import open_binary

_MAX_BOXES = 100_000  # at one level; a fragmented file has two for each second
_MAX_USER_BOX_BYTES = 1 << 20


def missing_bytes(path: Path) -> int:
    """Return how far the last box of samples reaches past the end of the file; 0 for other containers."""
    with open_binary(path) as file:
        size = file.seek(0, os.SEEK_END)
        return max([0, *(end - size for kind, _, end in _boxes(file, 0, size) if kind in (b"mdat", b"moov"))])


def user_data(path: Path) -> dict[bytes, bytes]:
    """Return the boxes in moov/udta."""
    with open_binary(path) as file:
        spans = [(0, file.seek(0, os.SEEK_END))]
        for parent in (b"moov", b"udta"):
            spans = [(start, end) for span in spans for kind, start, end in _boxes(file, *span) if kind == parent][:4]
        found = {}
        for kind, start, end in (box for span in spans for box in _boxes(file, *span)):
            if kind in (b"GPMF", b"SETT", b"FIRM"):
                file.seek(start)
                found[kind] = file.read(min(end - start, _MAX_USER_BOX_BYTES))
        return found


def _boxes(file: BinaryIO, at: int, end: int) -> Iterator[tuple[bytes, int, int]]:
    """Yield each box's type and the span of its content."""
    end = min(end, file.seek(0, os.SEEK_END))
    for _ in range(_MAX_BOXES):
        if at + 8 > end:
            return
        file.seek(at)
        size, kind, long_size = struct.unpack(">I4sQ", file.read(16).ljust(16, b"\0"))
        header, size = (16, long_size) if size == 1 else (8, size or end - at)
        if size < header:
            return
        yield kind, at + header, at + size
        at += size


@dataclass(frozen=True)
class Payload:
    """About a second of telemetry, and its place in the video if that is known."""

    data: bytes
    start_s: float | None = None
    duration_s: float | None = None
