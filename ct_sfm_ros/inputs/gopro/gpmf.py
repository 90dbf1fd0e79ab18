"""GoPro's metadata format: nested records of key, type, sample size and sample count, big-endian."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_GPMF_DEPTH
from ct_sfm_ros.inputs.mp4 import Payload

_HEADER = struct.Struct(">4scBH")
_NESTED = b"\0"
_NUMBER_TYPES = {b"b": "i1", b"B": "u1", b"s": ">i2", b"S": ">u2", b"l": ">i4", b"L": ">u4"}
_NUMBER_TYPES |= {b"j": ">i8", b"J": ">u8", b"f": ">f4", b"d": ">f8"}


@dataclass(frozen=True)
class Record:
    type: bytes
    sample_bytes: int
    count: int
    body: memoryview

    def text(self) -> str:
        return bytes(self.body[:200]).decode("latin-1").split("\0")[0].strip()

    def numbers(self) -> Array:
        """Return (count, channels) floats; nothing if the record holds no plain numbers."""
        dtype = np.dtype(_NUMBER_TYPES.get(self.type, "V256"))
        if not len(self.body) or self.sample_bytes % dtype.itemsize:
            return np.empty((0, 0))
        with np.errstate(invalid="ignore"):
            return np.frombuffer(self.body, dtype).reshape(self.count, -1).astype(float)


Group = dict[str, Record]  # the values of one stream, with those of the device that it belongs to


def read_groups(data: bytes | memoryview) -> Iterator[Group]:
    """Yield a group for each nested record that holds values. ValueError if the data are damaged."""
    return _groups(memoryview(data), {}, 0)


def number(group: Group, key: str) -> float | None:
    values = group[key].numbers().ravel() if key in group else np.empty(0)
    return float(values[0]) if len(values) and abs(values[0]) < 1e18 else None


def text(group: Group, key: str) -> str:
    return group[key].text() if key in group else ""


def split_payloads(data: bytes) -> list[Payload]:
    """Cut an extracted track into payloads: each begins where the first device reports again."""
    starts, first_device, at = [], None, 0
    while data[at : at + 4] == b"DEVC" and at + _HEADER.size <= len(data):
        _, _, sample_bytes, count = _HEADER.unpack_from(data, at)
        device = data[at + 8 : at + 20]  # the DVID record comes first
        first_device = first_device or device
        if device == first_device or not device.startswith(b"DVID"):
            starts.append(at)
        at = data.find(b"DEVC", at + _HEADER.size + sample_bytes * count) % (len(data) + 1)
    return [Payload(data[start:end]) for start, end in zip(starts, [*starts[1:], len(data)], strict=False)]


def _groups(data: memoryview, inherited: Group, depth: int) -> Iterator[Group]:
    if depth > MAX_GPMF_DEPTH:
        raise InputError(f"the telemetry nests deeper than {MAX_GPMF_DEPTH} levels. Use the camera's original file.")
    group, at = dict(inherited), 0
    while at + _HEADER.size <= len(data):
        key, kind, sample_bytes, count = _HEADER.unpack_from(data, at)
        if key == b"\0\0\0\0":  # padding
            break
        body = data[at + _HEADER.size :][: sample_bytes * count]
        if len(body) < sample_bytes * count or not key.replace(b" ", b"").isalnum():
            raise ValueError(f"the record {key!r} is damaged")
        if kind == _NESTED:
            yield from _groups(body, {name: group[name] for name in ("DVID", "DVNM") if name in group}, depth + 1)
        else:
            group[key.decode()] = Record(kind, sample_bytes, count, body)
        at += _HEADER.size + (len(body) + 3) // 4 * 4
    if len(group) > len(inherited):
        yield group
