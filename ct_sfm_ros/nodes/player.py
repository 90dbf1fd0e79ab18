"""The node that publishes a recording as a camera and an IMU would."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, NavSatFix

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.nodes import cdr, messages, transforms
from ct_sfm_ros.nodes.base import PolledNode, Value
from ct_sfm_ros.nodes.camera_topics import CameraTopics, declare_cameras
from ct_sfm_ros.nodes.channel import OPTICAL, Channel
from ct_sfm_ros.nodes.inbox import IMU_DEPTH
from ct_sfm_ros.nodes.played import send_calibration
from ct_sfm_ros.nodes.played_body import send_body
from ct_sfm_ros.nodes.played_depth import PlayedDepth
from ct_sfm_ros.nodes.tape import Tape, recorded_tape, rendered_tape
from ct_sfm_ros.nodes.wheels import BASE_FRAME, WHEELS_DEPTH, to_fixes, to_odometry
from ct_sfm_ros.outputs.drivers import camera_links
from ct_sfm_ros.settings import Settings

_IMU_FRAME, _BODY_FRAME = "imu", "imu_body"
_DEMO_S = 12.0
_SETTLE_S = 2.0  # for the subscribers to match, with each other too: Fast DDS announces a node only every 3 s
_LINGER_S = 1.0
_CLOCK_PERIOD_NS = 10_000_000
_STEP_S, _MAX_STEP_S = 0.002, 0.05  # a player that is held up plays on late; it sends no burst


class PlayerNode(PolledNode):
    def __init__(self) -> None:
        super().__init__("player")
        self._input = self.path_parameter("input", "Bag, video or folder, as for `ct-sfm run`.")
        self._imu_log = self.parameter("imu_log", "", "IMU log, where the input has none; commas separate several.")
        self._calibration_file = self.path_parameter("calibration", "Calibration file, where the input has none.")
        self._videos = self.parameter(
            "videos", "", "Further cameras, as for `ct-sfm run --camera`; commas separate them."
        )
        self._cameras = declare_cameras(self)
        self._wheels = self.path_parameter("wheels", "Wheel odometry, as for `ct-sfm run --wheels`.")
        self._gnss = self.path_parameter("gnss", "GNSS fixes, as for `ct-sfm run --gnss`.")
        self._rate = self.parameter("rate", 1.0, "Speed of playback; 1 is real time.", 0.001, 1000.0)
        self._start_s = self.parameter("start_s", 0.0, "Seconds to skip.", 0.0, 1e9)
        self._duration_s = self.parameter("duration_s", 0.0, "Seconds to play; 0 plays to the end.", 0.0, 1e9)
        self._loop = self.parameter("loop", False, "Start again at the end.")
        self._color = self.parameter("color", False, "Publish rgb8, which colours the landmarks, instead of mono8.")
        self._demo = self.parameter("demo", False, "Render a short clip and play that.")
        self._wait_for = self.parameter(
            "wait_for", "camera/image_raw imu tracks", "Topics that must have a subscriber before playback begins."
        )
        self._settings = self.declare_settings("input.")
        if not (self._input or self._demo):
            raise InputError("There is nothing to play. Name a bag, a video or a folder: -p input:=PATH")
        self._samples = self.create_publisher(Imu, "imu", IMU_DEPTH)
        self._clocks = self.create_publisher(Clock, "/clock", 10)
        self._odometry = self.create_publisher(Odometry, "wheel_odometry", WHEELS_DEPTH) if self._wheels else None
        self._fixes = self.create_publisher(NavSatFix, "fix", 100) if self._gnss else None
        self._send_static = transforms.broadcaster(self, static=True)
        self._awaited: list[str] = []
        self._start_at_s: float | None = None
        self._frame_count = self._told = 0
        self._now_ns = self._clock_due_ns = self._sent = 0

    def prepare(self) -> None:
        if self._demo:
            self.health.say("Rendering the demonstration clip.")
        self._tape = tape = rendered_tape(self._duration_s or _DEMO_S) if self._demo else self._open()
        first_ns, self._imu = tape.due_ns(tape.span_ns[0]), tape.imu()
        if not len(self._imu):
            raise InputError(
                f"The images run from {first_ns * 1e-9:.3f} s and the IMU from {tape.log.t_ns[0] * 1e-9:.3f} s, "
                "so they cannot be played together. Check that both are of one recording."
            )
        self._first_ns = min(first_ns, int(self._imu.t_ns[0]))
        numbers = [0, *(k for k, film in enumerate(tape.more_films, 1) if film.frame_count)]
        topics = [self._cameras[k] if k < len(self._cameras) else CameraTopics.default(k) for k in numbers]
        channels = [Channel(self, own, tape, self._color) for own in topics]
        self._playing = [channel for channel in channels if channel.number < len(self._cameras)]
        self._unasked = channels[len(self._playing) :]
        if absent := [own.image for own in self._cameras if own.number not in numbers]:
            tape.findings.append(Finding("camera_absent", f"The input has no camera to play on {', '.join(absent)}."))
        self._send_links()
        self._depth = tape.depth and PlayedDepth(self, tape, tape.depth, channels[0].frame)
        self._send_body = tape.picture_log and transforms.broadcaster(self)
        self._rewind()

    def connect(self) -> None:
        send_body(self, *self._tape.body())
        if self._tape.is_found:
            send_calibration(self, self._tape.calibration)

    def step(self) -> bool:
        now_s = time.monotonic()
        if not self._may_play(now_s):
            self._stepped_s = now_s
            return False
        self._add_subscribed()
        elapsed_s, self._stepped_s = min(now_s - self._stepped_s, _MAX_STEP_S), now_s
        before_ns = self._now_ns
        reached_ns = before_ns + round(elapsed_s * self._rate * 1e9)
        self._now_ns = min([reached_ns, *(own.due_ns for own in self._playing if own.due_ns is not None)])
        self._stepped_s -= (reached_ns - self._now_ns) * 1e-9 / self._rate  # what lies past an image is played next
        if self._now_ns >= self._clock_due_ns:
            self._clock_due_ns = self._now_ns + _CLOCK_PERIOD_NS
            self._clocks.publish(Clock(clock=messages.to_time(self._now_ns)))
        first, self._sent = self._sent, int(self._imu.t_ns.searchsorted(self._now_ns, side="right"))
        for message in cdr.write_imu(self._imu[first : self._sent], _IMU_FRAME):
            self._samples.publish(message)
        self._publish_vehicle(before_ns, self._now_ns)
        self._publish_body(before_ns, self._now_ns)
        if self._depth:
            self._depth.publish_due(self._now_ns)
        for channel in self._playing:
            if channel.due_ns == self._now_ns:
                channel.publish()
                self._frame_count += 1
        if self._playing[0].due_ns is None and self._sent == len(self._imu):
            self._end_pass()
        return False

    def guarded(self, work: Callable[[], Value]) -> Value:
        """It takes no messages, and a file that it cannot read must end it."""
        return work()

    def patience_s(self) -> float:
        return _STEP_S

    def inspect(self) -> dict[str, object]:
        self.health.notice(self._tape.findings[self._told :])
        self._told = len(self._tape.findings)
        return {
            "state": "waiting for subscribers" if self._start_at_s is None else "playing",
            "rate_hz": self.health.rate_hz("frames", self._frame_count),
            "frames": self._frame_count,
        }

    def _open(self) -> Tape:
        imu_files, videos = (
            [os.path.expanduser(file.strip()) for file in files.split(",") if file]
            for files in (self._imu_log, self._videos)
        )
        calib_files = [self._calibration_file] if self._calibration_file else []
        try:
            from ct_sfm_ros.inputs.recording import open_recording

            open_with = partial(
                open_recording,
                self._input,
                imu_files,
                calib_files,
                wheels=self._wheels,
                gnss=self._gnss,
                cameras=videos,
            )
            span_s = self._start_s or None, self._duration_s or None
            *preferred, plain = self._choices_of_topics()
            for settings in preferred:
                with suppress(InputError):  # the input has no such topic: the name is only that to publish under
                    found = open_with(settings, *span_s)
                    break
            else:
                found = open_with(plain, *span_s)
        except ModuleNotFoundError as error:
            raise InputError(f"Reading {self._input} needs the library {error.name}: pip install av rosbags") from None
        return recorded_tape(found, self._settings, self.health.say, len(self._cameras))

    def _choices_of_topics(self) -> list[Settings]:
        """Return the settings to try, the last as they are given. A remapped topic is first looked for in the bag."""
        choices = [self._settings]
        for key, topic in (("imu_topic", "imu"), ("image_topic", "camera/image_raw")):
            name, unmapped = (self.resolve_topic_name(topic, only_expand=plain) for plain in (False, True))
            if name != unmapped and not getattr(self._settings.input, key):
                more = [self.resolve_topic_name(own.image) for own in self._cameras[1:] if key == "image_topic"]
                names = dict.fromkeys([",".join([name, *more]), name])
                choices = [settings.updated({f"input.{key}": each}) for each in names for settings in choices] + choices
        return choices

    def _may_play(self, now_s: float) -> bool:
        if self._start_at_s is None:
            topics = [self.resolve_topic_name(topic) for topic in self._wait_for.split()]
            if self._playing[0].images.topic_name in topics:
                topics += [channel.images.topic_name for channel in self._playing[1:]]
            if self.resolve_service_name("estimator/reset") in dict(self.get_service_names_and_types()):
                topics = [topic for topic in topics if topic != self.resolve_topic_name("tracks")]  # perhaps in-process
            awaited = [topic for topic in topics if not self.count_subscribers(topic)]
            if awaited and not self._awaited:
                self.get_logger().info(f"Waiting for subscribers on {', '.join(awaited)} (parameter wait_for).")
            self._awaited, self._start_at_s = awaited, None if awaited else now_s + _SETTLE_S
        return self._start_at_s is not None and now_s > self._start_at_s

    def _rewind(self) -> None:
        self._now_ns, self._clock_due_ns, self._sent = self._first_ns, 0, 0
        if self._depth:
            self._depth.rewind()
        for channel in self._playing:
            channel.start(self._now_ns)

    def _add_subscribed(self) -> None:
        """A camera that no parameter names costs nothing, and adds no frame to TF, until it has a subscriber."""
        for channel in [own for own in self._unasked if own.images.get_subscription_count()]:
            self._unasked.remove(channel)
            self._playing.append(channel)
            self._send_links()
            channel.start(self._now_ns)

    def _send_links(self) -> None:
        tape, frames = self._tape, {channel.frame for channel in self._playing}
        links = [(BASE_FRAME, _IMU_FRAME, tape.wheels.T_base_imu)] if tape.wheels else []
        links += [link for link in camera_links(tape.calibration, _IMU_FRAME, OPTICAL) if link[1] in frames]
        if links:
            self._send_static([transforms.to_transform(max(self._first_ns, 0), *link) for link in links])

    def _publish_vehicle(self, start_ns: int, end_ns: int) -> None:
        wheels, fixes = self._tape.wheels, self._tape.fixes
        if self._odometry and wheels:
            for odometry in to_odometry(wheels.between(start_ns, end_ns)):
                self._odometry.publish(odometry)
        if self._fixes and fixes:
            for fix in to_fixes(fixes[slice(*fixes.t_ns.searchsorted((start_ns, end_ns)))], _IMU_FRAME):
                self._fixes.publish(fix)

    def _publish_body(self, start_ns: int, end_ns: int) -> None:
        """Say where the real IMU is, while the one that is played turns along with a stabilised picture."""
        if self._send_body and (log := self._tape.picture_log):
            for k in range(*log.t_ns.searchsorted((max(start_ns, 0), end_ns))):
                T_steady_imu = rotations.rigid(log.R_imu_steady[k].T, np.zeros(3))
                self._send_body(transforms.to_transform(int(log.t_ns[k]), _IMU_FRAME, _BODY_FRAME, T_steady_imu))

    def _end_pass(self) -> None:
        if self._loop:
            self._rewind()
            return
        self.inspect()
        self.get_logger().info(f"Played {self._frame_count} frames.")
        time.sleep(_LINGER_S)  # what is still on its way would go with the publishers
        self.finished = True
