"""Video files: stamps from the container, and the luma plane straight from the decoder."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import av
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_STAMP_NS, check_image_size
from ct_sfm_ros.files.opening import first_bytes
from ct_sfm_ros.inputs.find import seems_video
from ct_sfm_ros.inputs.mp4 import Payload, missing_bytes
from ct_sfm_ros.inputs.stored import Footage
from ct_sfm_ros.sensors import Frame

# Threads cost more CPU in all, so only pictures that take longer to decode than to track get them.
_THREAD_PX, _MOST_THREADS = 1_000_000, 6
_WORTH_SEEKING = 300  # frames; more than most videos have between two keyframes
_REORDER_DEPTH = 16  # frames shown before a keyframe can depend on the group before it
# Cameras write tags that are not UTF-8. From version 19 on, PyAV accepts those and no longer takes this option.
_ANY_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
_LUMA_FIRST = {"gray", "nv12", "nv21"} | {f"yuv{j}{s}p" for j in ("", "j") for s in (420, 422, 444)}


@dataclass(frozen=True)
class Video:
    path: Path
    footage: Footage
    payloads: list[Payload]  # of its GPMF track, if it has one


@contextmanager
def open_container(path: Path) -> Iterator[Any]:
    first_bytes(path, 1)
    try:
        # Local files only: a playlist could otherwise send FFmpeg to the network.
        options = {"protocol_whitelist": "file"}
        with av.open(str(path.resolve()), container_options=options, **_ANY_TAGS) as container:
            yield container
    except av.FFmpegError as error:
        if not seems_video(path):
            raise InputError(
                f"{path} is of no kind that can be read: it starts with {first_bytes(path, 8)!r}. Give a video, a bag, "
                "a folder, a text table or a calibration."
            ) from None
        raise InputError(
            f"{path} is not a readable video ({error.strerror}). An MP4 that was cut short lacks its index: "
            "copy it from the camera again."
        ) from None


def open_video(path: Path) -> Video:
    """Read a video's stamps and its telemetry, without decoding it."""
    with open_container(path) as container:
        stream = _video_stream(container, path)
        if missing := missing_bytes(path):
            raise _cut_short(path, f"its last {missing} bytes are missing")
        size = (stream.codec_context.width, stream.codec_context.height)
        check_image_size(*size, path)
        ticks, payloads = _scan(container, stream, path)
        stamps_ns = np.array([_to_ns(tick, stream.time_base) for tick in ticks], np.int64)
        footage = Footage(str(path), stream.codec_context.name, size, stamps_ns, partial(_read, path, ticks))
        return Video(path, footage, payloads)


def _video_stream(container: Any, path: Path) -> Any:
    if not container.streams.video or container.streams.video[0].codec_context is None:
        raise InputError(f"{path} has no video track that can be decoded. Give a video, a bag or a folder.")
    return container.streams.video[0]


def _scan(container: Any, stream: Any, path: Path) -> tuple[list[int], list[Payload]]:
    ticks, payloads, end_s = [], [], 0.0
    for packet in container.demux():
        is_picture = packet.stream.index == stream.index
        if is_picture and packet.size and packet.pts is None:
            raise InputError(f"{path} has frames without times. Give the video in a container such as MP4 or MKV.")
        if not packet.size or packet.pts is None or packet.time_base is None:
            continue
        start_s, duration_s = (float(tick * packet.time_base) for tick in (packet.pts, packet.duration or 0))
        if abs(start_s) > MAX_STAMP_NS / 1e9:
            continue
        end_s = max(end_s, start_s + duration_s)
        if is_picture and not packet.is_discard:  # an edit list hides frames that others depend on
            ticks.append(packet.pts)
        elif packet.stream.type == "data" and bytes(packet).startswith(b"DEVC"):
            payloads.append(Payload(bytes(packet), start_s, duration_s))
    stated_s = (container.duration or 0) / av.time_base
    if not ticks or (end_s < stated_s - 1.0 and "matroska" in container.format.name):
        raise _cut_short(path, f"it holds {len(ticks)} frames and {end_s:.1f} of its {stated_s:.1f} s")
    return sorted(ticks), payloads


def _cut_short(path: Path, evidence: str) -> InputError:
    return InputError(
        f"{path} is cut short: {evidence}. Copy it again, or keep what is left with: "
        f"ffmpeg -i {path.name} -c copy rest{path.suffix}"
    )


def _to_ns(tick: int, time_base: Fraction) -> int:
    return round(tick * time_base * 10**9)


def _read(path: Path, ticks: list[int], indices: Array) -> Iterator[Frame | None]:
    with open_container(path) as container:
        stream = container.streams.video[0]
        codec = stream.codec_context
        threads = min(1 + codec.width * codec.height // _THREAD_PX, 1 + (os.cpu_count() or 1), _MOST_THREADS)
        codec.thread_type, codec.thread_count = "FRAME", threads
        can_seek = "mp4" in container.format.name  # other containers can seek past the frame
        if can_seek and len(indices) and indices[0] > _REORDER_DEPTH:
            container.seek(ticks[indices[0] - _REORDER_DEPTH], stream=stream)
        pictures = _decode(container, stream)
        if container.format.name == "avi" and stream.codec_context.has_b_frames:
            pictures = _restamped(pictures, ticks)
        picture = next(pictures, None)
        for index, step in zip(indices, np.diff(indices, prepend=indices[:1]), strict=True):
            if can_seek and step > _WORTH_SEEKING:
                container.seek(ticks[index - _REORDER_DEPTH], stream=stream)
                picture = next(pictures := _decode(container, stream), None)
            while picture is not None and picture.pts < ticks[index]:
                picture = next(pictures, None)
            if picture is None or picture.pts != ticks[index]:
                yield None
            else:
                yield to_frame(picture, _to_ns(picture.pts, stream.time_base))


def to_frame(picture: Any, stamp_ns: int) -> Frame:
    return Frame(stamp_ns, _luma(picture), partial(picture.to_ndarray, format="rgb24"))


def _decode(container: Any, stream: Any) -> Iterator[Any]:
    for packet in container.demux(stream):
        try:
            yield from (picture for picture in packet.decode() if picture.pts is not None)
        except av.InvalidDataError:
            continue  # the caller counts the frames that never come


def _restamped(pictures: Iterator[Any], ticks: list[int]) -> Iterator[Any]:
    """AVI times its frames in the order of decoding, which is not the order in which they were taken."""
    for picture, tick in zip(pictures, ticks, strict=False):
        picture.pts = tick
        yield picture


def _luma(picture: Any) -> Array:
    """Return the stored pixels. A rotation tag is ignored, so rows stay in the order of their exposure."""
    if picture.format.name not in _LUMA_FIRST:
        picture = picture.reformat(format="gray")
    plane = picture.planes[0]
    rows = np.frombuffer(plane, np.uint8, plane.line_size * picture.height).reshape(picture.height, -1)
    rows.flags.writeable = False  # the decoder predicts later frames from this buffer
    return np.ascontiguousarray(rows[:, : picture.width])
