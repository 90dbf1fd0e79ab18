"""Messages that stay serialized (CDR): a thousand objects a second cost a tenth of a core, and an image a copy.

A message starts with 4 bytes, of which the second tells the byte order. Each number is aligned to its own size,
counted from their end. Readers raise `struct.error` for a message that is cut short.
"""

import math
import struct
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.sensors import ImuSamples

ImuRow = tuple[int, tuple[float, ...]]  # a stamp; the gyro, its 3 variances, the accelerometer, its 3 variances

_NAME_START = 16  # of a header's frame_id
# An Imu has 37 float64: orientation, angular velocity and acceleration, each with its 3x3 covariance.
_IMU_NUMBERS, _GYRO, _ACCEL, _VARIANCES = 37, slice(13, 16), slice(25, 28), [16, 20, 24, 28, 32, 36]
_IMU = [struct.Struct(order + "104x" + 2 * "3d d24x d24x d") for order in "><"]
_POSE_BYTES = 8 * (7 + 36)  # between an Odometry's child_frame_id and its twist
FIELD_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), start=1))  # as in PointField
_FIELD_CODES = {name: code for code, name in FIELD_TYPES.items()}


class Pixels(NamedTuple):
    """An Image's fields, in the order that `decode_image` takes them."""

    encoding: str
    width: int
    height: int
    step: int
    is_bigendian: int
    data: memoryview


def stamp_ns(data: bytes) -> int:
    return _header(data)[0]


def frame_id(data: bytes) -> str:
    return _decoded(data[_NAME_START : _header(data)[1]])


def write_header(t_ns: int, frame_id: str) -> bytes:
    """Return the start of a message, padded for a uint32."""
    return struct.pack("<xBxxiI", 1, *divmod(t_ns, 1_000_000_000)) + _encoded(frame_id)


def read_image(data: bytes) -> Pixels:
    fields = _Fields(data)
    (height, width), encoding, (is_bigendian,) = fields.numbers("2I"), fields.text(), fields.numbers("B")
    return Pixels(encoding, width, height, fields.numbers("I")[0], is_bigendian, fields.sequence())


def read_compressed(data: bytes) -> tuple[str, memoryview]:
    fields = _Fields(data)
    return fields.text(), fields.sequence()


def read_twist(data: bytes) -> tuple[str, tuple[float, float]]:
    """Return an Odometry's child frame, with its forward speed and its turn."""
    fields = _Fields(data)
    frame, twist = fields.text(), fields.numbers("6d", skipped=_POSE_BYTES)
    return frame, (twist[0], twist[5])


def read_imu(data: bytes) -> ImuRow:
    t_ns, end = _header(data)
    return t_ns, _IMU[data[1] & 1].unpack_from(data, end + (4 - end) % 8)


def to_samples(rows: Sequence[ImuRow], with_doubt: bool = False) -> ImuSamples:
    """Only on `imu/resampled` do the covariances hold doubt about single samples."""
    stamps_ns, numbers = zip(*rows, strict=True)
    values = np.fromiter(chain.from_iterable(numbers), float).reshape(len(rows), -1)
    variances = np.hstack([values[:, 3:6], values[:, 9:]]) if with_doubt else None
    doubt = np.sqrt(variances.clip(0.0)) if variances is not None and (variances > 0).any() else None
    return ImuSamples(np.array(stamps_ns, np.int64), values[:, :3].copy(), values[:, 6:9].copy(), doubt)


def write_imu(imu: ImuSamples, frame_id: str) -> Iterator[bytes]:
    """Yield an Imu for each sample."""
    rows = np.zeros((len(imu), _IMU_NUMBERS), "<f8")
    rows[:, 3:5] = 1.0, -1.0  # the quaternion's w, and REP-145's mark that there is no orientation
    rows[:, _GYRO], rows[:, _ACCEL] = imu.gyro_rad_s, imu.accel_m_s2
    if imu.doubt is not None:
        rows[:, _VARIANCES] = imu.doubt**2
    name = _encoded(frame_id)
    name += bytes(len(name) % 8)
    for t_ns, row in zip(imu.t_ns.tolist(), rows, strict=True):
        yield struct.pack("<xBxxiI", 1, *divmod(t_ns, 1_000_000_000)) + name + row.tobytes()


