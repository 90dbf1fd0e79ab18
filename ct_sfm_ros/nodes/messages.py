"""The package's types as standard ROS messages, and back."""

import array
import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Vector3
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Image, PointCloud2, PointField
from std_msgs.msg import Header

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import check_image_size
from ct_sfm_ros.nodes import cdr
from ct_sfm_ros.sensors import ImuSamples, Tracks

TrackedImage = tuple[Tracks, tuple[int, int] | None, str, bool]  # the image's size and frame; rectified?

_VALUES = [(sensor + axis, "<f8") for sensor in ("g", "a", "doubt_g", "doubt_a") for axis in "xyz"]
_SAMPLE = np.dtype([("sec", "<i4"), ("nanosec", "<u4"), *_VALUES])
_SAMPLE_ROW = np.dtype([*_SAMPLE.descr[:2], ("values", "<f8", len(_VALUES))])
_FEATURE = [("id", "<u4"), ("u", "<f4"), ("v", "<f4"), ("rgb", "<f4")]
_TRACK = np.dtype([*_FEATURE, ("image_width", "<u2"), ("image_height", "<u2"), ("rough", "<u4")])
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
    fields = cdr.fields_of(layout)
    return [PointField(name=name, offset=offset, datatype=kind, count=count) for name, offset, kind, count in fields]


def from_cloud(message: PointCloud2, needed: Sequence[str]) -> Array:
    """Return the points as a structured array, whatever their layout."""
    names = [field.name for field in message.fields]
    if not set(needed) <= set(names):
        raise InputError(f"A PointCloud2 has the fields {names}, but needs {list(needed)}. Check the topic's name.")
    order = ">" if message.is_bigendian else "<"
    try:
        layout: Any = {
            "names": names,
            "formats": [(order + cdr.FIELD_TYPES[field.datatype], _shape(field)) for field in message.fields],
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


def _read_cloud(data: bytes, needed: Sequence[str], *usual: np.dtype) -> Array:
    """A cloud of ours in one of the usual layouts need not be deserialized."""
    for layout in usual:
        if (points := cdr.read_cloud(data, layout)) is not None:
            return points
    return from_cloud(deserialize_message(data, PointCloud2), needed)


def write_batch(imu: ImuSamples, frame_id: str) -> bytes:
    """Return a PointCloud2 with a point for each sample, stamped with the last."""
    rows = np.zeros(len(imu), _SAMPLE_ROW)
    rows["sec"], rows["nanosec"] = np.divmod(imu.t_ns, 1_000_000_000)
    values = rows["values"]
    values[:, :3], values[:, 3:6], values[:, 6:] = imu.gyro_rad_s, imu.accel_m_s2, 0 if imu.doubt is None else imu.doubt
    return cdr.write_cloud(rows.view(_SAMPLE), int(imu.t_ns[-1]), frame_id)


def read_batch(data: bytes) -> tuple[ImuSamples, str]:
    if not len(points := _read_cloud(data, (), _SAMPLE)) or points.dtype != _SAMPLE:
        raise InputError("The cloud holds no batch of IMU samples. Leave this topic to imu_buffer.")
    rows = points.view(_SAMPLE_ROW)
    t_ns, values = rows["sec"].astype(np.int64) * 1_000_000_000 + rows["nanosec"], rows["values"].copy()
    doubt = values[:, 6:] if np.count_nonzero(values[:, 6:]) else None
    return ImuSamples(t_ns, values[:, :3], values[:, 3:6], doubt), cdr.frame_id(data)


def write_tracks(tracks: Tracks, image_size: tuple[int, int], frame_id: str, rectified: bool = False) -> bytes:
    """The image's size travels along, so that the estimator can check its calibration without seeing an image."""
    layout = _RECTIFIED_TRACK if rectified else _TRACK
    if tracks.looks is None:
        points = np.zeros(len(tracks), layout)
    else:
        points = np.zeros(len(tracks), [*layout.descr, ("looks", "u1", tracks.looks.shape[1:])])
        points["looks"] = tracks.looks
    points["id"], (points["u"], points["v"]) = tracks.ids, tracks.uv_px.T
    points["image_width"], points["image_height"], points["rough"] = *image_size, tracks.is_rough
    if rectified:
        points["rectified"] = 1
    if tracks.rgb is not None:
        points["rgb"] = _packed(tracks.rgb)
    return cdr.write_cloud(points, tracks.stamp_ns, frame_id)


def read_tracks(data: bytes) -> TrackedImage:
    """Only id, u and v are required, in any layout."""
    points = _read_cloud(data, ("id", "u", "v"), _TRACK, _RECTIFIED_TRACK)
    if len(points) > _MOST_TRACKS:
        raise InputError(f"A cloud has {len(points)} tracks, and the limit is {_MOST_TRACKS}. Track fewer features.")
    is_near, ids = np.hypot(points["u"], points["v"], dtype=float) < _FARTHEST_PX, points["id"]
    if np.count_nonzero(is_near) < len(ids) or np.count_nonzero(ids[1:] <= ids[:-1]):
        points = points[is_near][np.unique(ids[is_near], return_index=True)[1]]
    names, uv_px = set(points.dtype.names or ()), np.empty((len(points), 2), np.float32)
    uv_px[:, 0], uv_px[:, 1] = points["u"], points["v"]
    rgb = _unpacked(points["rgb"]) if "rgb" in names and points["rgb"].itemsize == 4 else None
    has_size = len(points) and {"image_width", "image_height"} <= names
    size = (int(points["image_width"][0]), int(points["image_height"][0])) if has_size else None
    if size is not None:
        check_image_size(*size, "Tracks")
    looks = points["looks"].astype(np.uint8) if "looks" in names else None
    is_rough = bool("rough" in names and len(points) and points["rough"][0])
    tracks = Tracks(cdr.stamp_ns(data), points["id"].astype(np.uint32), uv_px, rgb, looks=looks, is_rough=is_rough)
    return tracks, size, cdr.frame_id(data), "rectified" in names


def to_landmarks(xyz_m: Array, rgb: Array, header: Header) -> PointCloud2:
    points = np.zeros(len(xyz_m), _LANDMARK)
    points["x"], points["y"], points["z"] = xyz_m.T
    points["rgb"] = _packed(rgb)
    return to_cloud(points, header)


def _packed(rgb: Array) -> Array:
    """RViz and PCL read a colour from the bits of a float: 0x00RRGGBB."""
    channels = np.zeros((len(rgb), 4), np.uint8)
    channels[:, 2::-1] = rgb
    return channels.view("<f4")[:, 0]


def _unpacked(rgb: Array) -> Array:
    channels = rgb.copy().view(np.uint8).reshape(-1, 4)
    return (channels[:, 1:] if rgb.dtype.str[0] == ">" else channels[:, 2::-1]).copy()
