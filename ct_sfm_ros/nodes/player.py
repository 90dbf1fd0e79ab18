"""The node that publishes a recording as a camera and an IMU would."""

import os
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import cv2
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image, Imu, NavSatFix

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.inputs.calibration.camera_info import message_fields
from ct_sfm_ros.inputs.images import decode_compressed
from ct_sfm_ros.nodes import messages, transforms
from ct_sfm_ros.nodes.base import PolledNode
from ct_sfm_ros.nodes.inbox import IMU_DEPTH
from ct_sfm_ros.nodes.wheels import BASE_FRAME, WHEELS_DEPTH, to_fixes, to_odometry
from ct_sfm_ros.sensors import Calibration, Fixes, Frame, ImuSamples

_CAMERA_FRAME, _IMU_FRAME = "camera_optical", "imu"
_DEMO_S = 12.0
_SETTLE_S = 2.0  # for the subscribers to match, with each other too: Fast DDS announces a node only every 3 s
_LINGER_S = 1.0
_CLOCK_PERIOD_NS = 10_000_000
_IMU_MARGIN_NS = 2_000_000_000  # played before the first frame and after the last
_STEP_S, _MAX_STEP_S = 0.004, 0.05  # a player that is held up plays on late; it sends no burst


@dataclass(frozen=True)
class _Tape:
    frames: Callable[[], Iterator[Frame]]
    span_ns: tuple[int, int]  # the first and the last frame's stamp
    imu: ImuSamples
    calibration: Calibration
    findings: list[Finding]
    fixes: Fixes | None = None

    def due_ns(self, stamp_ns: int) -> int:
        """Return when a camera would deliver a frame: after its last row, on the IMU's clock."""
        rig = self.calibration
        first_row_ns = stamp_ns if rig.time_offset_s is None else rig.first_row_ns(stamp_ns)
        return first_row_ns + round(max(rig.readout_s or 0.0, 0.0) * 1e9)


