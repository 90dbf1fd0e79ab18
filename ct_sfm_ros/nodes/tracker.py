"""The node that turns images into feature tracks."""

import time

from sensor_msgs.msg import CompressedImage, Image, Imu, PointCloud2

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.frontend import warmup
from ct_sfm_ros.frontend.tracker import Tracker
from ct_sfm_ros.inputs.calibration.load import fit_to_images, load_calibration
from ct_sfm_ros.inputs.mask import load_mask
from ct_sfm_ros.nodes import messages
from ct_sfm_ros.nodes.base import CALIBRATION_SETTINGS, PolledNode
from ct_sfm_ros.nodes.camera import CameraInbox
from ct_sfm_ros.nodes.inbox import IMU_DEPTH, TRACKS_DEPTH, Inbox
from ct_sfm_ros.nodes.picture import TrackPicture
from ct_sfm_ros.nodes.timeline import FrameQueue, Stream
from ct_sfm_ros.sensors import ImuSamples

_PATIENCE = 8  # queued images before any is dropped
_GYRO_WAIT_S = 0.5
_GYRO_WAIT_FRAMES = 6
_GYRO_REACH_NS = 1_000_000_000  # an IMU further behind is on another clock, or has stopped
_EARLY_IMU = 1000  # samples kept for the first image


class TrackerNode(PolledNode):
    def __init__(self) -> None:
        super().__init__("tracker")
        path = self.path_parameter("calibration", "Calibration file. With a complete one the gyro aids the tracker.")
        self._settings = self.declare_settings("tracker.", *CALIBRATION_SETTINGS, "input.mask")
        inputs = self._settings.input
        self._calibration = load_calibration([path], settings=inputs) if path else None
        self._mask = load_mask(inputs.mask, None) if inputs.mask else None
        self._tracks = self.create_publisher(PointCloud2, "tracks", TRACKS_DEPTH)
        self._pictures = self.create_publisher(Image, "tracks/image", 2)
        self._images: Stream[Image | CompressedImage] = Stream()
        self._samples: Stream[bytes] = Stream()
        self._images.pair_with(self._samples)
        self._queue: FrameQueue[Image | CompressedImage] = FrameQueue(_PATIENCE)
        self._tracked = self._features = 0
        self._last_arrival_s = 0.0
        self._start_afresh()

    def prepare(self) -> None:
        warmup.compile_kernels()

    def connect(self) -> None:
        self._camera = CameraInbox(self)
        self._imu = Inbox(self, Imu, "imu/resampled", IMU_DEPTH) if self._calibration is not None else None

    def step(self) -> bool:
        if self._imu is not None:
            self._add_imu(self._admit(self._samples, self._imu.take()))
        for message in self._admit(self._images, self._camera.take()):
            self._queue.put(message)
        if not self._queue or self._awaits_gyro():
            return False
        try:
            self._track(self._queue.take())
            self.health.error("image", None)
        except InputError as error:
            self.health.error("image", str(error))
        return bool(self._queue)

    def inspect(self) -> dict[str, object]:
        dropped, strays = self._queue.dropped, self._images.strays
        self.health.warning("silence", self._camera.silence())
        self.health.count(
            "strays", strays, f"{strays} images repeated a stamp or were out of order, and were left out."
        )
        self.health.count(
            "overload",
            dropped,
            f"{dropped} images were dropped, because they come faster than they are tracked. "
            "Lower the frame rate, the image size or the playback rate.",
        )
        self.health.notice(self._tracker.take_findings() if self._tracker else [])
        return {
            "rate_hz": self.health.rate_hz("tracked", self._tracked),
            "frames": self._tracked,
            "dropped_frames": dropped,
            "features": self._features,
        }

    def _start_afresh(self) -> None:
        self._tracker: Tracker | None = None
        self._size = (0, 0)
        self._early_imu = ImuSamples.empty()
        self._picture = TrackPicture()
        self._queue.keep_newest(0)

    def _admit(self, stream: Stream, arrived: list) -> list:
        admitted, restarted = stream.admit(messages.stamped(arrived))
        if restarted:
            self.get_logger().info(stream.restart_message())
            self._start_afresh()
        if admitted:
            self._last_arrival_s = time.monotonic()
        return admitted

    def _add_imu(self, samples: list[bytes]) -> None:
        if not samples:
            return
        imu = messages.from_imu(samples, with_doubt=True)
        if self._tracker is None:
            self._early_imu = ImuSamples.concatenate([self._early_imu, imu])[-_EARLY_IMU:]
        else:
            self._tracker.add_imu(imu)

    def _awaits_gyro(self) -> bool:
        """Hold an image briefly for its gyro samples, so that the tracks are those of `ct-sfm run`."""
        if self._tracker is None or len(self._queue) >= _GYRO_WAIT_FRAMES:
            return False
        needed_ns, last_ns = (
            self._tracker.imu_needed_until_ns(messages.stamp_ns(self._queue.peek())),
            self._samples.last_ns,
        )
        if needed_ns is None:
            return False
        # The resampler's first samples are late. If they have not come by the second image, there may be no IMU.
        is_coming = self._tracked == 1 if last_ns is None else 0 < needed_ns - last_ns < _GYRO_REACH_NS
        return is_coming and time.monotonic() - self._last_arrival_s < _GYRO_WAIT_S

    def _track(self, message: Image | CompressedImage) -> None:
        frame = self._camera.decode(message)
        size = frame.gray.shape[1], frame.gray.shape[0]
        if self._tracker is None:
            self._tracker, self._size = self._make_tracker(size), size
        elif size != self._size:
            raise InputError(
                f"The images changed from {self._size[0]}x{self._size[1]} to {size[0]}x{size[1]}. "
                "Keep one size, or restart the nodes."
            )
        tracks = self._tracker.track(frame)
        self._tracks.publish(messages.to_tracks(tracks, size, message.header.frame_id))
        self._tracked, self._features = self._tracked + 1, len(tracks)
        self._picture.add(tracks)
        if self._pictures.get_subscription_count():
            self._pictures.publish(messages.to_image(self._picture.draw(frame), message.header))

    def _make_tracker(self, size: tuple[int, int]) -> Tracker:
        warnings: list[Finding] = []
        calibration = self._calibration and fit_to_images(self._calibration, size, warnings)
        if self._mask is not None and self._mask.shape[::-1] != size:
            height, width = self._mask.shape
            raise InputError(
                f"The mask is {width}x{height}, but the images are {size[0]}x{size[1]}. Draw it at their size."
            )
        self.health.notice(warnings)
        tracker = Tracker(self._settings.tracker, calibration, self._mask)
        tracker.add_imu(self._early_imu)
        return tracker
