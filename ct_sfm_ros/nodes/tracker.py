"""The node that turns images into feature tracks."""

from sensor_msgs.msg import Image, Imu, PointCloud2

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.frontend import warmup
from ct_sfm_ros.frontend.tracker import Tracker
from ct_sfm_ros.inputs.calibration.source import CalibrationSource
from ct_sfm_ros.inputs.mask import load_mask
from ct_sfm_ros.nodes import messages
from ct_sfm_ros.nodes.base import CALIBRATION_SETTINGS, PolledNode
from ct_sfm_ros.nodes.camera import CameraInbox
from ct_sfm_ros.nodes.inbox import IMU_DEPTH, TRACKS_DEPTH, Inbox
from ct_sfm_ros.pipeline.streams.picture import TrackPicture
from ct_sfm_ros.pipeline.streams.tracking import Tracking


class TrackerNode(PolledNode):
    def __init__(self) -> None:
        super().__init__("tracker")
        path = self.path_parameter("calibration", "Calibration file. With a complete one the gyro aids the tracker.")
        self._settings = self.declare_settings("tracker.", *CALIBRATION_SETTINGS, "input.mask", "calibrate.repair")
        inputs = self._settings.input
        self._source = CalibrationSource(path, "", inputs) if path else None
        self._mask = load_mask(inputs.mask, None) if inputs.mask else None
        self._tracks = self.create_publisher(PointCloud2, "tracks", TRACKS_DEPTH)
        self._pictures = self.create_publisher(Image, "tracks/image", 2)
        self._tracking, self._picture = Tracking(self._make_tracker, self.health), TrackPicture()

    def prepare(self) -> None:
        warmup.compile_kernels()

    def connect(self) -> None:
        self._camera = CameraInbox(self)
        self._imu = Inbox(self, Imu, "imu/resampled", IMU_DEPTH) if self._source is not None else None

    def step(self) -> bool:
        if self._imu is not None and (samples := self._imu.take()):
            self._tracking.add_imu(messages.from_imu(samples, with_doubt=True))
        for message in self._camera.take():
            self._tracking.add_image(messages.stamp_ns(message), message)
        if (message := self._tracking.take_image()) is None:
            return False
        try:
            tracks = self._tracking.track(frame := self._camera.decode(message))
        except InputError as error:
            self.health.hold("image", str(error), "error")
            return True
        self.health.hold("image", None)
        if tracks.stamp_ns != frame.stamp_ns:  # a repeated picture
            return True
        cloud = messages.to_tracks(tracks, self._tracking.size, message.header.frame_id, self._camera.is_rectified)
        self._tracks.publish(cloud)
        self._picture.add(tracks)
        if self._pictures.get_subscription_count():
            self._pictures.publish(messages.to_image(self._picture.draw(frame), message.header))
        return True

    def inspect(self) -> dict[str, object]:
        self.health.hold("no_images", self._camera.silence())
        return self._tracking.inspect()

    def _make_tracker(self, size: tuple[int, int]) -> Tracker:
        findings: list[Finding] = []
        source, is_rectified = self._source, self._camera.is_rectified
        calibration = source.calibration(size, None, findings, is_rectified) if source else None
        if self._mask is not None and self._mask.shape[::-1] != size:
            height, width = self._mask.shape
            raise InputError(
                f"The mask is {width}x{height}, but the images are {size[0]}x{size[1]}. Draw it at their size."
            )
        self.health.notice(findings)
        self._picture = TrackPicture()
        return Tracker(self._settings.tracker, calibration, self._mask, self._settings.calibrate.repair)
