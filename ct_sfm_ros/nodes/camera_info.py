"""The topic `camera_info`, or where that is silent, the one beside the images that the tracker reads."""

from collections.abc import Callable
from functools import partial

from sensor_msgs.msg import CameraInfo

from ct_sfm_ros.inputs.topic_names import info_beside
from ct_sfm_ros.nodes.base import PolledNode
from ct_sfm_ros.nodes.inbox import Inbox

_TOPIC = "camera/camera_info"
_IMAGE_TYPES = {"sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage"}


class InfoReceiver:
    def __init__(self, node: PolledNode, topic: str = _TOPIC) -> None:
        self._node = node
        self.inboxes = [self._open(topic)]
        self._is_default = self.inboxes[0].topic == node.resolve_topic_name(_TOPIC, only_expand=True)

    def take(self, read: Callable[[str, CameraInfo], None]) -> None:
        """`read` is given the topic too."""
        for inbox in self.inboxes:
            inbox.take(partial(read, inbox.topic))
            if inbox.count:
                return

    def look_beside_images(self) -> None:
        """Ask the graph, so that it needs no argument, even on another host than the tracker's."""
        if not self._is_default or any(inbox.count for inbox in self.inboxes) or not (images := self._image_topics()):
            return
        topic = info_beside(min(images, key=len))
        if all(inbox.topic != topic for inbox in self.inboxes):
            self.inboxes.append(self._open(topic))

    def _image_topics(self) -> list[str]:
        node = self._node
        senders = node.get_publishers_info_by_topic(node.resolve_topic_name("tracks"))
        known = node.get_node_names_and_namespaces()
        trackers = {(info.node_name, info.node_namespace) for info in senders}
        return [
            topic
            for tracker in trackers.intersection(known)
            for topic, types in node.get_subscriber_names_and_types_by_node(*tracker)
            if _IMAGE_TYPES.intersection(types)
        ]

    def _open(self, topic: str) -> Inbox:
        return Inbox(self._node, CameraInfo, topic, 2, may_be_latched=True)
