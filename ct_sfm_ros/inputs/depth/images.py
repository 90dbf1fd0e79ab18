"""Depth images as ROS sends them (REP 118) and as files hold them."""

import struct

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import check_image_size
from ct_sfm_ros.inputs.images import Buffer, decode_file, unpadded
from ct_sfm_ros.jit import kernel
from ct_sfm_ros.sensors import DepthFrame

_SAMPLES = {"16UC1": "u2", "mono16": "u2", "32FC1": "f4", "64FC1": "f8"}
_MILLIMETRE_M = 0.001
_PLUGIN_HEADER, _RVL_HEADER = struct.Struct("<iff"), struct.Struct("<II")


def decode_depth(
    encoding: str,
    width: int,
    height: int,
    step: int,
    is_bigendian: int,
    data: Buffer,
    stamp_ns: int,
    unit_m: float | None = None,
) -> DepthFrame:
    """Return the depths in a sensor_msgs/Image. Without `unit_m`, whole numbers are millimetres and others metres."""
    if encoding not in _SAMPLES:
        raise InputError(f"A depth image has the encoding {encoding!r}. Use one of: {', '.join(_SAMPLES)}.")
    sample = np.dtype(f"{'>' if is_bigendian else '<'}{_SAMPLES[encoding]}")
    check_image_size(width, height, "Depth message")
    rows = unpadded(data, height, width * sample.itemsize, step, f"{width}x{height} {encoding}")
    return _in_metres(rows.view(sample), stamp_ns, unit_m)


def decode_compressed_depth(format: str, data: Buffer, stamp_ns: int, unit_m: float | None = None) -> DepthFrame:
    """Return the depths in a sensor_msgs/CompressedImage of the compressedDepth transport, or in a PNG file."""
    raw = np.frombuffer(data, np.uint8)
    has_header = "compressedDepth" in format and raw[:4].tobytes() != b"\x89PNG"
    packed = raw[_PLUGIN_HEADER.size * has_header :]
    values = _decode_rvl(packed) if format.rstrip().endswith("rvl") else decode_file(format, packed)
    if values.dtype != np.uint16:
        raise InputError(f"A depth image of format {format!r} has 8 bits, so it is only a picture. Store all 16.")
    if has_header and format.startswith("32FC1"):  # as quantised inverse depths
        _, gain, offset = _PLUGIN_HEADER.unpack_from(raw.data)
        with np.errstate(all="ignore"):
            values = np.where(values, gain / (values.astype(np.float32) - offset), 0.0)
    return _in_metres(values, stamp_ns, unit_m)


def _in_metres(values: Array, stamp_ns: int, unit_m: float | None) -> DepthFrame:
    """Drivers mark what they cannot measure with 0, NaN, either infinity, or the largest whole number."""
    is_whole = values.dtype.kind == "u"
    with np.errstate(all="ignore"):
        z_m = values.astype(np.float32) * np.float32(unit_m or (_MILLIMETRE_M if is_whole else 1.0))
        z_m[~((values > 0) & (values < 0xFFFF))] = 0.0
    return DepthFrame(stamp_ns, z_m)


def _decode_rvl(packed: Array) -> Array:
    width, height = _RVL_HEADER.unpack_from(packed.data) if len(packed) >= _RVL_HEADER.size else (0, 0)
    check_image_size(width, height, "RVL depth image")
    words = packed[_RVL_HEADER.size : len(packed) // 4 * 4].view("<u4").astype(np.int64)
    values = np.zeros((height, width), np.uint16)
    if not _expand_rvl(words, values.ravel()):
        raise InputError(f"A {width}x{height} RVL depth image of {len(packed)} bytes is damaged. Use PNG transport.")
    return values


@kernel
def _expand_rvl(words: Array, values: Array) -> bool:
    """Wilson's code: a count of blanks, a count of readings, and each reading's step from the last, over and over.

    Each number comes three bits a nibble, lowest first; a nibble's top bit says that another follows.
    """
    at = number = shift = reading = 0
    due = -1  # readings that are left in this run; -1 before its blanks, and 0 before its count
    for k in range(8 * len(words)):
        nibble = (words[k >> 3] >> (28 - 4 * (k & 7))) & 15
        number, shift = number | ((nibble & 7) << shift), min(shift + 3, 30)
        if nibble & 8:
            continue
        if due < 0:
            at, due = at + number, 0
        elif due == 0:
            due = number if number else -1
        else:
            reading += -((number + 1) >> 1) if number & 1 else number >> 1
            values[at] = reading
            at, due = at + 1, due - 1 if due > 1 else -1
        if at >= len(values):
            return at == len(values)
        number = shift = 0
    return False
