"""The node that turns images into feature tracks."""

import array
from contextlib import suppress

from sensor_msgs.msg import CompressedImage, Image

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.frontend import warmup
from ct_sfm_ros.frontend.tracker import Tracker
from ct_sfm_ros.inputs.calibration.source import CalibrationSource, Feed
from ct_sfm_ros.inputs.mask import load_mask
from ct_sfm_ros.mapping.pictures import Album
from ct_sfm_ros.nodes import cdr, messages
from ct_sfm_ros.nodes.base import CALIBRATION_SETTINGS, PolledNode
from ct_sfm_ros.nodes.camera import CameraInbox
from ct_sfm_ros.nodes.camera_topics import declare_cameras, tracker_name, tracks_topic
from ct_sfm_ros.nodes.links import REPAIRS, ImuReceiver, tracks_outbox, wanted_outbox
from ct_sfm_ros.nodes.played import PlayedCalibration
from ct_sfm_ros.sensors import Calibration, Frame
from ct_sfm_ros.streaming.picture import TrackPicture
from ct_sfm_ros.streaming.tracking import Tracking


class TrackerNode(PolledNode):
    def __init__(self, number: int = 0) -> None:
        super().__init__(tracker_name(number))
        self._cameras = declare_cameras(self)
        number = self.parameter("camera", number, "Which camera to track; 0 is the first.", 0, len(self._cameras) - 1)
        is_split = self.parameter("side_by_side", False, "The first two cameras are the halves of their images.")
        self._topics, self._side = self._cameras[number], number if is_split and number < 2 else None
        tracks = tracks_topic(number)
        path = self.path_parameter("calibration", "Calibration file. With a complete one the gyro aids the tracker.")
        self._settings = self.declare_settings("tracker.", *CALIBRATION_SETTINGS, "input.mask", "calibrate.repair")
        inputs = self._settings.input
        self._source = CalibrationSource(path, "", inputs) if path else None
        self._played = PlayedCalibration(self, "", inputs)
        self._mask = load_mask(inputs.mask, None) if inputs.mask else None
        self._tracks, self._extra = tracks_outbox(self, tracks), tracks_outbox(self, f"{tracks}/extra")
        self._pictures = self.create_publisher(Image, f"{tracks}/image", 2)
        self._album, self._for_map = Album(), self.create_publisher(CompressedImage, f"{tracks}/picture", 10)
        self._tracking = Tracking(self._make_tracker, self.health, wanted_outbox(self).send)
        self._picture = TrackPicture()

    def further(self) -> list["TrackerNode"]:
        """Make the trackers of the other cameras, for this process."""
        return [TrackerNode(camera.number) for camera in self._cameras[1:]]

    def prepare(self) -> None:
        warmup.compile_kernels()

    def connect(self) -> None:
        self._camera = CameraInbox(self, self._topics.image, self._side)
        self._imu = ImuReceiver(self) if self._source is not None else None
        self.local.setdefault(REPAIRS, []).append(self._take_up)

    def step(self) -> bool:
        for stamp_ns, arrived in self._camera.take():  # first, so that it shows which of the two comes last
            self._tracking.add_image(stamp_ns, arrived)
        if self._imu is not None and (imu := self._imu.take()):
            self._tracking.add_imu(imu)
        if (image := self._tracking.take_image()) is not None:
            try:
                self._publish(self._camera.decode(image), cdr.frame_id(image[0]))
                self.health.accept("image")
            except Exception as error:
                self.health.refuse("image", error)
        if self._tracking.awaited_ns is not None:
            with suppress(Exception):  # it is told when the image's turn comes
                self._tracking.prepare(self._camera.decode)
        if self._imu is not None:
            self._imu.hurry(awaits_imu := self._tracking.awaits_imu)
            self._camera.hurry(not awaits_imu)
        return self._tracking.has_more

    def inspect(self) -> dict[str, object]:
        if (played := self._played.take()) is not None:
            self._source, self._imu = played, self._imu or ImuReceiver(self)
            self._tracking.restart()
        self._camera.inspect()
        return self._tracking.inspect()

    def _take_up(self, calibration: Calibration) -> None:
        self._imu = self._imu or ImuReceiver(self)
        self._tracking.take_up(calibration.cameras[self._topics.number])

    def _publish(self, frame: Frame, frame_id: str) -> None:
        if (tracks := self._tracking.track(frame)).stamp_ns != frame.stamp_ns:  # a repeated picture
            return
        about = self._tracking.size, frame_id, self._camera.is_rectified
        self._tracks.send(tracks, *about)
        if self._extra.is_wanted and (extra := self._tracking.track_extra(frame, tracks)) is not None:
            self._extra.send(extra, *about)
        if self._for_map.get_subscription_count() and (jpeg := self._album.add(frame, tracks).picture):
            header = messages.to_header(frame.stamp_ns, frame_id)
            self._for_map.publish(CompressedImage(header=header, format="jpeg", data=array.array("B", bytes(jpeg))))
        self._picture.add(tracks)
        if self._pictures.get_subscription_count():
            header = messages.to_header(frame.stamp_ns, frame_id)
            self._pictures.publish(messages.to_image(self._picture.draw(frame), header))

    def _make_tracker(self, size: tuple[int, int]) -> Tracker:
        findings: list[Finding] = []
        calibration = self._calibration(self._source, size, findings) if self._source else None
        if self._mask is not None and self._mask.shape[::-1] != size:
            height, width = self._mask.shape
            raise InputError(
                f"The mask is {width}x{height}, but the images are {size[0]}x{size[1]}. Draw it at their size."
            )
        self.health.keep(findings)
        self._picture = TrackPicture()
        settings, with_looks = self._settings, len(self._cameras) > 1
        return Tracker(settings.tracker, calibration, self._mask, settings.calibrate.repair, with_looks)

    def _calibration(self, source: CalibrationSource, size: tuple[int, int], findings: list[Finding]) -> Calibration:
        is_rectified, number = self._camera.is_rectified, self._topics.number
        if not number:
            return source.calibration(size, None, findings, is_rectified)
        further = [*[Feed()] * (number - 1), Feed(size, is_rectified)]
        return source.calibration(None if source.has_lens else size, None, findings, False, further).cameras[number]