def write_odometry(t_ns: int, frame_id: str, child_frame_id: str, numbers: Array) -> bytes:
    head = write_header(t_ns, frame_id) + _encoded(child_frame_id)
    return head + bytes((4 - len(head)) % 8) + numbers.tobytes()


def write_path(t_ns: int, frame_id: str, poses: Sequence[tuple[int, Array]]) -> bytes:
    """Each pose is a stamp, and a position with a quaternion."""
    data = bytearray(write_header(t_ns, frame_id) + struct.pack("<I", len(poses)))
    for pose_ns, numbers in poses:
        data += write_header(pose_ns, frame_id)[4:]
        data += bytes((4 - len(data)) % 8) + numbers.tobytes()
    return bytes(data)


def write_cloud(points: Array, t_ns: int, frame_id: str) -> bytes:
    """Return the PointCloud2 of a little-endian structured array."""
    return b"".join((write_header(t_ns, frame_id), _preface(points.dtype, len(points)), points.tobytes(), b"\1"))


def read_cloud(data: bytes, layout: np.dtype) -> Array | None:
    """Return the points of a PointCloud2, if `write_cloud` made it with this layout."""
    start = (end := _header(data)[1]) + -end % 4
    (count,) = struct.unpack_from("<I", data, start + 4)
    if count * layout.itemsize < len(data) and data.startswith(preface := _preface(layout, count), start):
        return np.frombuffer(data, layout, count, start + len(preface))
    return None


@cache
def fields_of(layout: np.dtype) -> list[tuple[str, int, int, int]]:
    """Return each field's name, offset, datatype and count."""
    return [
        (name, offset, _FIELD_CODES[kind.base.str[1:]], math.prod(kind.shape))
        for name, (kind, offset, *_) in (layout.fields or {}).items()
    ]


class _Fields:
    """Reads the fields after a header, in their order."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at, self._order = memoryview(data), _header(data)[1], "><"[data[1] & 1]

    def numbers(self, code: str, skipped: int = 0) -> tuple[Any, ...]:
        start = self._at + (4 - self._at) % struct.calcsize(code[-1]) + skipped
        self._at = start + struct.calcsize(code)
        return struct.unpack_from(self._order + code, self._data, start)

    def sequence(self) -> memoryview:
        (length,) = self.numbers("I")
        self._at += length
        return self._data[self._at - length : self._at]

    def text(self) -> str:
        return _decoded(bytes(self.sequence()))


def _header(data: bytes) -> tuple[int, int]:
    """Return the stamp, and where the header ends."""
    sec, nanosec, length = struct.unpack_from("<iII" if data[1] & 1 else ">iII", data, 4)
    return sec * 1_000_000_000 + nanosec, _NAME_START + length


def _decoded(text: bytes) -> str:
    return text.rstrip(b"\0").decode(errors="replace")


def _encoded(text: str) -> bytes:
    """Return a string with its length, padded for a uint32."""
    data = text.encode() + b"\0"
    return struct.pack("<I", len(data)) + data + bytes(-len(data) % 4)


def _preface(layout: np.dtype, count: int) -> bytes:
    """Return what lies between a cloud's header and its points."""
    return struct.pack("<II", 1, count) + _described(layout) + struct.pack("<II", *2 * [count * layout.itemsize])


@cache
def _described(layout: np.dtype) -> bytes:
    """Return what all clouds of a layout share: from the list of fields to `point_step`."""
    fields = [_encoded(name) + struct.pack("<IB3xI", *numbers) for name, *numbers in fields_of(layout)]
    return struct.pack("<I", len(fields)) + b"".join(fields) + struct.pack("<4xI", layout.itemsize)
