"""The package's types as standard ROS messages, and back."""

import array
import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Vector3
from sensor_msgs.msg import Image, PointCloud2, PointField
from std_msgs.msg import Header

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import check_image_size
from ct_sfm_ros.nodes import cdr
from ct_sfm_ros.sensors import Tracks

_FIELD_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), start=PointField.INT8))
_FIELD_CODES = {name: code for code, name in _FIELD_TYPES.items()}
_TRACK = np.dtype(
    [("id", "<u4"), ("u", "<f4"), ("v", "<f4"), ("rgb", "<f4"), ("image_width", "<u2"), ("image_height", "<u2")]
)
_RECTIFIED_TRACK = np.dtype([*_TRACK.descr, ("rectified", "<u4")])
_LANDMARK = np.dtype([("x", "<f4"), ("y", "<f4"), ("z", "<f4"), ("rgb", "<f4")])
_MOST_TRACKS, _FARTHEST_PX = 20_000, 2**16


def stamp_ns(message: Any) -> int:
    if isinstance(message, bytes):
        return cdr.stamp_ns(message)
    stamp = message.header.stamp
    return int(stamp.sec * 1_000_000_000 + stamp.nanosec)


def to_time(t_ns: int) -> Time:
    sec, nanosec = divmod(int(t_ns), 1_000_000_000)
    return Time(sec=sec, nanosec=nanosec)


def to_header(t_ns: int, frame_id: str) -> Header:
    return Header(stamp=to_time(t_ns), frame_id=frame_id)


def xyz(vector: Vector3) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z


def set_xyz(vector: Vector3, values: Sequence[float] | Array) -> None:
    vector.x, vector.y, vector.z = map(float, values)  # any other type of number is silently corrupted


def to_image(pixels: Array, header: Header) -> Image:
    """Convert (height, width) grey or (height, width, 3) RGB."""
    height, width = pixels.shape[:2]
    encoding, step = ("mono8", width) if pixels.ndim == 2 else ("rgb8", 3 * width)
    data = array.array("B", pixels.tobytes())
    return Image(header=header, height=height, width=width, encoding=encoding, step=step, data=data)


def to_cloud(points: Array, header: Header, is_dense: bool = True) -> PointCloud2:
    """Convert a little-endian structured array."""
    return PointCloud2(
        header=header,
        height=1,
        width=len(points),
        fields=_fields(points.dtype),
        point_step=points.itemsize,
        row_step=points.nbytes,
        data=array.array("B", points.tobytes()),
        is_dense=is_dense,
    )


@cache
def _fields(layout: np.dtype) -> list[PointField]:
    return [
        PointField(name=name, offset=offset, datatype=_FIELD_CODES[kind.base.str[1:]], count=math.prod(kind.shape))
        for name, (kind, offset, *_) in (layout.fields or {}).items()
    ]


def from_cloud(message: PointCloud2, needed: Sequence[str]) -> Array:
    """Return the points as a structured array, whatever their layout."""
    names = [field.name for field in message.fields]
    if not set(needed) <= set(names):
        raise InputError(f"A PointCloud2 has the fields {names}, but needs {list(needed)}. Check the topic's name.")
    order = ">" if message.is_bigendian else "<"
    try:
        layout: Any = {
            "names": names,
            "formats": [(order + _FIELD_TYPES[field.datatype], _shape(field)) for field in message.fields],
            "offsets": [field.offset for field in message.fields],
            "itemsize": message.point_step,
        }
        if message.height * message.width * message.point_step > len(message.data):  # rows may not share their bytes
            raise ValueError(f"{len(message.data)} bytes are too few")
        shape, strides = (message.height, message.width), (message.row_step, message.point_step)
        return np.ndarray(shape, np.dtype(layout), message.data.tobytes(), strides=strides).ravel()
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"A PointCloud2 does not match its own layout ({error}). Check its publisher.") from None


def _shape(field: PointField) -> tuple[int, ...]:
    return (math.isqrt(field.count),) * 2 if field.name == "looks" else ()


def to_tracks(tracks: Tracks, image_size: tuple[int, int], frame_id: str, rectified: bool = False) -> PointCloud2:
    """The image's size travels along, so that the estimator can check its calibration without seeing an image."""
    layout = _RECTIFIED_TRACK if rectified else _TRACK
    if tracks.looks is None:
        points = np.zeros(len(tracks), layout)
    else:
        points = np.zeros(len(tracks), [*layout.descr, ("looks", "u1", tracks.looks.shape[1:])])
        points["looks"] = tracks.looks
    points["id"], (points["u"], points["v"]) = tracks.ids, tracks.uv_px.T
    points["image_width"], points["image_height"] = image_size
    if rectified:
        points["rectified"] = 1
    if tracks.rgb is not None:
        points["rgb"] = _packed(tracks.rgb)
    return to_cloud(points, to_header(tracks.stamp_ns, frame_id))


def from_tracks(message: PointCloud2) -> tuple[Tracks, tuple[int, int] | None]:
    """Return the tracks and, if the message tells it, the image's size. Only id, u and v are required."""
    points = from_cloud(message, ("id", "u", "v"))
    if len(points) > _MOST_TRACKS:
        raise InputError(f"A cloud has {len(points)} tracks, and the limit is {_MOST_TRACKS}. Track fewer features.")
    points = points[np.hypot(points["u"], points["v"], dtype=float) < _FARTHEST_PX]
    points = points[np.unique(points["id"], return_index=True)[1]]
    names = set(points.dtype.names or ())
    uv_px = np.column_stack([points["u"], points["v"]]).astype(np.float32)
    rgb = _unpacked(points["rgb"]) if "rgb" in names and points["rgb"].itemsize == 4 else None
    has_size = len(points) and {"image_width", "image_height"} <= names
    size = (int(points["image_width"][0]), int(points["image_height"][0])) if has_size else None
    if size is not None:
        check_image_size(*size, "Tracks")
    looks = points["looks"].astype(np.uint8) if "looks" in names else None
    return Tracks(stamp_ns(message), points["id"].astype(np.uint32), uv_px, rgb, looks=looks), size


def are_rectified(tracks: PointCloud2) -> bool:
    return any(field.name == "rectified" for field in tracks.fields)


def to_landmarks(xyz_m: Array, rgb: Array, header: Header) -> PointCloud2:
    points = np.zeros(len(xyz_m), _LANDMARK)
    points["x"], points["y"], points["z"] = xyz_m.T
    points["rgb"] = _packed(rgb)
    return to_cloud(points, header)


def _packed(rgb: Array) -> Array:
    """RViz and PCL read a colour from the bits of a float: 0x00RRGGBB."""
    return (rgb.astype("<u4") @ np.array([1 << 16, 1 << 8, 1], "<u4")).view("<f4")


def _unpacked(rgb: Array) -> Array:
    bits = rgb.copy().view(rgb.dtype.str[0] + "u4")
    return (bits[:, None] >> np.array([16, 8, 0], np.uint32)).astype(np.uint8)
