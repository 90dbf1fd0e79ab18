"""The topics between this package's own nodes. Within one process, their data is handed over as it is."""

import struct
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Imu, PointCloud2
from std_msgs.msg import Header

from ct_sfm_ros.nodes import messages
from ct_sfm_ros.nodes.base import PolledNode
from ct_sfm_ros.nodes.inbox import IMU_DEPTH, TRACKS_DEPTH, Inbox
from ct_sfm_ros.nodes.silence import silence
from ct_sfm_ros.sensors import ImuSamples, Tracks

TrackedImage = tuple[Tracks, tuple[int, int] | None, str, bool]  # the image's size and frame; rectified?

_IMU, _BATCHES, _WANTED = "imu/resampled", "/batches", "/wanted"
_BATCHES_DEPTH = 2000  # 10 s
_SAMPLE = np.dtype(
    [("sec", "<i4"), ("nanosec", "<u4")]
    + [(sensor + axis, "<f8") for sensor in ("g", "a", "doubt_g", "doubt_a") for axis in "xyz"]
)
_NUMBERS = np.dtype([("sec", "<i4"), ("nanosec", "<u4"), ("values", "<f8", 12)])  # the same bytes


class Outbox:
    """Hands data to the receivers in this process, and makes messages only for topics that have a subscriber."""

    def __init__(self, node: PolledNode, *topics: tuple[type, str, int, Callable[..., Iterable[Any]]]) -> None:
        self._local = node.local.setdefault(topics[0][1], [])
        self._topics: list[Any] = [
            (node.create_publisher(kind, topic, depth), encode) for kind, topic, depth, encode in topics
        ]

    @property
    def is_wanted(self) -> bool:
        return bool(self._local) or any(publisher.get_subscription_count() for publisher, _ in self._topics)

    def send(self, *data: Any) -> None:
        for deliver in self._local:
            deliver(data)
        for publisher, encode in self._topics:
            for message in encode(*data) if publisher.get_subscription_count() else ():
                publisher.publish(message)


def imu_outbox(node: PolledNode) -> Outbox:
    """Takes samples and their frame. A message costs more than the work on its sample, so our nodes read batches."""
    batches = PointCloud2, node.resolve_topic_name(_IMU) + _BATCHES, _BATCHES_DEPTH, lambda *data: [to_batch(*data)]
    return Outbox(node, (Imu, _IMU, IMU_DEPTH, messages.to_imu), batches)


def wanted_outbox(node: PolledNode) -> Outbox:
    """Takes the IMU's time up to which an image waits for samples, so that their batch is sent as soon as it can be."""
    return Outbox(
        node, (Header, node.resolve_topic_name(_IMU) + _WANTED, 10, lambda t_ns: [messages.write_header(t_ns, "")])
    )


def tracks_outbox(node: PolledNode, topic: str = "tracks") -> Outbox:
    """Takes what `messages.to_tracks` does."""
    return Outbox(node, (PointCloud2, topic, TRACKS_DEPTH, lambda *data: [messages.to_tracks(*data)]))


class _Receiver:
    def __init__(self, node: PolledNode, topic: str, source: str) -> None:
        self.count = 0
        self.inboxes: list[Inbox] = []  # none, if the sender is in this process
        self._node, self._source, self._local = node, source, node.local.get(topic)
        self._handed: list[Any] = []
        if self._local is not None:
            self._local.append(self._handed.append)

    def silence(self) -> str | None:
        return silence(self._node, self._source, *self.inboxes) if self.inboxes else None

    def close(self) -> None:
        if self._local is not None:
            self._local.remove(self._handed.append)
        for inbox in self.inboxes:
            inbox.pause()

    def _take_handed(self) -> list[Any]:
        handed = self._handed.copy()
        self._handed.clear()
        return handed