class PlayerNode(PolledNode):
    def __init__(self) -> None:
        super().__init__("player")
        self._input = self.path_parameter("input", "Bag, video or folder, as for `ct-sfm run`.")
        self._imu_log = self.parameter("imu_log", "", "IMU log, where the input has none; commas separate several.")
        self._calibration_file = self.path_parameter("calibration", "Calibration file, where the input has none.")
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
        self._images = self.create_publisher(Image, "camera/image_raw", 30)
        self._infos = self.create_publisher(CameraInfo, "camera/camera_info", 30)
        self._samples = self.create_publisher(Imu, "imu", IMU_DEPTH)
        self._clocks = self.create_publisher(Clock, "/clock", 10)
        self._odometry = self.create_publisher(Odometry, "wheel_odometry", WHEELS_DEPTH) if self._wheels else None
        self._fixes = self.create_publisher(NavSatFix, "fix", 100) if self._gnss else None
        self._send_static = transforms.broadcaster(self, static=True)
        self._awaited: list[str] = []
        self._start_at_s: float | None = None
        self._frame_count = self._told = 0
        self._now_ns = self._clock_due_ns = self._sent = 0
        self._next: Image | None = None

    def prepare(self) -> None:
        self._tape = tape = self._render() if self._demo else self._open()
        first_ns, last_ns = (tape.due_ns(stamp_ns) for stamp_ns in tape.span_ns)
        self._imu = tape.imu.between(first_ns - _IMU_MARGIN_NS, last_ns + _IMU_MARGIN_NS)
        if not len(self._imu):
            raise InputError(
                f"The images run from {first_ns * 1e-9:.3f} s and the IMU from {tape.imu.t_ns[0] * 1e-9:.3f} s, "
                "so they cannot be played together. Give the file that `ct-sfm calibrate` writes, with their offset."
            )
        self._first_ns = min(first_ns, int(self._imu.t_ns[0]))
        links = [(BASE_FRAME, _IMU_FRAME, tape.imu.wheels.T_base_imu)] if tape.imu.wheels else []
        if tape.calibration.T_cam_imu is not None:
            links.append((_IMU_FRAME, _CAMERA_FRAME, rotations.invert(tape.calibration.T_cam_imu)))
        if links:
            self._send_static([transforms.to_transform(max(self._first_ns, 0), *link) for link in links])
        self._info = _to_info(tape.calibration)
        self._rewind()

    def step(self) -> bool:
        now_s = time.monotonic()
        if not self._may_play(now_s):
            self._stepped_s = now_s
            return False
        elapsed_s, self._stepped_s = min(now_s - self._stepped_s, _MAX_STEP_S), now_s
        before_ns = self._now_ns
        self._now_ns += round(elapsed_s * self._rate * 1e9)
        if self._next is not None:
            self._now_ns = min(self._now_ns, self._tape.due_ns(messages.stamp_ns(self._next)))
        if self._now_ns >= self._clock_due_ns:
            self._clock_due_ns = self._now_ns + _CLOCK_PERIOD_NS
            self._clocks.publish(Clock(clock=messages.to_time(self._now_ns)))
        first, self._sent = self._sent, int(self._imu.t_ns.searchsorted(self._now_ns, side="right"))
        for message in messages.to_imu(self._imu[first : self._sent], _IMU_FRAME):
            self._samples.publish(message)
        self._publish_vehicle(before_ns, self._now_ns)
        if self._next is not None and self._now_ns == self._tape.due_ns(messages.stamp_ns(self._next)):
            self._publish_image(self._next)
        elif self._next is None and self._sent == len(self._imu):
            self._end_pass()
        return False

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

    def _open(self) -> _Tape:
        imu_files = [os.path.expanduser(file.strip()) for file in self._imu_log.split(",") if file]
        calib_files = [self._calibration_file] if self._calibration_file else []
        try:
            from ct_sfm_ros.inputs.recording import open_recording

            span_s = self._start_s or None, self._duration_s or None
            found = open_recording(
                self._input, imu_files, calib_files, self._settings, *span_s, wheels=self._wheels, gnss=self._gnss
            )
        except ModuleNotFoundError as error:
            raise InputError(f"Reading {self._input} needs the library {error.name}: pip install av rosbags") from None
        span_ns = int(found.stamps_ns[0]), int(found.stamps_ns[-1])
        return _Tape(found.frames, span_ns, found.imu, found.calibration, found.findings, found.fixes)

    def _render(self) -> _Tape:
        from ct_sfm_ros.simulation.clip import courtyard_clip

        self.get_logger().info("Rendering the demonstration clip.")
        clip = courtyard_clip(self._duration_s or _DEMO_S)
        jpegs = {frame.stamp_ns: cv2.imencode(".jpg", frame.rgb()[..., ::-1])[1] for frame in clip.frames()}

        def frames() -> Iterator[Frame]:
            return (decode_compressed("jpeg", jpeg, stamp_ns) for stamp_ns, jpeg in jpegs.items())

        return _Tape(frames, (min(jpegs), max(jpegs)), clip.simulation.imu, clip.simulation.calibration, [])

    def _may_play(self, now_s: float) -> bool:
        if self._start_at_s is None:
            topics = [self.resolve_topic_name(topic) for topic in self._wait_for.split()]
            if self.resolve_service_name("estimator/reset") in dict(self.get_service_names_and_types()):
                topics = [topic for topic in topics if topic != self.resolve_topic_name("tracks")]  # perhaps in-process
            awaited = [topic for topic in topics if not self.count_subscribers(topic)]
            if awaited and not self._awaited:
                self.get_logger().info(f"Waiting for subscribers on {', '.join(awaited)} (parameter wait_for).")
            self._awaited, self._start_at_s = awaited, None if awaited else now_s + _SETTLE_S
        return self._start_at_s is not None and now_s > self._start_at_s

    def _rewind(self) -> None:
        self._now_ns, self._clock_due_ns, self._sent = self._first_ns, 0, 0
        self._upcoming = _ahead(map(self._to_image, self._tape.frames()))
        self._next = next(self._upcoming, None)

    def _to_image(self, frame: Frame) -> Image:
        header = messages.to_header(frame.stamp_ns, _CAMERA_FRAME)
        return messages.to_image(frame.rgb() if self._color else frame.gray, header)

    def _publish_image(self, image: Image) -> None:
        self._info.header = image.header
        self._infos.publish(self._info)
        self._images.publish(image)
        self._frame_count += 1
        self._next = next(self._upcoming, None)

    def _publish_vehicle(self, start_ns: int, end_ns: int) -> None:
        wheels, fixes = self._imu.wheels, self._tape.fixes
        if self._odometry and wheels:
            for odometry in to_odometry(wheels.between(start_ns, end_ns)):
                self._odometry.publish(odometry)
        if self._fixes and fixes:
            for fix in to_fixes(fixes[slice(*fixes.t_ns.searchsorted((start_ns, end_ns)))], _IMU_FRAME):
                self._fixes.publish(fix)

    def _end_pass(self) -> None:
        if self._loop:
            self._rewind()
            return
        self.inspect()
        self.get_logger().info(f"Played {self._frame_count} frames.")
        time.sleep(_LINGER_S)  # what is still on its way would go with the publishers
        self.finished = True


def _ahead(images: Iterator[Image]) -> Iterator[Image]:
    """Decode the next few images on another thread, so that the IMU's samples do not wait for it."""
    with ThreadPoolExecutor(1) as decoder:
        upcoming = deque(decoder.submit(next, images, None) for _ in range(3))
        while (image := upcoming.popleft().result()) is not None:
            upcoming.append(decoder.submit(next, images, None))
            yield image


def _to_info(calibration: Calibration) -> CameraInfo:
    camera, (model, d, k, r, p) = calibration.camera, message_fields(calibration)
    info = CameraInfo(width=camera.width, height=camera.height, distortion_model=model, d=d.tolist())
    info.k[:], info.r[:], info.p[:] = k, r, p
    return info
