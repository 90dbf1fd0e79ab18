"""The node that turns a raw IMU stream into a filtered one at the estimator's rate."""

import numpy as np
from sensor_msgs.msg import Imu

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.frontend import warmup
from ct_sfm_ros.frontend.resampler import Resampler
from ct_sfm_ros.inputs.imu.units import accel_to_si, convert_to_si, gyro_to_si
from ct_sfm_ros.inputs.stored import Signal
from ct_sfm_ros.nodes import messages
from ct_sfm_ros.nodes.base import PolledNode
from ct_sfm_ros.nodes.inbox import IMU_DEPTH, Inbox, silence
from ct_sfm_ros.pipeline.streams.timeline import Streams
from ct_sfm_ros.sensors import ImuSamples

_UNIT_CHECK_NS = 1_000_000_000


class ImuBufferNode(PolledNode):
    def __init__(self) -> None:
        super().__init__("imu_buffer")
        self._settings = self.declare_settings("resampler.", "input.gyro_", "input.accel_", "input.imu_axes")
        convert_to_si(ImuSamples.empty(), self._settings.input)  # refuses bad axes now, not at the first sample
        self._publisher = self.create_publisher(Imu, "imu/resampled", IMU_DEPTH)
        self._resampler = Resampler(self._settings.resampler)
        self._streams = Streams(self._reset, ordered=False)  # the resampler sorts
        self._published = 0
        self._unchecked: list[ImuSamples] = []
        self._has_gravity = False

    def prepare(self) -> None:
        warmup.compile_resampler()

    def connect(self) -> None:
        self._inbox = Inbox(self, Imu, "imu", IMU_DEPTH)

    def step(self) -> bool:
        if (samples := self._inbox.take()) and len(raw := self._streams.admit_imu(messages.from_imu(samples))):
            self._check_units(raw)
            resampled = self._resampler.push(convert_to_si(raw, self._settings.input))
            for message in messages.to_imu(resampled, messages.imu_frame_id(samples[-1])):
                self._publisher.publish(message)
            self._published += len(resampled)
        return False

    def inspect(self) -> dict[str, object]:
        self.health.hold("no_imu", silence(self, "the IMU's driver or the bag", self._inbox))
        self.health.count(
            "strays", self._streams.imu.strays, "IMU samples were over 1 s out of order, and were dropped."
        )
        self.health.notice(self._resampler.take_findings())
        return {
            "input_rate_hz": self.health.rate_hz("in", self._inbox.count),
            "output_rate_hz": self.health.rate_hz("out", self._published),
            "samples": self._inbox.count,
        }

    def _reset(self, reason: str) -> None:
        self.health.say(reason)
        self._resampler, self._unchecked = Resampler(self._settings.resampler), []

    def _check_units(self, raw: ImuSamples) -> None:
        """Hold each second of data against the SI units of REP-145, or those that the settings name."""
        self._unchecked.append(raw)
        if raw.t_ns[-1] - self._unchecked[0].t_ns[0] < _UNIT_CHECK_NS and len(self._unchecked) < IMU_DEPTH:
            return
        imu, self._unchecked = ImuSamples.concatenate(self._unchecked), []
        imu = imu[np.isfinite(imu.gyro_rad_s + imu.accel_m_s2).all(axis=1)]
        imu = imu[np.unique(imu.t_ns, return_index=True)[1]]
        if len(imu) < 10:
            return
        topic = self._inbox.topic
        try:
            if not self._has_gravity:  # once it is seen, a fall or a crash is no reason to doubt the unit
                accel_to_si(Signal(topic, "accelerometer", imu.t_ns, imu.accel_m_s2, "m/s^2"), self._settings.input, [])
                self._has_gravity = True
                self.health.hold("units", None)
            if imu.gyro_rad_s.any():
                gyro_to_si(Signal(topic, "gyro", imu.t_ns, imu.gyro_rad_s, "rad/s"), self._settings.input, [])
        except InputError as error:
            self.health.hold("units", str(error), "error")
