"""The node that turns tracks and IMU samples into poses and landmarks."""

import os

from std_srvs.srv import Trigger

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import EstimationError, InputError
from ct_sfm_ros.live import warmup
from ct_sfm_ros.nodes.base import CALIBRATION_SETTINGS, PolledNode
from ct_sfm_ros.nodes.links import REPAIRS, ImuReceiver, TracksReceiver, wanted_outbox
from ct_sfm_ros.nodes.messages import TrackedImage
from ct_sfm_ros.nodes.outputs import Outputs
from ct_sfm_ros.nodes.played_body import PlayedBody
from ct_sfm_ros.nodes.robot import Robot
from ct_sfm_ros.nodes.transforms import frame_name
from ct_sfm_ros.nodes.wheels import WheelReceiver
from ct_sfm_ros.outputs.folder import write_results
from ct_sfm_ros.streaming import body
from ct_sfm_ros.streaming.batching import PROMPT_S, Forecast
from ct_sfm_ros.streaming.estimation import Estimation
from ct_sfm_ros.streaming.timeline import interleaved


class EstimatorNode(PolledNode):
    def __init__(self) -> None:
        super().__init__("estimator")
        self._save_folder = self.path_parameter("save_folder", "Where ~/save writes the results.", "ct_sfm_results")
        settings = self.declare_settings("solver.", "estimator.", "calibrate.", *CALIBRATION_SETTINGS)
        self._robot = Robot(self, settings.input)
        self._outputs = Outputs(self, self._robot, settings.resampler.rate_hz)
        self._estimation = Estimation(settings, self._robot.tf_rate_hz, self)
        self._body = PlayedBody(self)
        self._wanted = wanted_outbox(self)
        self._forecasts = [Forecast(self._wanted.send) for _ in self._robot.cameras]
        self._unasked_ns: dict[int, int] = {}  # each camera's newest stamp
        self._extra: TracksReceiver | None = None

    def prepare(self) -> None:
        if not warmup.is_compiled():
            self.health.say("Compiling for this machine, which takes about a minute and happens once.")
        warmup.compile_kernels()
        body.compile_kernels()

    def connect(self) -> None:
        self._robot.connect()
        self._tracks = [TracksReceiver(self, own.number) for own in self._robot.cameras]
        self._imu, self._wheels = ImuReceiver(self), WheelReceiver(self, self._robot)
        # Last, since the bag launch file takes their presence to mean that all is ready.
        self.create_service(Trigger, "~/save", self._on_save)
        self.create_service(Trigger, "~/reset", self._on_reset)

    def step(self) -> bool:
        estimation, robot, outputs = self._estimation, self._robot, self._outputs
        if imu := self._imu.take():
            robot.imu_frame = frame_name(self._imu.frame_id) or "imu"
            estimation.pose.is_wanted = robot.is_tf_wanted()
            outputs.publish_transforms(estimation.add_imu(imu))
        if wheels := self._wheels.take():
            estimation.add_wheels(wheels)
        self.health.sift("tracks", self._add_tracks, interleaved([tracks.take() for tracks in self._tracks]))
        for extra, *_ in self._extra.take() if self._extra else ():
            estimation.add_extra(extra)
        robot.calibrate(estimation)
        robot.add_depth(estimation)
        for update, poses in iter(estimation.poll, None):
            outputs.publish_transforms(poses)
            outputs.publish_update(update)
            estimation.worker.wants_trajectory = bool(outputs.splines.get_subscription_count())
            for take_up in self.local.get(REPAIRS, ()):
                take_up(update.for_tracker)
        if estimation.worker.awaits_imu:
            self._ask_for_imu()
        outputs.publish_map()
        return False

    def _add_tracks(self, tracked: TrackedImage) -> None:
        tracks, size, frame_id, is_rectified = tracked
        self._estimation.add_tracks(tracks, size)
        self._robot.hear(tracks.camera, frame_id, is_rectified)
        self._unasked_ns[tracks.camera] = tracks.stamp_ns

    def _ask_for_imu(self) -> None:
        while self._unasked_ns:
            camera, stamp_ns = self._unasked_ns.popitem()
            if (awaited_ns := self._estimation.awaited_ns(stamp_ns, camera)) is not None:
                self._forecasts[camera].add(awaited_ns, 0)

    def patience_s(self) -> float:
        self._imu.hurry(self._estimation.worker.awaits_imu)
        return PROMPT_S if self._estimation.pose.is_wanted else super().patience_s()

    def on_reset(self) -> None:
        self._robot.start_afresh()
        self._outputs.clear()

    def T_imu_base(self) -> Array | None:
        return self._robot.mount().T_imu_body if self._robot.base_frame else None

    def inspect(self) -> dict[str, object]:
        if self._outputs.landmarks.get_subscription_count():  # the tracker makes extra tracks only while they are taken
            self._extra = self._extra or TracksReceiver(self, suffix="/extra")
        elif self._extra:
            self._extra.close()
            self._extra = None
        if self._robot.is_tf_wanted():
            self._wanted.send([])
        for tracks in self._tracks:
            tracks.inspect(tracks.silence)
        frames = sum(tracks.count for tracks in self._tracks)
        self._imu.inspect("no_imu")
        self._robot.inspect(self._estimation.is_calibrated)
        self._wheels.inspect()
        self._body.take()
        counts = {"tracks": frames, "imu": self._imu.count, "wheels": self._wheels.inbox.count}
        counts |= self._outputs.counts
        rates = {f"{name}_rate_hz": self.health.rate_hz(name, count) for name, count in counts.items()}
        totals = {"frames": frames, "imu_samples": self._imu.count, "landmarks": len(self._outputs.cloud)}
        return self._estimation.inspect() | rates | totals

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._estimation.reset()
        return Trigger.Response(success=True, message="The trajectory and the landmarks are cleared.")

    async def _on_save(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        """Write on the worker's thread, so that TF goes on meanwhile."""
        folder = os.path.abspath(self._save_folder)
        try:
            await self.outcome(self._estimation.save(lambda found: write_results(folder, self._body.put_back(found))))
        except (InputError, EstimationError) as error:
            return Trigger.Response(success=False, message=str(error))
        return Trigger.Response(success=True, message=folder)