class TracksReceiver(_Receiver):
    def __init__(self, node: PolledNode, topic: str = "tracks") -> None:
        super().__init__(node, topic, "the tracker node")
        if self._local is None:
            self.inboxes = [Inbox(node, PointCloud2, topic, TRACKS_DEPTH, urgent=True)]

    def take(self) -> list[TrackedImage]:
        taken = self._take_handed()
        for cloud in (cloud for inbox in self.inboxes for cloud in inbox.take()):
            taken.append((*messages.from_tracks(cloud), cloud.header.frame_id, messages.are_rectified(cloud)))
        self.count += len(taken)
        return taken


class WantedReceiver(_Receiver):
    def __init__(self, node: PolledNode) -> None:
        super().__init__(node, topic := node.resolve_topic_name(_IMU) + _WANTED, "the tracker node")
        if self._local is None:
            self.inboxes = [Inbox(node, Header, topic, 10, raw=True, urgent=True)]

    def take(self) -> list[int]:
        sent = [messages.stamp_ns(data) for inbox in self.inboxes for data in inbox.take()]
        return sent + [t_ns for (t_ns,) in self._take_handed()]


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
        if not (parts := self._take_messages(*self.inboxes) if self.inboxes else self._take_handed()):
            return None
        imu = parts[0][0] if len(parts) == 1 else ImuSamples.concatenate([imu for imu, _ in parts])
        self.count, self.frame_id = self.count + len(imu), parts[-1][1]
        return imu

    def _take_messages(self, singles: Inbox, batches: Inbox) -> list[tuple[ImuSamples, str]]:
        parts, early = [from_batch(data) for data in batches.take()], []
        if samples := singles.take():
            early = [(messages.from_imu(samples, with_doubt=True), messages.frame_id(samples[-1]))]
            self._singly_until_ns = messages.stamp_ns(samples[-1])
        if not parts:
            if batches.is_silent:
                singles.resume()
            return early
        singles.pause()
        if (until_ns := self._singly_until_ns) is not None:  # for a moment, both topics bring the same samples
            parts = [(imu[imu.t_ns > until_ns], frame) for imu, frame in parts if imu.t_ns[-1] > until_ns]
            self._singly_until_ns = None if parts or not early else until_ns
        return early + parts


def to_batch(imu: ImuSamples, frame_id: str) -> bytes:
    """Return a serialized PointCloud2 with a point for each sample, stamped with the last."""
    rows = np.zeros(len(imu), _NUMBERS)
    rows["sec"], rows["nanosec"] = np.divmod(imu.t_ns, 1_000_000_000)
    values = rows["values"]
    values[:, :3], values[:, 3:6], values[:, 6:] = imu.gyro_rad_s, imu.accel_m_s2, 0 if imu.doubt is None else imu.doubt
    head = messages.write_header(int(imu.t_ns[-1]), frame_id) + struct.pack("<II", 1, len(rows))
    return b"".join((head, _layout(), struct.pack("<II", rows.nbytes, rows.nbytes), rows.tobytes(), b"\1"))


def from_batch(data: bytes) -> tuple[ImuSamples, str]:
    start = messages.after_header(data)
    (count,) = struct.unpack_from("<I", data, start + 4)
    rows = np.frombuffer(data, _NUMBERS, count, start + 8 + len(_layout()) + 8)
    t_ns, values = rows["sec"].astype(np.int64) * 1_000_000_000 + rows["nanosec"], rows["values"]
    doubt = values[:, 6:].copy() if np.count_nonzero(values[:, 6:]) else None
    return ImuSamples(t_ns, values[:, :3].copy(), values[:, 3:6].copy(), doubt), messages.frame_id(data)


@cache
def _layout() -> bytes:
    """Return what all batches share: from the list of fields to `point_step`."""
    data = serialize_message(messages.to_cloud(np.zeros(0, _SAMPLE), messages.to_header(0, "")))
    return data[messages.after_header(data) + 8 : data.rindex(struct.pack("<III", _SAMPLE.itemsize, 0, 0)) + 4]
