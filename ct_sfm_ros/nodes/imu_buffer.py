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
from ct_sfm_ros.streaming.health import STALL_S
from ct_sfm_ros.streaming.split_imu import SplitImu
from ct_sfm_ros.streaming.timeline import Streams

_BATCH_S = 0.02  # waking costs more than the work, so samples wait this long unless an image needs them
_RETRY_S = 0.001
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
        self._published = self._sent_ns = self._wanted_ns = 0
        self._looked_s = self._sent_s = 0.0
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
        if (now_s := time.monotonic()) < self._due_s():
            return False
        self._looked_s = now_s
        if len(raw := self._take()):
            self._units.add(raw)
            if len(resampled := self._resampler.push(raw if self._is_si else convert_to_si(raw, self._settings.input))):
                self._outbox.send(resampled, self._frame_id)
                self._published += len(resampled)
                self._sent_ns, self._sent_s = int(resampled.t_ns[-1]), now_s
        return False

    def _take(self) -> ImuSamples:
        raw = _NONE
        if rows := self._inbox.take(self._read):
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
        self._wanted_ns = (self._wanted.take() or [self._wanted_ns])[-1]  # here, to hear a tracker in this process
        return max(self._due_s() - time.monotonic(), 0.0)

    def _due_s(self) -> float:
        """At real speed, the samples that are wanted come when as much time has passed as they lie ahead."""
        ahead_s = (self._wanted_ns - self._sent_ns) * 1e-9
        is_expected = ahead_s > 0 and self._looked_s - self._sent_s < _BATCH_S  # or else the stream has paused
        return self._looked_s + (min(max(ahead_s, _RETRY_S), _BATCH_S) if is_expected else _BATCH_S)

    def inspect(self) -> dict[str, object]:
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
