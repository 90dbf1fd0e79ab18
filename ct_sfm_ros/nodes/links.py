"""The topics between this package's own nodes. Within one process, their data is handed over as it is."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from sensor_msgs.msg import Imu, PointCloud2
from std_msgs.msg import Int64MultiArray

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.nodes import cdr, messages
from ct_sfm_ros.nodes.base import PolledNode
from ct_sfm_ros.nodes.camera_topics import tracker_name, tracks_topic
from ct_sfm_ros.nodes.inbox import IMU_DEPTH, SILENCE_S, TRACKS_DEPTH, Inbox, Queue
from ct_sfm_ros.nodes.messages import TrackedImage
from ct_sfm_ros.nodes.silence import watch_silence
from ct_sfm_ros.sensors import ImuSamples

_IMU, _BATCHES, _WANTED = "imu/resampled", "/batches", "/wanted"
REPAIRS = "repairs"  # no topic: only within one process does the tracker hear the estimator's calibration
_BATCHES_DEPTH = 2000  # 10 s
_LARGEST_READING = 1e9  # in any unit, and of a variance; more would only overflow the solver


class Outbox:
    """Hands data to the receivers in this process, and makes messages only for topics that have a subscriber."""

    def __init__(self, node: PolledNode, *topics: tuple[type, str, int, Callable[..., Iterable[Any]]]) -> None:
        self._local = node.local.setdefault(topics[0][1], [])
        self.publishers: list[Any] = [node.create_publisher(kind, topic, depth) for kind, topic, depth, _ in topics]
        self._encoders = [encode for *_, encode in topics]

    @property
    def is_wanted(self) -> bool:
        return bool(self._local) or any(publisher.get_subscription_count() for publisher in self.publishers)

    def send(self, *data: Any) -> None:
        for deliver in self._local:
            deliver(data)
        for publisher, encode in zip(self.publishers, self._encoders, strict=True):
            for message in encode(*data) if publisher.get_subscription_count() else ():
                publisher.publish(message)


def imu_outbox(node: PolledNode) -> Outbox:
    """Takes samples and their frame. A message costs more than the work on its sample, so our nodes read batches."""
    topic = node.resolve_topic_name(_IMU) + _BATCHES
    batches = PointCloud2, topic, _BATCHES_DEPTH, lambda *data: [messages.write_batch(*data)]
    return Outbox(node, (Imu, _IMU, IMU_DEPTH, cdr.write_imu), batches)


def wanted_outbox(node: PolledNode) -> Outbox:
    """Takes the IMU's times that batches are to reach as soon as they can. No times ask that all be prompt."""
    topic = node.resolve_topic_name(_IMU) + _WANTED
    return Outbox(node, (Int64MultiArray, topic, 10, lambda times_ns: [Int64MultiArray(data=times_ns)]))


def tracks_outbox(node: PolledNode, topic: str = "tracks") -> Outbox:
    """Takes what `messages.write_tracks` does."""
    return Outbox(node, (PointCloud2, topic, TRACKS_DEPTH, lambda *data: [messages.write_tracks(*data)]))


class _Receiver:
    def __init__(self, node: PolledNode, topic: str, source: str) -> None:
        self.count = 0
        self.inboxes: list[Inbox] = []  # none, if the sender is in this process
        self._node, self._source, self._local = node, source, node.local.get(topic)
        self._handed: list[Any] = []
        self._handed_s = time.monotonic()
        if self._local is not None:
            self._local.append(self._handed.append)

    def inspect(self, kind: str) -> None:
        """Hold a warning of this kind while nothing arrives."""
        if self.inboxes:
            watch_silence(self._node, kind, self._source, *self.inboxes)
            return
        is_silent = time.monotonic() - self._handed_s > SILENCE_S
        quiet = f"Nothing has arrived from {self._source} for {SILENCE_S:g} s. Check what it reports."
        self._node.health.hold(kind, quiet if is_silent else None, is_logged=False)

    def close(self) -> None:
        if self._local is not None:
            self._local.remove(self._handed.append)
        for inbox in self.inboxes:
            inbox.pause()

    def _take_handed(self) -> list[Any]:
        handed = self._handed.copy()
        self._handed.clear()
        self._handed_s = time.monotonic() if handed else self._handed_s
        return handed


