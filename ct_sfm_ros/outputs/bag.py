"""A recording as a ROS 2 bag, on the topics that the nodes subscribe to."""

import heapq
import re
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Final

import apsw
import cv2
import numpy as np
from rosbags import interfaces as qos
from rosbags.rosbag2 import StoragePlugin, Writer

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.atomic import replacing
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.inputs.bag import pictures, topics
from ct_sfm_ros.inputs.bag.storage import TF_TYPE, typestore
from ct_sfm_ros.inputs.calibration.camera_info import message_fields
from ct_sfm_ros.inputs.vehicle.fixes import NAV_SAT_FIX
from ct_sfm_ros.inputs.vehicle.wheels import ODOMETRY
from ct_sfm_ros.outputs.camchain import save_camchain
from ct_sfm_ros.outputs.drivers import camera_links, camera_name, camera_topic, depth_as_driven
from ct_sfm_ros.sensors import Calibration, DepthFilm, Fixes, Frame, ImuSamples
from ct_sfm_ros.wheels.samples import WheelSamples

_OPTICAL, _IMU_FRAME, _BASE_FRAME = "_optical_frame", "imu", "base_link"
_DEPTH = "depth"
_JPEG_QUALITY = 95
_METADATA_VERSION: Final = 8  # the newest whose QoS Humble can read
_UNSET = qos.QosTime(0, 0)
_LATCHED = qos.Qos(
    qos.QosHistory.KEEP_LAST,
    1,
    qos.QosReliability.RELIABLE,
    qos.QosDurability.TRANSIENT_LOCAL,
    _UNSET,
    _UNSET,
    qos.QosLiveliness.AUTOMATIC,
    _UNSET,
    False,
)

Entry = tuple[int, str, Any]  # when it is played, on the IMU's clock; topic; message


def write_bag(
    folder: Path,
    frames: Iterable[Frame],
    imu: ImuSamples,
    calibration: Calibration,
    camera_to_imu_ns: int = 0,
    encoding: str = "mono8",
    storage: str = "sqlite3",
    fixes: Fixes | None = None,
    wheels: WheelSamples | None = None,
    further: Sequence[tuple[Iterable[Frame], int]] = (),
    depth: DepthFilm | None = None,
) -> None:
    """Write a bag with unchanged header stamps. `camera_to_imu_ns` only decides when images are played.

    `further` has the frames and that time of each further camera.
    What no message can hold (time offset, readout, IMU noise) goes into a camchain.yaml in the same folder.
    """
    cameras = enumerate(zip([(frames, camera_to_imu_ns), *further], calibration.cameras, strict=False))
    streams = [_imu_entries(imu), *(_camera_entries(k, *film, own, encoding) for k, (film, own) in cameras)]
    streams += [_wheel_entries(wheels)] if wheels else []
    streams += [_fix_entries(fixes)] if fixes else []
    links = [(_BASE_FRAME, _IMU_FRAME, wheels.T_base_imu)] if wheels else []
    links += camera_links(calibration, _IMU_FRAME, _OPTICAL)
    if depth is not None:
        T_first_depth, shift_ns = depth_as_driven(depth, calibration)
        frame = (camera_name(0) if T_first_depth is None else _DEPTH) + _OPTICAL
        links += [] if T_first_depth is None else [(camera_name(0) + _OPTICAL, frame, T_first_depth)]
        streams.append(_depth_entries(depth, depth.beside(calibration), frame, shift_ns, camera_to_imu_ns))
    entries = _with_links(heapq.merge(*streams, key=lambda entry: entry[0]), links)
    with replacing(folder) as temporary, tempfile.TemporaryDirectory() as plain:
        # rosbags names the storage file after its folder, and puts that path into a URI unquoted.
        Path(plain, "link").symlink_to(temporary.parent)
        named = Path(plain, "link", re.sub(r"[^\w.-]", "_", temporary.name))
        try:
            _write(named, entries, storage)
        except (sqlite3.Error, apsw.Error) as error:
            raise InputError(f"Cannot write to {folder}: {error}. Make room or choose another place.") from None
        named.rename(temporary)
        save_camchain(
            temporary / "camchain.yaml", calibration, [_image_topic(k, encoding) for k in range(1 + len(further))]
        )


def _write(folder: Path, entries: Iterable[Entry], storage: str) -> None:
    store, shift_ns = typestore(False), None
    links: dict[str, Any] = {}
    with Writer(folder, version=_METADATA_VERSION, storage_plugin=StoragePlugin[storage.upper()]) as writer:
        for t_ns, topic, message in entries:
            shift_ns = max(0, 1 - t_ns) if shift_ns is None else shift_ns  # a bag's own times must be positive
            kind = message.__msgtype__
            if topic not in links:
                profiles = [_LATCHED] if kind == TF_TYPE else []
                links[topic] = writer.add_connection(topic, kind, typestore=store, offered_qos_profiles=profiles)
            writer.write(links[topic], t_ns + shift_ns, store.serialize_cdr(message, kind))


def _make(type_name: str, *fields: Any) -> Any:
    return typestore(False).types[type_name if "/" in type_name else f"geometry_msgs/msg/{type_name}"](*fields)


def _header(stamp_ns: int, frame: str) -> Any:
    if abs(stamp_ns) >= 2**31 * 10**9:
        raise InputError(f"The stamp {stamp_ns / 1e9:.0f} s is beyond 2038, which ROS 2 cannot hold. Check its unit.")
    return _make("std_msgs/msg/Header", _make("builtin_interfaces/msg/Time", *divmod(stamp_ns, 10**9)), frame)


