"""The topics of each of a rig's cameras."""

from dataclasses import dataclass
from itertools import zip_longest

from rclpy.exceptions import InvalidTopicNameException
from rclpy.validate_topic_name import validate_topic_name

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_CAMERAS
from ct_sfm_ros.inputs.topic_names import info_beside, split_topics
from ct_sfm_ros.nodes.base import PolledNode
from ct_sfm_ros.outputs.drivers import camera_name


@dataclass(frozen=True)
class CameraTopics:
    number: int
    image: str
    info: str

    @staticmethod
    def default(number: int) -> "CameraTopics":
        return CameraTopics(number, f"{camera_name(number)}/image_raw", f"{camera_name(number)}/camera_info")


def tracks_topic(number: int) -> str:
    return f"{camera_name(number)}/tracks" if number else "tracks"


def tracker_name(number: int) -> str:
    return f"tracker{number or ''}"


def declare_cameras(node: PolledNode) -> list[CameraTopics]:
    """Return every camera's. The first one's are remapped, and the others' are parameters."""
    images = split_topics(node.parameter("more_image_topics", "", "Images of further cameras; commas separate them."))
    infos = split_topics(node.parameter("more_camera_info_topics", "", "Theirs, if not those beside the images."))
    if len(images) >= MAX_CAMERAS:
        raise InputError(f"{1 + len(images)} image topics are named, and the limit is {MAX_CAMERAS}. Name fewer.")
    for topic in (*images, *infos):
        try:
            validate_topic_name(topic)
        except InvalidTopicNameException:
            raise InputError(f"{topic!r} is no topic's name. Write the topics like /left/image,/right/image.") from None
    pairs = enumerate(zip_longest(images, infos[: len(images)]), 1)
    return [
        CameraTopics.default(0),
        *(CameraTopics(k, image, info or info_beside(image)) for k, (image, info) in pairs),
    ]
