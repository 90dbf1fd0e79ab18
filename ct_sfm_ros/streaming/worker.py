"""Runs an Estimator on a thread of its own, so that a slow solve holds up neither the IMU nor TF."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace

from ct_sfm_ros.errors import EstimationError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.pipeline.live import LivePipeline
from ct_sfm_ros.results import Cloud, Reconstruction, State, Status
from ct_sfm_ros.sensors import Calibration, DepthFrame, ImuSamples, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.spline.trajectory import Trajectory
from ct_sfm_ros.streaming.scenery import Scenery
from ct_sfm_ros.streaming.timeline import RigQueue
from ct_sfm_ros.wheels.samples import WheelSamples

_PATIENCE = 20  # queued frames before any is dropped
_IMU_BATCH_NS = 500_000_000  # with no frame to solve, the IMU is handed over this often
_SILENCE_NS, _SILENT_BATCH_NS = 400_000_000, 50_000_000  # on wheels, poses then go on without frames
_IMU_WAITING_NS = 30_000_000_000  # kept while there is no calibration
_LANDMARK_PERIOD_NS = 500_000_000


@dataclass(frozen=True)
class Update:
    """What one turn of the estimator gave."""

    frame_count: int
    states: list[State]  # of those that have a pose
    status: Status
    calibration: Calibration
    findings: list[Finding]
    delay_s: float  # since the first of its frames arrived
    landmarks: Cloud | None  # the whole cloud
    trajectory: Trajectory | None
    for_tracker: Calibration  # steadier than `calibration`: it changes only with a repair


class Worker:
    """One run of the estimator, from a start or a reset to the next. Data queue until it is given a calibration."""

    def __init__(self, settings: Settings, wake: Callable[[], None]) -> None:
        """`wake` is called, on the thread, when there is something to poll."""
        self.scenery, self._wake = Scenery(), wake
        self.frames: RigQueue[tuple[Tracks, float]] = RigQueue(_PATIENCE)
        self.wheels: deque[WheelSamples] = deque(maxlen=1000)
        self.depth: deque[tuple[DepthFrame, Calibration]] = deque(maxlen=2 * _PATIENCE)
        self.wants_trajectory = False
        self._settings = settings
        self._imu: deque[ImuSamples] = deque()
        self._thread = ThreadPoolExecutor(1)
        self._estimator: LivePipeline | None = None
        self._turn: Future[Update] | None = None
        self._arrivals_s: deque[float] = deque()  # of the frames that wait in the estimator
        self._lacks_imu = False  # whether they wait for that, and not for another camera
        self._findings: deque[Finding] = deque(maxlen=1000)
        self._landmarks_ns: int | None = None
        self._restated: Calibration | None = None
        self._imu_ns = self._framed_ns = 0  # how far the IMU has come, and had come when a frame last did

    @property
    def is_started(self) -> bool:
        return self._estimator is not None

    @property
    def awaits_imu(self) -> bool:
        return self._lacks_imu and self._turn is None

    def start(self, calibration: Calibration) -> None:
        """Begin to work. A later call, with more of the calibration, goes on from the pose that was reached."""
        if self._estimator is not None:
            self._restated = calibration
            return
        self._estimator = LivePipeline(calibration, self._settings)
        self.frames.start_with_newest(_PATIENCE)  # waiting for a calibration is no overload

    def stop(self) -> None:
        """Let the thread end after its present work."""
        self._thread.shutdown(wait=False)

    def add_imu(self, imu: ImuSamples) -> None:
        self._imu_ns = int(imu.t_ns[-1])
        self._framed_ns = self._framed_ns or self._imu_ns
        self._imu.append(imu)
        while not self.is_started and self._queued_imu_ns() > _IMU_WAITING_NS:
            self._imu.popleft()

    def poll(self) -> Update | None:
        """Return the turn that has ended, if one has, and begin the next. Raises what the estimator raised."""
        update = None
        if self._turn is not None and self._turn.done():
            turn, self._turn = self._turn, None
            update = turn.result()
        if self._turn is None and self._estimator is not None:
            self._begin_turn(self._estimator)
        return update

    def save(self, write: Callable[[Reconstruction], object]) -> Future[None]:
        """Write the results so far, between two turns."""

        def job() -> None:
            if self._estimator is None:
                raise EstimationError("There is nothing to save yet: no frame has been solved.")
            if not self._estimator.calibration.is_complete:
                raise EstimationError(f"There is nothing to save yet. {self._estimator.status.message}")
            write(replace(self._estimator.reconstruction(), findings=list(self._findings)))

        return self._thread.submit(job)

    def _queued_imu_ns(self) -> int:
        return int(self._imu[-1].t_ns[-1] - self._imu[0].t_ns[-1]) if self._imu else 0

    def _begin_turn(self, estimator: LivePipeline) -> None:
        tracks = None
        if self.frames:
            tracks, arrival_s = self.frames.take()
            self._arrivals_s.append(arrival_s)
            self._framed_ns = self._imu_ns
        is_silent = self._imu_ns - self._framed_ns > _SILENCE_NS and bool(self.wheels)
        is_batch = self._queued_imu_ns() > (_SILENT_BATCH_NS if is_silent else _IMU_BATCH_NS)
        if tracks is not None or (self._lacks_imu and self._imu) or is_batch:
            imu, self._imu = list(self._imu), deque()
            self._turn = self._thread.submit(self._take_turn, estimator, imu, tracks, is_silent)
            self._turn.add_done_callback(lambda _: self._wake())

    def _cloud(self, pipeline: LivePipeline) -> Cloud:
        estimator = pipeline.estimator
        for retired in estimator.take_retired_landmarks():
            self.scenery.keep(retired)
        if (window := estimator.trajectory()) is not None:
            self.scenery.triangulate(window.segments[-1], pipeline.calibration)
        return self.scenery.cloud(estimator.landmarks())

    def _take_turn(
        self, estimator: LivePipeline, imu: list[ImuSamples], tracks: Tracks | None, is_silent: bool
    ) -> Update:
        if (restated := self._restated) is not None:
            self._restated = None
            estimator.restate(restated)
        if imu:
            estimator.add_imu(ImuSamples.concatenate(imu))
        if wheels := [self.wheels.popleft() for _ in range(len(self.wheels))]:
            estimator.add_wheels(WheelSamples.concatenate(wheels))
        for _ in range(len(self.depth)):
            estimator.add_depth(*self.depth.popleft())
        if tracks is not None:
            estimator.add_tracks(tracks)
        elif is_silent:
            estimator.add_silence()
        states, findings = estimator.update(), estimator.take_findings()
        self._findings += findings
        self._lacks_imu = estimator.lacks_imu
        arrivals_s = [self._arrivals_s.popleft() for _ in range(len(self._arrivals_s) - len(estimator.queue))]
        landmarks = None
        is_due = states and (self._landmarks_ns is None or states[-1].t_ns - self._landmarks_ns >= _LANDMARK_PERIOD_NS)
        if is_due and not estimator.estimator.is_blind:
            landmarks, self._landmarks_ns = self._cloud(estimator), states[-1].t_ns
        delay_s = time.monotonic() - arrivals_s[0] if arrivals_s else 0.0
        trajectory = estimator.estimator.trajectory() if states and self.wants_trajectory else None
        status, calibration = estimator.status, estimator.calibration
        solved = landmarks, trajectory, estimator.for_tracker
        return Update(len(arrivals_s), states, status, calibration, findings, delay_s, *solved)
