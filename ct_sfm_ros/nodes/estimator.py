"""The node that turns tracks and IMU samples into poses and landmarks."""

import os
from functools import partial

from sensor_msgs.msg import Imu, PointCloud2
from std_srvs.srv import Trigger

from ct_sfm_ros.errors import EstimationError, InputError
from ct_sfm_ros.live import warmup
from ct_sfm_ros.nodes import messages
from ct_sfm_ros.nodes.base import CALIBRATION_SETTINGS, PolledNode
from ct_sfm_ros.nodes.inbox import IMU_DEPTH, TRACKS_DEPTH, Inbox, silence
from ct_sfm_ros.nodes.outputs import Outputs
from ct_sfm_ros.nodes.rig import Rig
from ct_sfm_ros.nodes.transforms import frame_name
from ct_sfm_ros.outputs.folder import write_results
from ct_sfm_ros.pipeline.streams.estimation import Estimation


class EstimatorNode(PolledNode):
    def __init__(self) -> None:
        super().__init__("estimator")
        tf_rate_hz = self.parameter("tf_rate_hz", 100.0, "Transforms a second; 0 sends none.", 0.0, 1000.0)
        self._save_folder = self.path_parameter("save_folder", "Where ~/save writes the results.", "ct_sfm_results")
        settings = self.declare_settings("solver.", "estimator.", "calibrate.", *CALIBRATION_SETTINGS)
        self._rig = Rig(self, settings.input)
        self._outputs = Outputs(self, self._rig, settings.resampler.rate_hz)
        self._estimation = Estimation(settings, tf_rate_hz, self.health, self._outputs.clear)

    def prepare(self) -> None:
        if not warmup.is_compiled():
            self.health.say("Compiling for this machine, which takes about a minute and happens once.")
        warmup.compile_kernels()

    def connect(self) -> None:
        self._rig.connect()
        self._imu = Inbox(self, Imu, "imu/resampled", IMU_DEPTH)
        self._tracks = Inbox(self, PointCloud2, "tracks", TRACKS_DEPTH)
        # Last, since the bag launch file takes their presence to mean that all is ready.
        self.create_service(Trigger, "~/save", self._on_save)
        self.create_service(Trigger, "~/reset", self._on_reset)

    def step(self) -> bool:
        estimation, rig, outputs = self._estimation, self._rig, self._outputs
        rig.read_tf()
        if samples := self._imu.take():
            rig.imu_frame = frame_name(messages.imu_frame_id(samples[-1])) or "imu"
            outputs.publish_transforms(estimation.add_imu(messages.from_imu(samples, with_doubt=True)))
        try:
            for cloud in self._tracks.take():
                rig.camera_frame = frame_name(cloud.header.frame_id) or rig.camera_frame
                rig.is_rectified = messages.are_rectified(cloud)
                estimation.add_tracks(*messages.from_tracks(cloud))
            worker = estimation.worker
            if not worker.is_started and (calibration := rig.calibration(estimation.image_size, len(worker.frames))):
                worker.start(calibration)
        except InputError as error:
            self.health.hold("input", str(error), "error")
        update, poses = estimation.poll()
        if update is not None:
            outputs.publish_transforms(poses)
            outputs.publish_update(update)
            estimation.worker.wants_trajectory = bool(outputs.splines.get_subscription_count())
        outputs.publish_map()
        return False

    def inspect(self) -> dict[str, object]:
        self.health.hold("no_tracks", silence(self, "the tracker node", self._tracks))
        self.health.hold("no_imu", silence(self, "the imu_buffer node", self._imu))
        self._rig.inspect()
        counts = {"tracks": self._tracks.count, "imu": self._imu.count, **self._outputs.counts}
        rates = {f"{name}_rate_hz": self.health.rate_hz(name, count) for name, count in counts.items()}
        totals = {"frames": self._tracks.count, "imu_samples": self._imu.count, "landmarks": len(self._outputs.cloud)}
        return self._estimation.inspect() | rates | totals

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._estimation.reset()
        return Trigger.Response(success=True, message="The trajectory and the landmarks are cleared.")

    async def _on_save(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        """Write on the worker's thread, so that TF goes on meanwhile."""
        folder = os.path.abspath(self._save_folder)
        try:
            await self.outcome(self._estimation.worker.save(partial(write_results, folder)))
        except (InputError, EstimationError) as error:
            return Trigger.Response(success=False, message=str(error))
        return Trigger.Response(success=True, message=folder)
