"""Putting one camera's images in order, and cutting apart those that hold two cameras side by side."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_FRAME_RATE_HZ
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.inputs.images import half_of
from ct_sfm_ros.inputs.jumps import without_jumps
from ct_sfm_ros.inputs.stamps import rate_hz, time_order
from ct_sfm_ros.inputs.stored import Footage
from ct_sfm_ros.sensors import Frame

_FIRST_IMAGES = 600  # twice the longest usual wait for a stream's first keyframe


def no_footage(origin: str, size: tuple[int, int]) -> Footage:
    return Footage(origin, "", size, np.empty(0, np.int64), lambda rows: iter(()))


def half(footage: Footage, side: int) -> Footage:
    """Return the left (0) or right (1) camera of side-by-side images."""

    def read(rows: Array) -> Iterator[Frame | None]:
        return (frame and half_of(frame, side) for frame in footage.read(rows))

    origin = f"{footage.origin}, {('left', 'right')[side]} half"
    return replace(footage, origin=origin, size=(footage.size[0] // 2, footage.size[1]), read=read)


def unwrapped(footage: Footage, findings: list[Finding]) -> Footage:
    stamps_ns = without_jumps(footage.stamps_ns, footage.origin, findings)

    def read(rows: Array) -> Iterator[Frame | None]:
        for frame, stamp_ns in zip(footage.read(rows), stamps_ns[rows].tolist(), strict=True):
            yield frame and replace(frame, stamp_ns=stamp_ns)

    return footage if stamps_ns is footage.stamps_ns else replace(footage, stamps_ns=stamps_ns, read=read)


def frame_order(footage: Footage, findings: list[Finding]) -> Array:
    order = time_order(footage.stamps_ns, None, footage.origin, "images", findings)
    rate = rate_hz(footage.stamps_ns[order])
    if len(order) < 2:
        raise InputError(f"{footage.origin} holds only one image. Give a recording of some seconds.")
    if rate > MAX_FRAME_RATE_HZ:
        raise InputError(
            f"{footage.origin}: the stamps give {rate:.0f} images a second, and the limit is {MAX_FRAME_RATE_HZ:.0f}. "
            "They may be in us or ms; write them in ns."
        )
    if next(filter(None, footage.read(order[:_FIRST_IMAGES])), None) is None:
        raise InputError(f"{footage.origin}: its first images cannot be decoded. Copy it again.")
    return order
