"""Which of a bag's topics to use."""

import re
from collections import Counter
from collections.abc import Callable, Collection

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_CAMERAS
from ct_sfm_ros.inputs.calibration.part import Part
from ct_sfm_ros.inputs.topic_names import is_rectified, raw_name, right_of, split_topics
from ct_sfm_ros.settings.inputs import InputSettings

IMAGE, COMPRESSED_IMAGE = "sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage"
IMU, CAMERA_INFO = "sensor_msgs/msg/Imu", "sensor_msgs/msg/CameraInfo"
FFMPEG_PACKET, COMPRESSED_VIDEO = "ffmpeg_image_transport_msgs/msg/FFMPEGPacket", "foxglove_msgs/msg/CompressedVideo"
TRANSFORM = "geometry_msgs/msg/Transform"
_IMAGE_TYPES = (IMAGE, COMPRESSED_IMAGE, FFMPEG_PACKET, COMPRESSED_VIDEO)

Topics = Counter[tuple[str, str]]  # messages of each (topic, type)
IsPair = Callable[[str, str], bool]  # whether the camera_infos of two image topics hold a baseline


def image_topics(
    origin: str, topics: Topics, settings: InputSettings, hints: Part, encoding: Callable[[str], str], is_pair: IsPair
) -> dict[int, str]:
    """Return each camera's: those that were set, else the calibration's, else a stereo pair's, else the only one."""
    names = _of_type(topics, _IMAGE_TYPES)
    if chosen := split_topics(settings.image_topic):
        return dict(enumerate(dict.fromkeys(_named(origin, topics, names, name, "image") for name in chosen)))
    try:
        first = _first_camera(origin, topics, hints.image_topic, encoding)
    except InputError:
        pairs = [(left, right) for left in names if (right := right_of(left)) in names]
        if not (pairs := [pair for pair in pairs if len(hints.cameras or ()) == 2 or is_pair(*pair)]):
            raise
        pair = min(pairs, key=lambda pair: (is_rectified(pair[0]), len(pair[0])))
        return {0: pair[settings.camera == "cam1"]} if settings.camera else dict(enumerate(pair))
    found = {0: first}
    for camera, calibrated in {} if settings.camera else sorted((hints.cameras or {}).items()):
        name = next((name for name in names if _same(raw_name(name), raw_name(calibrated))), None)
        if name and raw_name(name) not in map(raw_name, found.values()) and 0 < int(camera[3:]) < MAX_CAMERAS:
            found[int(camera[3:])] = name
    return found


def _first_camera(origin: str, topics: Topics, calibrated: str | None, encoding: Callable[[str], str]) -> str:
    """Return the calibration's topic, else the only camera's that is not depth."""
    names = _of_type(topics, _IMAGE_TYPES)
    cameras = [name for name in names if name == raw_name(name) or raw_name(name) not in names]
    cameras = [name for name in cameras if _same(raw_name(name), raw_name(calibrated or ""))] or cameras
    if len(cameras) > 1:
        cameras = [name for name in cameras if not is_depth(encoding(name))] or cameras
    # librealsense stores depth as mono16, and viewers colour it in: only a name tells those.
    return _only(origin, topics, [name for name in cameras if "depth" not in name.lower()] or cameras, "image")


def is_depth(encoding: str) -> bool:
    """Tell it from an Image's encoding or a CompressedImage's format (REP-118)."""
    return bool(re.match(r"16UC1|32FC1|64FC1|.*compressedDepth", encoding))


