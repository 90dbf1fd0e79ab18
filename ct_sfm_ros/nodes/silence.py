"""What to say of a topic on which nothing arrives."""

import os

from rclpy.node import Node

from ct_sfm_ros.nodes.advice import LAUNCH_VARIABLE
from ct_sfm_ros.nodes.inbox import SILENCE_S, Inbox

_OURS = {"tracker", "imu_buffer", "player"}  # these say themselves what they are waiting for


def silence(node: Node, source: str, *inboxes: Inbox) -> str | None:
    """If all these inboxes are silent, say so, with what should feed them and the topics that would fit."""
    if not all(inbox.is_silent for inbox in inboxes):
        return None
    topics, kinds = [inbox.topic for inbox in inboxes], [inbox.type_name for inbox in inboxes]
    senders = {info.node_name for topic in topics for info in node.get_publishers_info_by_topic(topic)}
    is_between_plays = os.environ.get(LAUNCH_VARIABLE) == "playback" and not node.count_publishers("/clock")
    if senders & _OURS or is_between_plays:
        return None
    quiet = f"Nothing has arrived on {' or '.join(topics)} for {SILENCE_S:g} s."
    if senders:
        return f"{quiet} It has a publisher: check {source} for a pause or an error, and the link for lost messages."
    fitting = sorted(
        topic
        for topic, types in node.get_topic_names_and_types()
        if any(name.split("/")[-1] in kinds for name in types)
        and {info.node_name for info in node.get_publishers_info_by_topic(topic)}
        - {node.get_name(), *_OURS - {"player"}}
    )
    if not fitting:
        return f"{quiet} No topic of type {' or '.join(kinds)} is published: start {source}, in this ROS_DOMAIN_ID."
    remap = f"-r {node.resolve_topic_name(inboxes[0].role, only_expand=True)}:=TOPIC"
    return f"{quiet} Start {source}, or name its topic with {remap}. These have its type: {', '.join(fitting)}."
