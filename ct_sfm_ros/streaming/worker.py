"""Runs an Estimator. Its solves go to a thread, where they hold up neither the IMU nor TF.

Most frames need no solve, and cost less than waking that thread would.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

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

Value = TypeVar("Value")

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
    for_tracker: Calibration  # steadier than `calibration`: it changes only with a repair
    landmarks: Cloud | None = None  # the whole cloud
    trajectory: Trajectory | None = None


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
        self._paused: Iterator[State | None] | None = None  # the steps that the thread is to go on with
        self._turn: Future[Update] | None = None
        self._saving: Future[None] | None = None
        self._arrivals_s: deque[float] = deque()  # of the frames that wait in the estimator
        self._lacks_imu = False  # whether they wait for that, and not for another camera
        self._findings: deque[Finding] = deque(maxlen=1000)
        self._landmarks_ns = -_LANDMARK_PERIOD_NS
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
        """Return what is new; call until nothing is. Raises what the estimator raised."""
        if (estimator := self._estimator) is None or not all(job.done() for job in (self._turn, self._saving) if job):
            return None
        if self._turn is not None:
            turn, self._turn = self._turn, None
            return turn.result()
        if self._paused is not None:  # only now, so that the pose before it has gone out undisturbed
            self._turn, self._paused = self._submit(partial(self._finish_turn, estimator, self._paused)), None
            return None
        return self._begin_turn(estimator) if self._feed(estimator) else None

    def save(self, write: Callable[[Reconstruction], object]) -> Future[None]:
        """Write the results so far, between two turns."""

        def job() -> None:
            if self._estimator is None:
                raise EstimationError("There is nothing to save yet: no frame has been solved.")
            if not self._estimator.calibration.is_complete:
                raise EstimationError(f"There is nothing to save yet. {self._estimator.status.message}")
            write(replace(self._estimator.reconstruction(), findings=list(self._findings)))

        self._saving = self._submit(job)
        return self._saving

    def _submit(self, job: Callable[[], Value]) -> Future[Value]:
        (future := self._thread.submit(job)).add_done_callback(lambda _: self._wake())
        return future

    def _queued_imu_ns(self) -> int:
        return int(self._imu[-1].t_ns[-1] - self._imu[0].t_ns[-1]) if self._imu else 0

    def _feed(self, estimator: LivePipeline) -> bool:
        """Hand over the next frame with all other data, if it is time to."""
        tracks = None
        if self.frames:
            tracks, arrival_s = self.frames.take(is_minor=lambda entry: entry[0].is_rough)
            self._arrivals_s.append(arrival_s)
            self._framed_ns = self._imu_ns
        is_silent = self._imu_ns - self._framed_ns > _SILENCE_NS and bool(self.wheels)
        is_batch = self._queued_imu_ns() > (_SILENT_BATCH_NS if is_silent else _IMU_BATCH_NS)
        if tracks is None and not (self._lacks_imu and self._imu) and not is_batch:
            return False
        if (restated := self._restated) is not None:
            self._restated = None
            estimator.restate(restated)
        if imu := [self._imu.popleft() for _ in range(len(self._imu))]:
            estimator.add_imu(ImuSamples.concatenate(imu) if len(imu) > 1 else imu[0])
        if wheels := [self.wheels.popleft() for _ in range(len(self.wheels))]:
            estimator.add_wheels(WheelSamples.concatenate(wheels))
        for _ in range(len(self.depth)):
            estimator.add_depth(*self.depth.popleft())
        if tracks is not None:
            estimator.add_tracks(tracks)
        elif is_silent:
            estimator.add_silence()
        return True

    def _begin_turn(self, estimator: LivePipeline) -> Update | None:
        steps, states = estimator.steps(), list[State]()
        for state in steps:
            if state is None:
                self._paused = steps
                return self._update(estimator, states) if states else self.poll()
            states.append(state)
        return self._update(estimator, states)

    def _finish_turn(self, pipeline: LivePipeline, steps: Iterator[State | None]) -> Update:
        update, estimator = self._update(pipeline, list(filter(None, steps))), pipeline.estimator
        if (window := estimator.trajectory()) is None:
            return update
        newest, landmarks = window.segments[-1], None
        if abs(newest.end_ns - self._landmarks_ns) >= _LANDMARK_PERIOD_NS and not estimator.is_blind:
            for retired in estimator.take_retired_landmarks():
                self.scenery.keep(retired)
            self.scenery.triangulate(newest, pipeline.calibration)
            landmarks, self._landmarks_ns = self.scenery.cloud(estimator.landmarks()), newest.end_ns
        return replace(update, landmarks=landmarks, trajectory=window if self.wants_trajectory else None)

    def _update(self, estimator: LivePipeline, states: list[State]) -> Update:
        findings, self._lacks_imu = estimator.take_findings(), estimator.lacks_imu
        self._findings += findings
        arrivals_s = [self._arrivals_s.popleft() for _ in range(len(self._arrivals_s) - len(estimator.queue))]
        delay_s = time.monotonic() - arrivals_s[0] if arrivals_s else 0.0
        status, calibration = estimator.status, estimator.calibration
        return Update(len(arrivals_s), states, status, calibration, findings, delay_s, estimator.for_tracker)
