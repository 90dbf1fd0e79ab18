"""The node that turns tracks and IMU samples into poses and landmarks."""

import os
import time
from concurrent.futures import Future

import rclpy.task
from sensor_msgs.msg import CameraInfo, Imu, PointCloud2
from std_srvs.srv import Trigger

from ct_sfm_ros.errors import EstimationError, InputError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.live import warmup
from ct_sfm_ros.nodes import messages
from ct_sfm_ros.nodes.base import CALIBRATION_SETTINGS, PolledNode
from ct_sfm_ros.nodes.inbox import IMU_DEPTH, TRACKS_DEPTH, Inbox, silence
from ct_sfm_ros.nodes.live_pose import LivePose
from ct_sfm_ros.nodes.outputs import Outputs
from ct_sfm_ros.nodes.rig import CalibrationSource, Mount, find_mount
from ct_sfm_ros.nodes.timeline import Stream
from ct_sfm_ros.nodes.transforms import FrameTree, frame_name
from ct_sfm_ros.nodes.worker import Update, Worker
from ct_sfm_ros.results import Phase

_TF_WAIT_FRAMES = 15  # for the camera's mounting, before it is taken as unknown
_START_FRAMES = 200  # without a pose, before that is a warning
_CLOCK_GAP_S = 2.0
_POSED = (Phase.RESTING, Phase.TRACKING, Phase.COASTING)