def _imu_entries(imu: ImuSamples) -> Iterator[Entry]:
    unknown = np.zeros(9)
    orientation = _make("Quaternion", 0.0, 0.0, 0.0, 1.0), np.r_[-1.0, np.zeros(8)]  # -1: there is none
    for t_ns, gyro, accel in zip(map(int, imu.t_ns), imu.gyro_rad_s, imu.accel_m_s2, strict=True):
        readings = _make("Vector3", *gyro), unknown, _make("Vector3", *accel), unknown
        yield t_ns, "/imu", _make(topics.IMU, _header(t_ns, _IMU_FRAME), *orientation, *readings)


def _wheel_entries(wheels: WheelSamples) -> Iterator[Entry]:
    origin = _make("Pose", _make("Point", 0.0, 0.0, 0.0), _make("Quaternion", 0.0, 0.0, 0.0, 1.0))
    no_pose = _make("PoseWithCovariance", origin, 1e9 * np.eye(6).ravel())
    for t_ns, (speed_m_s, turn_rad_s) in zip(map(int, wheels.t_ns), wheels.twist, strict=True):
        twist = _make("Twist", _make("Vector3", speed_m_s, 0.0, 0.0), _make("Vector3", 0.0, 0.0, turn_rad_s))
        fields = _header(t_ns, "odom"), _BASE_FRAME, no_pose, _make("TwistWithCovariance", twist, np.zeros(36))
        yield t_ns, "/wheel_odometry", _make(ODOMETRY, *fields)


def _fix_entries(fixes: Fixes) -> Iterator[Entry]:
    has_fix = _make("sensor_msgs/msg/NavSatStatus", 0, 1)
    for t_ns, place, sigma_m in zip(map(int, fixes.t_ns), fixes.geodetic, np.nan_to_num(fixes.sigma_m), strict=True):
        covariance = np.diag([1.0, 1.0, 4.0]).ravel() * sigma_m**2, int(sigma_m > 0)  # 0: unknown, 1: approximated
        yield t_ns, "/fix", _make(NAV_SAT_FIX, _header(t_ns, _IMU_FRAME), has_fix, *place, *covariance)


def _camera_entries(
    number: int, frames: Iterable[Frame], camera_to_imu_ns: int, calibration: Calibration, encoding: str
) -> Iterator[Entry]:
    name = camera_name(number)
    for frame in frames:
        t_ns, header = int(frame.stamp_ns) + camera_to_imu_ns, _header(int(frame.stamp_ns), name + _OPTICAL)
        yield t_ns, f"/{name}/camera_info", _camera_info(header, calibration)
        yield t_ns, _image_topic(number, encoding), _image(header, frame, encoding)


def _depth_entries(
    film: DepthFilm, calibration: Calibration, frame_id: str, shift_ns: int, camera_to_imu_ns: int
) -> Iterator[Entry]:
    for frame in film.frames():
        header, z_m = _header(frame.stamp_ns + shift_ns, frame_id), frame.z_m.astype("<f4", order="C")
        t_ns = frame.stamp_ns + shift_ns + camera_to_imu_ns
        yield t_ns, f"/{_DEPTH}/camera_info", _camera_info(header, calibration)
        image = _make(topics.IMAGE, header, *z_m.shape, "32FC1", 0, z_m[0].nbytes, z_m.view(np.uint8).ravel())
        yield t_ns, f"/{_DEPTH}/image_raw", image


def _with_links(entries: Iterable[Entry], links: list[tuple[str, str, Array]]) -> Iterator[Entry]:
    """Send them before the first image, and in one message, since only the last one is latched."""
    for t_ns, topic, message in entries:
        if links and topic.endswith("camera_info"):
            yield t_ns, "/tf_static", _make(TF_TYPE, [_link(*link, pictures.stamp_ns(message)) for link in links])
            links = []
        yield t_ns, topic, message


def _image_topic(number: int, encoding: str) -> str:
    return camera_topic(number) + "/compressed" * (encoding == "jpeg")


def _image(header: Any, frame: Frame, encoding: str) -> Any:
    if encoding == "jpeg":
        _, data = cv2.imencode(".jpg", frame.rgb()[..., ::-1], (cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY))
        return _make(topics.COMPRESSED_IMAGE, header, "bgr8; jpeg compressed bgr8", data.ravel())
    pixels = frame.gray if encoding == "mono8" else frame.rgb()
    return _make(topics.IMAGE, header, *pixels.shape[:2], encoding, 0, pixels[0].size, pixels.ravel())


def _camera_info(header: Any, calibration: Calibration) -> Any:
    camera = calibration.camera
    whole_image = _make("sensor_msgs/msg/RegionOfInterest", 0, 0, 0, 0, False)
    return _make(
        topics.CAMERA_INFO, header, camera.height, camera.width, *message_fields(calibration), 0, 0, whole_image
    )


def _link(parent: str, child: str, T_parent_child: Array, stamp_ns: int) -> Any:
    pose = _make("Vector3", *T_parent_child[:3, 3]), _make("Quaternion", *rotations.to_xyzw(T_parent_child[:3, :3]))
    return _make("TransformStamped", _header(stamp_ns, parent), child, _make("Transform", *pose))