def imu_topics(origin: str, topics: Topics, chosen: str, calibrated: str | None) -> tuple[str, str]:
    """Return the topics of the gyro and of the accelerometer, which are usually one."""
    names = _of_type(topics, (IMU,))
    if chosen:
        found = [_named(origin, topics, names, name.strip(), "imu") for name in chosen.split(",")]
        return (found[0], found[-1]) if len(found) > 1 else _with_other_half(found[0], names)
    if named := [name for name in names if _same(name, calibrated)]:
        return _with_other_half(named[0], names)
    gyros, accels = ([name for name in names if word in name.lower()] for word in ("gyro", "accel"))
    if len(names) == 2 and len(gyros) == len(accels) == 1 and gyros != accels:
        return gyros[0], accels[0]
    halves = gyros if len(gyros) == len(accels) else names
    return _with_other_half(
        _only(origin, topics, [name for name in names if name not in gyros + accels] or halves, "imu"), names
    )


def _with_other_half(name: str, names: list[str]) -> tuple[str, str]:
    """A RealSense's gyro/sample has its accelerometer in accel/sample."""
    gyro, accel = name.replace("accel", "gyro"), name.replace("gyro", "accel")
    return (gyro, accel) if gyro in names and accel in names else (name, name)


def info_topic(topics: Topics, image: str) -> str | None:
    """Return the camera_info beside the image topic; one elsewhere counts only if the bag has one camera."""
    names = _of_type(topics, (CAMERA_INFO,))
    beside = [name for name in names if _same(_namespace(name), _namespace(image))]
    beside.sort(key=lambda name: not name.endswith("/camera_info"))
    cameras = {raw_name(name) for name in _of_type(topics, _IMAGE_TYPES)}
    return next(iter(beside or (names if len(names) == len(cameras) == 1 else ())), None)


def extrinsics_topics(topics: Topics, image: str, gyro: str) -> list[str]:
    """Return where librealsense keeps the two sensors' transforms from a stream that both refer to, or nothing."""
    names = _of_type(topics, (TRANSFORM,))
    prefix = f"{_namespace(image)}/tf/"
    pairs = [[name, f"{_namespace(gyro)}/tf/{name.removeprefix(prefix)}"] for name in names if name.startswith(prefix)]
    return next((pair for pair in pairs if pair[1] in names), [])


def _namespace(topic: str) -> str:
    """Return what a sensor's topics share. In librealsense's bags, each lies one level deeper."""
    stream = re.match(r"/device_\d+/sensor_\d+/\w+", topic)
    return stream[0] if stream else raw_name(topic).rpartition("/")[0]


def _same(name: str, other: str | None) -> bool:
    return other is not None and name.strip("/") == other.strip("/")


def _of_type(topics: Topics, types: Collection[str]) -> list[str]:
    return sorted({name for (name, type_name), count in topics.items() if type_name in types and count})


def _named(origin: str, topics: Topics, names: list[str], chosen: str, kind: str) -> str:
    matches = [name for name in names if _same(name, chosen) or _same(raw_name(name), chosen)]
    if matches:
        return matches[0]
    if not names:
        raise _none(origin, topics, kind)
    raise InputError(f"{origin} has no {kind} messages on {chosen}. Choose one of:{_flags(topics, names, kind)}")


def _only(origin: str, topics: Topics, names: list[str], kind: str) -> str:
    if not names:
        raise _none(origin, topics, kind)
    if len(names) > 1:
        choice = "one (or several, with commas)" if kind == "image" else "one"
        raise InputError(f"{origin} has {len(names)} {kind} topics. Choose {choice}:{_flags(topics, names, kind)}")
    return names[0]


def _flags(topics: Topics, names: list[str], kind: str) -> str:
    counts = {name: count for (name, _), count in topics.items()}
    return "".join(f"\n  --set input.{kind}_topic={name}  # {counts[name]} messages" for name in names)


def _none(origin: str, topics: Topics, kind: str) -> InputError:
    held = sorted(name for (name, _), count in topics.items() if count)
    found = f"only {', '.join(held[:12])}{', ...' * (len(held) > 12)}" if held else "no messages at all"
    if kind == "imu":
        return InputError(f"{origin} has no IMU topic ({found}). Record sensor_msgs/Imu, or give a log with --imu.")
    return InputError(f"{origin} has no image topic ({found}). Record sensor_msgs/Image or CompressedImage.")