class EstimatorNode(PolledNode):
    def __init__(self) -> None:
        super().__init__("estimator")
        camera_file = self.path_parameter("calibration", "Calibration file. If empty, camera_info and TF are used.")
        imu_file = self.path_parameter("imu_calibration", "IMU noise file. If empty, a consumer IMU is assumed.")
        self._base_frame = frame_name(self.parameter("base_frame", "", "Frame whose pose is given; empty: the IMU's."))
        self._odom_frame = frame_name(self.parameter("odom_frame", "odom", "The world's frame, with z up."))
        self._tf_rate_hz = self.parameter("tf_rate_hz", 100.0, "Transforms a second; 0 sends none.", 0.0, 1000.0)
        self._save_folder = self.path_parameter("save_folder", "Where ~/save writes the results.", "ct_sfm_results")
        self._settings = self.declare_settings("solver.", "estimator.", "calibrate.", *CALIBRATION_SETTINGS)
        self._source = CalibrationSource(camera_file, imu_file, self._settings.input)
        self._outputs = Outputs(self, self._odom_frame)
        self._track_stream: Stream[PointCloud2] = Stream()
        self._imu_stream: Stream[bytes] = Stream()
        self._track_stream.pair_with(self._imu_stream)
        self._imu_frame = self._camera_frame = ""
        self._mount: Mount | None = None
        self._saves: list[tuple[Future[None], rclpy.task.Future]] = []
        self._clocks_differed = False
        self._begin_run()

    def prepare(self) -> None:
        if not warmup.is_compiled():
            self.get_logger().info("Compiling for this machine, which takes about a minute and happens once.")
        warmup.compile_kernels()

    def connect(self) -> None:
        self._tree = FrameTree(self)
        self._infos = Inbox(self, CameraInfo, "camera/camera_info", 2, may_be_latched=True)
        self._imu = Inbox(self, Imu, "imu/resampled", IMU_DEPTH)
        self._tracks = Inbox(self, PointCloud2, "tracks", TRACKS_DEPTH)
        # Last, since the bag launch file takes their presence to mean that all is ready.
        self.create_service(Trigger, "~/save", self._on_save)
        self.create_service(Trigger, "~/reset", self._on_reset)

    def step(self) -> bool:
        if self._tree.update() and self._mount is not None:
            self._find_mount()
        self._add_imu(self._admit(self._imu_stream, self._imu.take()))
        try:
            self._add_tracks(self._admit(self._track_stream, self._tracks.take()))
            self._start_if_calibrated()
        except InputError as error:
            self.health.error("input", str(error))
        if (update := self._worker.poll()) is not None:
            self._publish(update)
        self._outputs.publish_map()
        while self._saves and self._saves[0][0].done():
            self._saves.pop(0)[1].set_result(None)
        return False

    def _begin_run(self) -> None:
        self._worker = Worker(self._settings)
        self._pose = LivePose(self._tf_rate_hz)
        self._update: Update | None = None
        self._image_size: tuple[int, int] | None = None
        self._delays_s: list[float] = []
        self._unposed_frames = 0
        self._told: tuple[Phase, str] | None = None

    def _start_afresh(self) -> None:
        self._worker.stop()
        self._outputs.clear()
        self._begin_run()

    def _admit(self, stream: Stream, arrived: list) -> list:
        admitted, restarted = stream.admit(messages.stamped(arrived))
        if restarted:
            self.health.notice([stream.restart_message()])
            self._start_afresh()
        return admitted

    def _add_imu(self, samples: list[bytes]) -> None:
        if samples:
            self._imu_frame = frame_name(messages.imu_frame_id(samples[-1])) or "imu"
            imu = messages.from_imu(samples, with_doubt=True)
            self._worker.add_imu(imu)
            poses = self._pose.add_imu(imu)
            if self._mount is not None:
                self._outputs.publish_transforms(poses, self._mount)

    def _add_tracks(self, clouds: list[PointCloud2]) -> None:
        for cloud in clouds:
            tracks, size = messages.from_tracks(cloud)
            if size is not None and size != self._image_size and self._worker.is_started:
                self.get_logger().info(f"The images are now {size[0]}x{size[1]}. Starting afresh.")
                self._start_afresh()
            self._image_size = size or self._image_size
            self._camera_frame = frame_name(cloud.header.frame_id) or self._camera_frame
            self._worker.add_tracks(tracks)

    def _start_if_calibrated(self) -> None:
        infos = self._infos.take() if not self._worker.is_started else []
        if infos and not self._source.has_lens:
            self._source.add_info(infos[-1])
        if self._worker.is_started or not (self._source.has_lens and self._worker.frames and self._imu_frame):
            return
        is_apart = self._camera_frame != self._imu_frame  # one name for both says nothing of the mounting
        warnings: list[Finding] = []
        T_cam_imu = self._tree.lookup(self._camera_frame, self._imu_frame) if is_apart else None
        calibration = self._source.calibration(self._image_size, T_cam_imu, warnings)
        if calibration.T_cam_imu is not None or len(self._worker.frames) >= _TF_WAIT_FRAMES:
            self.health.error("input", None)
            self.health.notice(warnings)
            self._worker.start(calibration)

    def _find_mount(self) -> Mount:
        self._mount = find_mount(self._tree, self._imu_frame, self._base_frame, self._odom_frame)
        self._tree.ignore_moving()
        self.health.warning("mount", self._mount.problem)
        return self._mount

    def _publish(self, update: Update) -> None:
        gyro_variance = update.calibration.noise.gyro_density**2 * self._settings.resampler.rate_hz
        for state in update.states:
            mount = self._mount or self._find_mount()
            self._outputs.publish_transforms(self._pose.correct(state), mount)
            self._outputs.publish_state(state, mount, gyro_variance)
            self._delays_s.append(update.delay_s)
        if update.trajectory is not None:
            self._outputs.publish_spline(update.trajectory, update.states[-1].t_ns)
        if update.landmarks is not None:
            self._outputs.add_landmarks(update.landmarks)
        if update.status.phase not in _POSED:
            self._pose.suspend()
        self._tell_status(update)
        self.health.notice(update.warnings)
        self._update, self._worker.wants_trajectory = update, self._outputs.wants_trajectory

    def _tell_status(self, update: Update) -> None:
        """Waiting for motion is no fault, until it lasts."""
        phase, text = update.status.phase, update.status.message
        self._unposed_frames = 0 if phase in _POSED else self._unposed_frames + update.frame_count
        is_refused = phase is Phase.CALIBRATING and update.calibration.is_complete
        is_overdue = self._unposed_frames > _START_FRAMES and not is_refused
        self.health.error("calibration", text if is_refused else None)
        self.health.warning("status", text if is_overdue or phase in (Phase.COASTING, Phase.LOST) else None)
        gist = phase, update.status.gist
        if gist != self._told and not is_refused:
            self.get_logger().info(f"State: {phase.value}. {text}".strip())
        self._told = gist

    def inspect(self) -> dict[str, object]:
        health, update = self.health, self._update
        clocks = self._clock_problem()
        dropped = self._worker.frames.dropped if self._worker.is_started else 0
        strays = self._track_stream.strays + self._imu_stream.strays
        health.warning("tracks", silence(self, "the tracker node", self._tracks))
        health.warning("imu", silence(self, "the imu_buffer node", self._imu))
        health.error("lens", self._lens_problem())
        health.error("clocks", clocks if self._clocks_differed else None)  # twice running: not just a burst
        health.count("strays", strays, f"{strays} messages repeated a stamp or were out of order, and were left out.")
        health.count(
            "overload",
            dropped,
            f"{dropped} frames were dropped, because they come faster than they are solved. "
            "Lower the frame rate, the playback rate or tracker.features.",
        )
        self._clocks_differed = clocks is not None
        delays_s, self._delays_s = self._delays_s, []
        return {
            "state": update.status.phase.value if update else "waiting",
            "status": update.status.message if update else "",
            "tracks_rate_hz": health.rate_hz("tracks", self._tracks.count),
            "imu_rate_hz": health.rate_hz("imu", self._imu.count),
            "odometry_rate_hz": health.rate_hz("odometry", self._outputs.pose_count),
            "tf_rate_hz": health.rate_hz("tf", self._outputs.transform_count),
            "delay_s": max(delays_s, default=None),
            "frames": self._tracks.count,
            "imu_samples": self._imu.count,
            "queued_frames": len(self._worker.frames),
            "dropped_frames": dropped,
            "landmarks": len(self._outputs.cloud),
            "time_offset_s": update and update.calibration.time_offset_s,
            "readout_s": update and update.calibration.readout_s,
        }

    def _lens_problem(self) -> str | None:
        if self._source.has_lens or not self._infos.is_silent:
            return None
        return (
            "There is no calibration. Name a file with -p calibration:=camchain.yaml, or publish camera_info. "
            f"{silence(self, 'the camera driver', self._infos)}"
        )

    def _clock_problem(self) -> str | None:
        image_ns, imu_ns = self._track_stream.last_ns, self._imu_stream.last_ns
        last_arrival_s = min(self._tracks.last_arrival_s, self._imu.last_arrival_s)
        if image_ns is None or imu_ns is None or self._update is None or time.monotonic() - last_arrival_s > 1.0:
            return None
        gap_s, offset_s = (imu_ns - image_ns) * 1e-9, self._update.calibration.time_offset_s or 0.0
        if abs(gap_s - offset_s) < _CLOCK_GAP_S:
            return None
        return (
            f"The camera and the IMU are on different clocks: the newest image is stamped {image_ns * 1e-9:.3f} s and "
            f"the newest IMU sample {imu_ns * 1e-9:.3f} s, a difference of {gap_s:.3f} s. Have both drivers stamp with "
            f"one clock or, if the difference is constant, give it: -p input.time_offset_s:={gap_s:.3f}"
        )

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._start_afresh()
        response.success, response.message = True, "The trajectory and the landmarks are cleared."
        return response

    async def _on_save(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        """Write on the worker's thread, so that TF goes on meanwhile."""
        folder = os.path.abspath(self._save_folder)
        job = self._worker.save(folder)
        done: rclpy.task.Future = rclpy.task.Future(executor=self.executor)
        self._saves.append((job, done))
        await done
        try:
            job.result()
            response.success, response.message = True, folder
        except (InputError, EstimationError) as error:
            response.message = str(error)
        return response
