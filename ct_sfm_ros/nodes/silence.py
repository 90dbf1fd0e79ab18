"""What to say of a topic on which nothing arrives."""

import os

from ct_sfm_ros.nodes.advice import ARGUMENT_OF_TOPIC, LAUNCH_VARIABLE
from ct_sfm_ros.nodes.base import PolledNode
from ct_sfm_ros.nodes.inbox import SILENCE_S, Inbox

_FILTERS = {"tracker", "imu_buffer", "estimator"}
_OURS = {*_FILTERS, "player"}


def watch_silence(node: PolledNode, kind: str, source: str, *inboxes: Inbox, preface: str = "") -> None:
    """Hold a warning while all these inboxes are silent, with what should feed them and the topics that would fit."""
    if not all(inbox.is_silent for inbox in inboxes):
        node.health.hold(kind, None)
        return
    topics = [inbox.topic for inbox in inboxes]
    senders = {_kind(info.node_name) for topic in topics for info in node.get_publishers_info_by_topic(topic)}
    if senders & _OURS:  # a node that was killed stays in the graph for a while
        fix = f"Check that {source} is running, and what it reports."
    elif senders:
        fix = f"It has a publisher: check {source} for a pause or an error, and the link for lost messages."
    else:
        fix = _without_sender(node, source, inboxes)
    is_starting = senders & _OURS and not any(inbox.count for inbox in inboxes)  # it logs what it waits for
    is_between_plays = os.environ.get(LAUNCH_VARIABLE) == "playback" and not node.count_publishers("/clock")
    text = f"{preface}Nothing has arrived on {' or '.join(topics)} for {SILENCE_S:g} s. {fix}"
    node.health.hold(kind, text, is_logged=not (is_starting or is_between_plays))


def _kind(node_name: str) -> str:
    return node_name.rstrip("0123456789")  # each further camera's tracker has a number


def _without_sender(node: PolledNode, source: str, inboxes: tuple[Inbox, ...]) -> str:
    kinds = list(dict.fromkeys(inbox.type_name for inbox in inboxes))
    fitting = sorted(
        topic
        for topic, types in node.get_topic_names_and_types()
        if any(name.split("/")[-1] in kinds for name in types)
        and {_kind(info.node_name) for info in node.get_publishers_info_by_topic(topic)} - {node.get_name(), *_FILTERS}
    )
    if not fitting:
        return f"No topic of type {' or '.join(kinds)} is published: start {source}, in this ROS_DOMAIN_ID."
    remap = f"-r {node.resolve_topic_name(inboxes[0].role, only_expand=True)}:=TOPIC"
    is_listed = inboxes[0].role not in ARGUMENT_OF_TOPIC and "Image" in kinds  # a further camera's is not remapped
    advice = "correct its name among the image topics" if is_listed else f"name its topic with {remap}"
    return f"Start {source}, or {advice}. These have its type: {', '.join(fitting)}."
