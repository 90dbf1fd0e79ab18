"""What an image topic's name says, by the conventions of image_transport and image_proc."""

import re


def raw_name(topic: str) -> str:
    """Return the topic that a compressed one is a copy of."""
    return re.sub(r"/(compressed|ffmpeg|foxglove|h26[45])$", "", topic)


def is_rectified(topic: str) -> bool:
    return bool(re.search(r"(?<![a-z])rect(ified)?(?![a-z])", topic)) and "/image_raw" not in topic
