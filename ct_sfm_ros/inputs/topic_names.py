"""What an image topic's name says, by the conventions of image_transport and image_proc."""

import re

_PAIRS = {"left": "right", "infra1": "infra2", "fisheye1": "fisheye2", "Infrared_1": "Infrared_2", "cam0": "cam1"}


def raw_name(topic: str) -> str:
    """Return the topic that a compressed one is a copy of."""
    return re.sub(r"/(compressed|ffmpeg|foxglove|h26[45])$", "", topic)


def info_beside(image_topic: str) -> str:
    namespace, slash, _ = raw_name(image_topic.removesuffix("/compressedDepth")).rpartition("/")
    return f"{namespace}{slash}camera_info"


def split_topics(text: str) -> list[str]:
    return re.findall(r"[^\s,]+", text)


def right_of(topic: str) -> str | None:
    """Return the other topic of a stereo pair, if this is named as a left one."""
    return next((topic.replace(left, right) for left, right in _PAIRS.items() if left in topic), None)


def is_rectified(topic: str) -> bool:
    return bool(re.search(r"(?<![a-z])rect(ified)?(?![a-z])", topic)) and "/image_raw" not in topic
