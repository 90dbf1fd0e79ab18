"""Images, IMU samples and calibration from a bag. Times are those of the headers, not of the recorder."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_REORDERED_FRAMES
from ct_sfm_ros.inputs.bag import topics
from ct_sfm_ros.inputs.bag.mounting import Links, between_streams
from ct_sfm_ros.inputs.bag.pictures import Picture, display_order, format_of, frame_name, pictures, stamp_ns
from ct_sfm_ros.inputs.bag.storage import TF_TYPE, Bag
from ct_sfm_ros.inputs.calibration.camera_info import as_pair, from_message
from ct_sfm_ros.inputs.calibration.part import Part
from ct_sfm_ros.inputs.stored import Contents, Footage, Signal
from ct_sfm_ros.sensors import Frame
from ct_sfm_ros.settings.inputs import InputSettings

_FIRST_IMAGES = 30  # tried in turn for the size, in case the very first are damaged


@dataclass
class _Topic:
    """What one pass over the bag keeps of a topic."""

    first: Any = None
    stamps_ns: "array[int]" = field(default_factory=lambda: array("q"))
    readings: "array[float]" = field(default_factory=lambda: array("d"))  # gyro and accelerometer, in turn
    damaged: int = 0


def read_bag(
    path: Path, files: Sequence[Path], settings: InputSettings, hints: Part, contents: Contents, *, use_imu: bool = True
) -> None:
    """Add a bag to `contents`. `hints` names the topics that the calibration files are for."""
    bag, origin = Bag(files, contents.findings), str(path)
    contents.kind = "ROS 1 bag" if bag.is_ros1 else "ROS 2 bag"
    contents.details["topics"] = {name: {"type": kind, "messages": n} for (name, kind), n in sorted(bag.topics.items())}
    images: dict[int, str] = {}
    gyro = accel = None
    with contents.attempt():
        images = topics.image_topics(
            origin, bag.topics, settings, hints, partial(_encoding, bag), partial(_is_pair, bag)
        )
    if use_imu:
        with contents.attempt():
            gyro, accel = topics.imu_topics(origin, bag.topics, settings.imu_topic, hints.imu_topic)
    infos = {image: topics.info_topic(bag.topics, image) for image in images.values()}
    tf = [name for name, kind in bag.topics if kind == TF_TYPE and name.endswith(("tf_static", "tf")) and images]
    streams = {image: topics.extrinsics_topics(bag.topics, image, gyro) if gyro else [] for image in infos}
    wanted = {gyro, accel, *infos, *infos.values(), *tf, *chain(*streams.values())}
    types = {name: kind for name, kind in +bag.topics if name in wanted}
    found, links = _survey(bag, types)
    for name, topic in found.items():
        if topic.damaged:
            contents.warn("damaged", f"{origin}: {topic.damaged} damaged messages on {name} were skipped.")
    if gyro and accel:
        contents.signals += [_signal(origin, gyro, found[gyro], 0), _signal(origin, accel, found[accel], 1)]
    contents.messages, contents.link = partial(_messages, bag), links.look_up
    imu_frame = frame_name(found[gyro].first) if gyro and found[gyro].first else None
    if imu_frame is not None:
        contents.mounting = lambda frame: links.look_up(frame, imu_frame)

    def add_camera(image: str, own: Contents) -> None:
        own.footage = _footage(origin, bag, image, types[image], found[image])
        if (info := infos[image]) and found[info].first:
            _add_lens(f"{origin}: {info}", found[info].first, own)
        frame, first_frame = (frame_name(found[name].first) for name in (image, images[0]))
        is_named_apart = own is contents or frame != first_frame  # some drivers give a pair one frame
        T_cam_imu = contents.mounting(frame) if is_named_apart else None
        if streams[image] and all(found[name].first for name in streams[image]):
            T_cam_imu = between_streams(*(found[name].first for name in streams[image]))
        T_cam_rig = np.eye(4) if own is contents else links.look_up(frame, first_frame)
        own.parts.append(Part(origin, T_cam_imu=T_cam_imu, T_cam_rig=T_cam_rig))

    if images:
        add_camera(images[0], contents)
    for number in sorted(images)[1:]:
        with (own := contents.further.setdefault(number, Contents())).attempt():
            add_camera(images[number], own)


def _is_pair(bag: Bag, *images: str) -> bool:
    names = filter(None, (topics.info_topic(bag.topics, image) for image in images))
    with suppress(InputError):
        parts = [from_message(info, f"bag: {name}") for name in names for info in islice(_messages(bag, name), 1)]
        return len(parts) == 2 and as_pair(*parts) is not None
    return False


def _survey(bag: Bag, types: dict[str, str]) -> tuple[dict[str, _Topic], Links]:
    found: dict[str, _Topic] = defaultdict(_Topic)
    links = Links()
    for name, data in bag.messages(types):
        topic = found[name]
        if types[name] == topics.CAMERA_INFO and topic.first:
            continue
        if types[name] == TF_TYPE and not links.wants(is_static := name.endswith("static")):
            continue
        message = bag.decode(data, types[name])
        if message is not None and types[name] == TF_TYPE:
            links.add(message.transforms, is_static)
        elif message is not None and types[name] == topics.TRANSFORM:
            topic.first = message
        elif message is None or (types[name] == topics.IMU and not _keep_reading(message, topic)):
            topic.damaged += 1
        else:
            topic.stamps_ns.append(stamp_ns(message))
            topic.first = topic.first or message
    return found, links


def _keep_reading(message: Any, topic: _Topic) -> bool:
    gyro, accel = message.angular_velocity, message.linear_acceleration
    reading = (gyro.x, gyro.y, gyro.z, accel.x, accel.y, accel.z)
    is_finite = sum(map(abs, reading)) < 1e12
    if is_finite:
        topic.readings.extend(reading)
    return is_finite


def _signal(origin: str, name: str, topic: _Topic, half: int) -> Signal:
    if not topic.stamps_ns:
        raise InputError(f"{origin}: no message on {name} holds finite readings. Check the IMU's driver.")
    t_ns, xyz = np.array(topic.stamps_ns, np.int64), np.array(topic.readings).reshape(-1, 2, 3)[:, half]
    return Signal(f"{origin}: {name}", "accelerometer" if half else "gyro", t_ns, xyz, "m/s^2" if half else "rad/s")


def _footage(origin: str, bag: Bag, name: str, type_name: str, topic: _Topic) -> Footage:
    failure = "none of its messages can be decoded; a video stream needs a keyframe. Copy or record the bag again."
    for _, make_frame in islice(_pictures(bag, name, type_name), _FIRST_IMAGES):
        try:
            height, width = make_frame().gray.shape
        except InputError as error:
            failure = str(error)
        else:
            numbers = display_order(topic.first, stamps_ns := np.array(topic.stamps_ns, np.int64))
            stamps_ns, read = stamps_ns[numbers], partial(_read, bag, name, type_name, numbers)
            return Footage(f"{origin}: {name}", format_of(topic.first), (width, height), stamps_ns, read, name)
    raise InputError(f"{origin}: {name}: {failure}")


def _messages(bag: Bag, name: str) -> Iterator[Any]:
    type_name = next(kind for topic, kind in bag.topics if topic == name)
    return filter(None, (bag.decode(data, type_name) for _, data in bag.messages([name])))


def _encoding(bag: Bag, name: str) -> str:
    return next(map(format_of, _messages(bag, name)), "")


def _pictures(bag: Bag, name: str, type_name: str) -> Iterator[Picture]:
    return pictures(filter(None, (bag.decode(data, type_name) for _, data in bag.messages([name]))))


def _read(bag: Bag, name: str, type_name: str, numbers: Array, indices: Array) -> Iterator[Frame | None]:
    """Yield images in the order asked for, holding back the few that were recorded early."""
    stored, wanted = _pictures(bag, name, type_name), set(numbers[indices].tolist())
    held: dict[int, Callable[[], Frame]] = {}
    for index in numbers[indices].tolist():
        while index not in held and len(held) <= MAX_REORDERED_FRAMES and (entry := next(stored, None)):
            if entry[0] in wanted:
                held[entry[0]] = entry[1]
        wanted.discard(index)
        frame = None
        with suppress(KeyError, InputError):
            frame = held.pop(index)()
        yield frame


def _add_lens(origin: str, info: Any, contents: Contents) -> None:
    """An unusable camera_info is only a problem if no file gives the lens."""
    try:
        contents.parts.append(from_message(info, origin))
    except InputError as error:
        contents.lens_problem = str(error)
