"""Video files: stamps from the container, and the luma plane straight from the decoder."""

from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import av
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.io.files import first_bytes
from ct_sfm_ros.io.limits import check_image_size
from ct_sfm_ros.io.source import Footage
from ct_sfm_ros.sensors import Frame

_LUMA_FIRST = {"gray", "nv12", "nv21"} | {f"yuv{j}{s}p" for j in ("", "j") for s in (420, 422, 444)}


@contextmanager
def open_container(path: Path) -> Iterator[Any]:
    first_bytes(path, 1)
    try:
        # Local files only: a playlist could otherwise send FFmpeg to the network.
        options = {"protocol_whitelist": "file"}
        with av.open(str(path.resolve()), container_options=options, metadata_errors="replace") as container:
            yield container
    except av.FFmpegError as error:
        raise InputError(
            f"{path} is not a readable video ({error.strerror}). An MP4 that was cut short lacks its index: "
            "copy it from the camera again."
        ) from None


def open_video(path: Path) -> Footage:
    """Read a video's stamps, without decoding it."""
    with open_container(path) as container:
        if not container.streams.video or container.streams.video[0].codec_context is None:
            raise InputError(f"{path} has no video track that can be decoded. Give a video, a bag or a folder.")
        stream = container.streams.video[0]
        size = (stream.codec_context.width, stream.codec_context.height)
        check_image_size(*size, path)
        packets = [(p.pts, p.is_discard) for p in container.demux(stream) if p.size and not p.is_corrupt]
        if len(packets) < _indexed_frames(stream) or not packets:
            raise InputError(
                f"{path} is cut short: it holds {len(packets)} of its {stream.frames} frames. Copy it again, or keep "
                f"what is left with: ffmpeg -i {path.name} -c copy rest{path.suffix}"
            )
        if any(pts is None for pts, _ in packets):
            raise InputError(f"{path} has frames without times. Give the video in a container such as MP4 or MKV.")
        ticks = sorted(pts for pts, hidden in packets if not hidden)
        stamps_ns = np.array([_to_ns(tick, stream.time_base) for tick in ticks], np.int64)
        return Footage(str(path), stream.codec_context.name, size, stamps_ns, partial(_read, path, ticks))


def _indexed_frames(stream: Any) -> int:
    return int(stream.frames)


def _to_ns(tick: int, time_base: Fraction) -> int:
    return round(tick * time_base * 10**9)


def _read(path: Path, ticks: list[int], indices: Array) -> Iterator[Frame | None]:
    with open_container(path) as container:
        stream = container.streams.video[0]
        stream.codec_context.thread_count = 1  # threads cost more CPU in all
        if indices[0] > 0:
            container.seek(ticks[indices[0]], stream=stream)
        pictures = _decode(container, stream)
        picture = next(pictures, None)
        for index in indices:
            while picture is not None and picture.pts < ticks[index]:
                picture = next(pictures, None)
            if picture is None or picture.pts != ticks[index]:
                yield None
            else:
                to_rgb = partial(picture.to_ndarray, format="rgb24")
                yield Frame(_to_ns(picture.pts, stream.time_base), _luma(picture), to_rgb)


def _decode(container: Any, stream: Any) -> Iterator[Any]:
    for packet in container.demux(stream):
        try:
            yield from (picture for picture in packet.decode() if picture.pts is not None)
        except av.InvalidDataError:
            continue  # the caller counts the frames that never come


def _luma(picture: Any) -> Array:
    """Return the stored pixels. A rotation tag is ignored, so rows stay in the order of their exposure."""
    if picture.format.name not in _LUMA_FIRST:
        picture = picture.reformat(format="gray")
    plane = picture.planes[0]
    rows = np.frombuffer(plane, np.uint8, plane.line_size * picture.height).reshape(picture.height, -1)
    return rows[:, : picture.width].copy()  # the decoder predicts later frames from this buffer
