"""A bag's depth topic, with the lens and the mounting that the bag gives for it."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs.bag import topics
from ct_sfm_ros.inputs.bag.mounting import between_streams
from ct_sfm_ros.inputs.bag.pictures import format_of, frame_name, stamp_ns
from ct_sfm_ros.inputs.calibration.camera_info import as_delivered, from_message
from ct_sfm_ros.inputs.calibration.part import Part
from ct_sfm_ros.inputs.depth.images import decode_compressed_depth, decode_depth
from ct_sfm_ros.inputs.depth.stored import StoredDepth
from ct_sfm_ros.inputs.stored import Contents
from ct_sfm_ros.inputs.topic_names import is_rectified

_OTHER_IMAGES = re.compile(r"(?<![a-z])(ir|infra(red)?\d*|confidence|disparity|thermal)(?![a-z])", re.IGNORECASE)


def in_bag(origin: str, contents: Contents, image: str, chosen: str) -> StoredDepth | None:
    """`image` is the first camera's topic. Of several depth topics, take the first that the bag describes best."""
    assert contents.messages is not None
    bag = _Bag(contents, contents.messages)
    names = [name for name, kind in +bag.topics if kind in (topics.IMAGE, topics.COMPRESSED_IMAGE) and name != image]
    found = [name for name in names if name.strip("/") == chosen.strip("/")]
    if chosen and not found:
        raise InputError(f"{origin} has no depth images on {chosen}. Set input.depth_topic to one of {names}.")
    cameras = [bag.camera(origin, name, image) for name in found or names if found or bag.holds_depth(name, image)]
    if not cameras:
        return None
    # An aligned copy has lost the edges of the view, and has holes where the two cameras see differently.
    name, best = min(cameras, key=lambda each: (_lacks(each[1]), each[1].is_aligned))
    return replace(best, stamps_ns=np.array([*map(stamp_ns, bag.messages(name))], np.int64))


class _Bag:
    def __init__(self, contents: Contents, messages: Callable[[str], Iterator[Any]]) -> None:
        listed = contents.details["topics"].items()
        self.topics = Counter({(name, topic["type"]): topic["messages"] for name, topic in listed})
        self.messages, self._contents = messages, contents

    def holds_depth(self, name: str, image: str) -> bool:
        """Infrared and confidence come in the same encodings, and librealsense stores depth as mono16."""
        encoding = self._encoding(name)
        if _OTHER_IMAGES.search("/".join(name.split("/")[-3:])):
            return False
        if "depth" in name.lower():
            return topics.is_depth(encoding) or encoding == "mono16"
        return topics.is_depth(encoding) and encoding != self._encoding(image)

    def camera(self, origin: str, name: str, image: str) -> tuple[str, StoredDepth]:
        """Return all but the stamps, which take a pass over the bag."""
        frames = [frame_name(first) if (first := self._first(topic)) else "" for topic in (name, image)]
        T_cam_cam0 = self._contents.link(*frames)
        if streams := [*filter(None, map(self._first, topics.extrinsics_topics(self.topics, name, image)))]:
            T_cam_cam0 = between_streams(*streams) if len(streams) == 2 else None
        lens, cam0_lens = self._lens(origin, name), self._lens(origin, image)
        is_there = T_cam_cam0 is None and frames[0] == frames[1]
        stored = StoredDepth(
            f"{origin}: {name}",
            np.empty(0, np.int64),
            lambda: (partial(_decode, message) for message in self.messages(name)),
            lens,
            is_there and lens.camera in (None, cam0_lens.camera),
            np.eye(4) if is_there else T_cam_cam0,
        )
        return name, stored

    def _lens(self, origin: str, name: str) -> Part:
        info = topics.info_topic(self.topics, name.removesuffix("/compressedDepth"))
        if not (info and (message := self._first(info))):
            return Part()
        try:
            return as_delivered(from_message(message, f"{origin}: {info}"), is_rectified(name), None)
        except InputError:  # depth.yaml may stand in for it
            return Part()

    def _first(self, name: str) -> Any:
        return next(self.messages(name), None)

    def _encoding(self, name: str) -> str:
        return next(map(format_of, self.messages(name)), "")


def _lacks(stored: StoredDepth) -> int:
    return 2 * (stored.part.camera is None and not stored.is_aligned) + (stored.T_cam_cam0 is None)


def _decode(message: Any, unit_m: float | None) -> Array:
    if not hasattr(message, "step"):
        return decode_compressed_depth(message.format, message.data, 0, unit_m).z_m
    layout = message.encoding, message.width, message.height, message.step, message.is_bigendian
    return decode_depth(*layout, message.data, 0, unit_m).z_m
