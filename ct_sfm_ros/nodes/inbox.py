"""A subscription that is emptied on demand, and that suits its publisher's reliability.

Each message is taken through a function that reads it. One on which that fails is left out, and the node goes on.
"""

import time
from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from sensor_msgs.msg import Imu

from ct_sfm_ros.nodes.messages import stamp_ns

SILENCE_S = 5.0
IMU_DEPTH = 4000  # 4 s at 1 kHz: a node that the machine starves for a while still loses nothing
TRACKS_DEPTH = 200
_MATCH_PERIOD_S, _SETTLED_MATCH_PERIOD_S = 0.05, 0.5

Read = Callable[[Any], Any]


def _sifted(node: Any, topic: str, read: Read | None, messages: list[Any]) -> list[Any]:
    return node.health.sift(topic, read, messages) if read and messages else messages


class _NeverExecuted(MutuallyExclusiveCallbackGroup):
    """Keeps the executor's hands off a subscription."""

    def can_execute(self, entity: object) -> bool:
        return False


class Queue:
    """A subscription with a fixed QoS, whose messages wait in the middleware until they are taken.

    With `raw` they are taken serialized, as Imu messages always are.
    """

    def __init__(
        self,
        node: Node,
        message_type: type,
        topic: str,
        depth: int,
        reliable: bool = True,
        latched: bool = False,
        raw: bool = False,
        urgent: bool = False,
    ) -> None:
        self.kind, self._raw = (reliable, latched), raw or message_type is Imu
        self._node, self._depth, self._topic = node, depth, node.resolve_topic_name(topic)
        qos = QoSProfile(
            depth=depth,
            reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
        )
        self._subscription: Subscription = node.create_subscription(
            message_type, topic, lambda _: None, qos, callback_group=_NeverExecuted()
        )
        self.hurry(urgent)

    def take(self, read: Read | None = None) -> list[Any]:
        messages: list[Any] = []
        handle, message_type = self._subscription.handle, self._subscription.msg_type
        with handle:
            while len(messages) < self._depth and (taken := handle.take_message(message_type, self._raw)) is not None:
                messages.append(taken[0])
        return _sifted(self._node, self._topic, read, messages)

    def hurry(self, is_urgent: bool) -> None:
        """Have a message end the sleep of a PolledNode, or not."""
        urgent: set[Subscription] = getattr(self._node, "urgent", set())
        (urgent.add if is_urgent else urgent.discard)(self._subscription)

    def close(self) -> None:
        self.hurry(False)
        self._node.destroy_subscription(self._subscription)


class Inbox:
    """Stamped messages from publishers of either reliability.

    Best effort matches every publisher, but loses most large images. So it starts that way, and changes to reliable
    where every publisher offers it. Both subscriptions run until the new one delivers, so nothing is lost between.
    """

    def __init__(
        self,
        node: Node,
        message_type: type,
        topic: str,
        depth: int,
        may_be_latched: bool = False,
        raw: bool = False,
        urgent: bool = False,
    ) -> None:
        self._may_be_latched, self._raw, self._is_urgent = may_be_latched, raw, urgent
        self.role = topic  # the name to remap
        self.topic: str = node.resolve_topic_name(topic)
        self.type_name = message_type.__name__
        self.count = 0
        self.last_arrival_s = time.monotonic()
        self._node, self._type, self._name, self._depth = node, message_type, topic, depth
        self._queue: Queue | None = self._open()
        self._successor: Queue | None = None
        self._delivered_ns: tuple[int, int] | None = None  # the span that the old one gave, while both ran
        self._match_due_s, self._was_offered = 0.0, False

    @property
    def is_silent(self) -> bool:
        return time.monotonic() - self.last_arrival_s > SILENCE_S

    def take(self, read: Read | None = None) -> list[Any]:
        if self._queue is None:
            return []
        now_s = time.monotonic()
        if now_s >= self._match_due_s:
            self._match_publishers(self._queue)
            is_settled = self.count and self._successor is None and not self.is_silent
            self._match_due_s = now_s + (_SETTLED_MATCH_PERIOD_S if is_settled else _MATCH_PERIOD_S)
        messages = self._unseen(self._queue.take()) if self._successor is None else self._take_both(self._successor)
        if messages:
            self.count += len(messages)
            self.last_arrival_s = now_s
        return _sifted(self._node, self.topic, read, messages)

    def hurry(self, is_urgent: bool) -> None:
        if is_urgent != self._is_urgent:
            self._is_urgent = is_urgent
            for queue in filter(None, (self._queue, self._successor)):
                queue.hurry(is_urgent)

    def pause(self) -> None:
        """Unsubscribe, so that the publisher can save its work."""
        for queue in filter(None, (self._queue, self._successor)):
            queue.close()
        self._queue = self._successor = self._delivered_ns = None

    def resume(self) -> None:
        self._queue = self._queue or self._open()

    def _open(self, reliable: bool = False, latched: bool = False) -> Queue:
        return Queue(self._node, self._type, self._name, self._depth, reliable, latched, self._raw, self._is_urgent)

    def _match_publishers(self, queue: Queue) -> None:
        offers = [info.qos_profile for info in self._node.get_publishers_info_by_topic(self.topic)]
        if offers and not (self.count or self._was_offered):  # silence counts from here
            self.last_arrival_s = time.monotonic()
        self._was_offered = bool(offers)
        kind = (
            {qos.reliability for qos in offers} == {ReliabilityPolicy.RELIABLE},
            {qos.durability for qos in offers} == {DurabilityPolicy.TRANSIENT_LOCAL} and self._may_be_latched,
        )
        if self._successor is not None and self._successor.kind != kind:
            self._successor.close()
            self._successor = self._delivered_ns = None
        elif self._successor is None and queue.kind != kind:
            self._successor = self._open(*kind)

    def _take_both(self, successor: Queue) -> list[Any]:
        assert self._queue is not None
        new = successor.take()  # first, so that the old one then yields all that came before these
        old = self._queue.take()
        if new and successor.kind[0]:  # from here on the reliable one has all, where best effort may have holes
            old = [message for message in old if stamp_ns(message) < stamp_ns(new[0])]
        if old:
            self._delivered_ns = (self._delivered_ns or [stamp_ns(old[0])])[0], stamp_ns(old[-1])
        if new:
            self._queue.close()
            self._queue, self._successor = successor, None
        return old + self._unseen(new)

    def _unseen(self, messages: list[Any]) -> list[Any]:
        if self._delivered_ns is None or not messages:
            return messages
        first_ns, last_ns = self._delivered_ns
        unseen = [message for message in messages if not first_ns <= stamp_ns(message) <= last_ns]
        if stamp_ns(messages[-1]) >= last_ns:  # the new one has caught up; best effort may have lost earlier ones
            self._delivered_ns = None
        return unseen
