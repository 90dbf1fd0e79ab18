"""The frames in a bag's image messages: raw, compressed one by one, or packets of an H.264 or H.265 stream."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.files.limits import MAX_IMAGE_PIXELS, check_image_size
from ct_sfm_ros.inputs.images import BitDepth, decode_compressed, decode_image
from ct_sfm_ros.sensors import Frame

Picture = tuple[int, Callable[[], Frame]]  # the number of its message, and what makes its frame or raises InputError

_MAX_B_FRAMES = 16
_CODECS = {"h264": r"264|avc", "hevc": r"265|hevc"}  # a message may name the encoder, such as libx264 or hevc_nvenc


def stamp_ns(message: Any) -> int:
    stamp = message.header.stamp if hasattr(message, "header") else message.timestamp
    return int(stamp.sec) * 10**9 + int(stamp.nanosec)


def frame_name(message: Any) -> str:
    return str(getattr(message, "header", message).frame_id)


def format_of(message: Any) -> str:
    return str(message.format if hasattr(message, "format") else message.encoding)


def pictures(messages: Iterator[Any]) -> Iterator[Picture]:
    """A stream's pictures come in the order of display, and those that cannot be decoded never come."""
    if (first := next(messages, None)) is None:
        return
    messages, depth = chain([first], messages), BitDepth()
    if codec := _codec(first):
        yield from _decoded(messages, codec)
    else:
        yield from ((number, partial(_frame, message, depth)) for number, message in enumerate(messages))


def display_order(first: Any, stamps_ns: Array) -> Array:
    """Return the messages' numbers as they are shown. An encoder sends B-frames late, which is no fault."""
    stored, shown = np.arange(len(stamps_ns)), np.argsort(stamps_ns, kind="stable")
    return shown if _codec(first) and abs(shown - stored).max() <= _MAX_B_FRAMES else stored


def _codec(message: Any) -> str | None:
    return next((name for name, words in _CODECS.items() if re.search(words, format_of(message).lower())), None)


def _frame(message: Any, depth: BitDepth) -> Frame:
    if not hasattr(message, "step"):
        return decode_compressed(format_of(message), message.data, stamp_ns(message), depth)
    layout = message.encoding, message.width, message.height, message.step, message.is_bigendian
    return decode_image(*layout, message.data, stamp_ns(message), depth)


def _decoded(messages: Iterator[Any], codec: str) -> Iterator[Picture]:
    import av

    from ct_sfm_ros.inputs.video import to_frame

    decoder: Any = av.CodecContext.create(codec, "r")
    decoder.thread_count, decoder.options = 1, {"max_pixels": str(MAX_IMAGE_PIXELS)}
    stamps_ns: list[int] = []
    has_begun = False  # a recording may start between keyframes, and what comes before the first is grey mush
    for message in chain(messages, [None]):
        packet, decoded = None, []
        if message is not None:
            packet = av.Packet(bytes(message.data) or b"\0")  # an empty one would end the stream
            packet.pts = len(stamps_ns)
            stamps_ns.append(stamp_ns(message))
        with suppress(av.FFmpegError):
            decoded = decoder.decode(packet)
        for picture in decoded:
            has_begun |= picture.key_frame
            if has_begun and picture.pts is not None:
                check_image_size(picture.width, picture.height, f"The {codec} stream")
                yield picture.pts, partial(to_frame, picture, stamps_ns[picture.pts])
