"""The node that turns a raw IMU stream into a filtered one at the estimator's rate."""

import time

import numpy as np
from sensor_msgs.msg import Imu

from ct_sfm_ros.frontend import warmup
from ct_sfm_ros.frontend.resampler import Resampler
from ct_sfm_ros.inputs.imu.units import convert_to_si
from ct_sfm_ros.inputs.imu.watch import UnitWatch
from ct_sfm_ros.nodes import cdr
from ct_sfm_ros.nodes.base import PolledNode
from ct_sfm_ros.nodes.inbox import IMU_DEPTH, Inbox
from ct_sfm_ros.nodes.links import WantedReceiver, imu_outbox
from ct_sfm_ros.nodes.silence import watch_silence
from ct_sfm_ros.sensors import ImuSamples
from ct_sfm_ros.streaming.batching import Batching
from ct_sfm_ros.streaming.health import STALL_S
from ct_sfm_ros.streaming.split_imu import SplitImu
from ct_sfm_ros.streaming.timeline import Streams

_ACCEL = "imu/accel"  # read only where it is remapped
_NONE = ImuSamples.empty()


class ImuBufferNode(PolledNode):
    def __init__(self) -> None:
        super().__init__("imu_buffer")
        self._settings = self.declare_settings("resampler.", "input.gyro_", "input.accel_", "input.imu_axes")
        axes = np.eye(3)
        probe = convert_to_si(ImuSamples(np.arange(3), axes, axes), self._settings.input)  # also refuses bad axes now
        self._outbox = imu_outbox(self)
        self._resampler = Resampler(self._settings.resampler)
        self._streams = Streams(self._reset, ordered=False)  # the resampler sorts
        self._accel_streams, self._split = Streams(self._forget_split, ordered=False), SplitImu()
        self._frame_id, self._newest = "", b""
        self._published, self._rows = 0, list[cdr.ImuRow]()
        self._batching = Batching(lambda *times_ns: self._resampler.lacking_ns(*times_ns))
        self._is_si = all(np.array_equal(*pair) for pair in ((probe.gyro_rad_s, axes), (probe.accel_m_s2, axes)))
        self._units = UnitWatch(self.resolve_topic_name("imu"), self._settings.input)

    def prepare(self) -> None:
        warmup.compile_resampler()

    def connect(self) -> None:
        self._inbox = Inbox(self, Imu, "imu", IMU_DEPTH)
        is_split = self.resolve_topic_name(_ACCEL) != self.resolve_topic_name(_ACCEL, only_expand=True)
        self._accel = Inbox(self, Imu, _ACCEL, IMU_DEPTH) if is_split else None
        self._wanted = WantedReceiver(self)

    def step(self) -> bool:
        if not self._batching.is_due(now_s := time.monotonic()):
            return False
        self._rows += (rows := self._inbox.take(self._read))
        if self._batching.is_ready(rows[-1][0] if rows else None, now_s):
            self._batching.sent(self._send(self._take()))
        return False

    def _send(self, raw: ImuSamples) -> int | None:
        if not len(raw):
            return None
        self._units.add(raw)
        if not len(even := self._resampler.push(raw if self._is_si else convert_to_si(raw, self._settings.input))):
            return None
        self._outbox.send(even, self._frame_id)
        self._published += len(even)
        return int(even.t_ns[-1])

    def _take(self) -> ImuSamples:
        raw, rows, self._rows = _NONE, self._rows, []
        if rows:
            raw, self._frame_id = self._streams.admit_imu(cdr.to_samples(rows)), cdr.frame_id(self._newest)
        if self._accel is None:
            return raw
        self._split.add_gyro(raw)
        if rows := self._accel.take(cdr.read_imu):
            accel = self._accel_streams.admit_imu(cdr.to_samples(rows))  # first, since it may start afresh
            self._split.add_accel(accel)
        return self._split.take()

    def _read(self, data: bytes) -> cdr.ImuRow:
        row, self._newest = cdr.read_imu(data), data
        return row

    def patience_s(self) -> float:
        now_s = time.monotonic()
        for times_ns in self._wanted.take():  # here, to hear a tracker in this process
            self._batching.want(times_ns, now_s)
        return max(self._batching.due_s - now_s, 0.0)

    def inspect(self) -> dict[str, object]:
        if self._outbox.publishers[0].get_subscription_count():
            self._batching.want([], time.monotonic())
        watch_silence(self, "no_imu", "the IMU's driver or the bag", self._inbox)
        if self._accel is not None:
            watch_silence(self, "no_accel", "the accelerometer's driver", self._accel)
        self.health.count(
            "strays", self._streams.imu.strays, "IMU samples were over 1 s out of order, and were dropped."
        )
        lacks_accel = self._accel is None and bool(self._newest) and not any(cdr.read_imu(self._newest)[1][6:9])
        split = " If the accelerometer has a topic of its own, name it with -r /imu/accel:=TOPIC." * lacks_accel
        self.health.hold("units", self._units.problem and self._units.problem + split, "error")
        self.health.notice(self._resampler.take_findings())
        input_hz, output_hz = self.health.rate_hz("in", self._inbox.count), self.health.rate_hz("out", self._published)
        is_stalled = self.health.is_stalled("out", input_hz > 0, output_hz)
        fix = "Check their values and stamps" + (f", and those on {self._accel.topic}." if self._accel else ".")
        unusable = f"Samples arrive on {self._inbox.topic}, but none has been usable for {STALL_S:g} s. {fix}"
        self.health.hold("unusable", unusable if is_stalled else None, "error")
        return {"input_rate_hz": input_hz, "output_rate_hz": output_hz, "samples": self._inbox.count}

    def _reset(self, reason: str) -> None:
        self.health.say(reason)
        self._resampler = Resampler(self._settings.resampler)
        self._forget_split(reason)

    def _forget_split(self, _: str) -> None:
        self._split = SplitImu()