class TracksReceiver(_Receiver):
    def __init__(self, node: PolledNode, camera: int = 0, suffix: str = "") -> None:
        super().__init__(node, topic := tracks_topic(camera) + suffix, f"the {tracker_name(camera)} node")
        self._camera, self.silence = camera, f"no_tracks{camera or ''}"  # the kind of its warning
        if self._local is None:
            self.inboxes = [Inbox(node, PointCloud2, topic, TRACKS_DEPTH, raw=True, urgent=True)]

    def take(self) -> list[TrackedImage]:
        taken = self.inboxes[0].take(messages.read_tracks) if self.inboxes else self._take_handed()
        self.count += len(taken)
        return [(replace(each[0], camera=self._camera), *each[1:]) for each in taken] if self._camera else taken


class WantedReceiver(_Receiver):
    def __init__(self, node: PolledNode) -> None:
        super().__init__(node, topic := node.resolve_topic_name(_IMU) + _WANTED, "the tracker node")
        self._queue = None if self._local is not None else Queue(node, Int64MultiArray, topic, 10, urgent=True)

    def take(self) -> list[list[int]]:
        if self._queue is not None:
            return self._queue.take(lambda message: list(message.data))
        return [times_ns for (times_ns,) in self._take_handed()]


class ImuReceiver(_Receiver):
    """Batches where there are any, else single samples, as another filter sends them."""

    def __init__(self, node: PolledNode) -> None:
        super().__init__(node, _IMU, "the imu_buffer node")
        self.frame_id = ""
        self._singly_until_ns: int | None = None
        if self._local is None:
            batches = Inbox(node, PointCloud2, node.resolve_topic_name(_IMU) + _BATCHES, _BATCHES_DEPTH, raw=True)
            self.inboxes = [Inbox(node, Imu, _IMU, IMU_DEPTH), batches]

    def hurry(self, is_urgent: bool) -> None:
        """Have the loop wake for the next samples, or leave them for the next step."""
        for inbox in self.inboxes:
            inbox.hurry(is_urgent)

    def take(self) -> ImuSamples | None:
        if not (parts := self._take_messages(*self.inboxes) if self.inboxes else self._take_checked()):
            return None
        imu = parts[0][0] if len(parts) == 1 else ImuSamples.concatenate([imu for imu, _ in parts])
        self.count, self.frame_id = self.count + len(imu), parts[-1][1]
        return imu

    def _take_checked(self) -> list[tuple[ImuSamples, str]]:
        return self._node.health.sift(_IMU, _checked, self._take_handed())

    def _take_messages(self, singles: Inbox, batches: Inbox) -> list[tuple[ImuSamples, str]]:
        parts, early = batches.take(lambda data: _checked(messages.read_batch(data))), []
        if samples := singles.take(_read_single):
            rows, frame_ids = zip(*samples, strict=True)
            early, self._singly_until_ns = [(cdr.to_samples(rows, with_doubt=True), frame_ids[-1])], rows[-1][0]
        if not parts:
            if batches.is_silent:
                singles.resume()
            return early
        singles.pause()
        if (until_ns := self._singly_until_ns) is not None:  # for a moment, both topics bring the same samples
            parts = [(imu[imu.t_ns > until_ns], frame) for imu, frame in parts if imu.t_ns[-1] > until_ns]
            self._singly_until_ns = None if parts or not early else until_ns
        return early + parts


def _checked(part: tuple[ImuSamples, str]) -> tuple[ImuSamples, str]:
    for values in (part[0].gyro_rad_s, part[0].accel_m_s2, part[0].doubt):
        _check_reading(0.0 if values is None else math.sqrt(np.vdot(values, values)))
    return part


def _read_single(data: bytes) -> tuple[cdr.ImuRow, str]:
    row = cdr.read_imu(data)
    _check_reading(math.hypot(*row[1]))
    return row, cdr.frame_id(data)


def _check_reading(size: float) -> None:
    if not size < _LARGEST_READING:
        raise InputError(f"IMU samples come to {size:g}, which no sensor reads. Check its publisher.")
