"""The method for a stream: tracks and resampled IMU samples in, a state for each frame out."""

from collections import deque
from dataclasses import replace

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle.priors import Belief, held_belief
from ct_sfm_ros.calibration.audit.stream import StreamAuditor
from ct_sfm_ros.calibration.axes_watch import AxesWatch
from ct_sfm_ros.calibration.stream import StreamCalibrator
from ct_sfm_ros.calibration.wheels import WheelWatch
from ct_sfm_ros.errors import EstimationError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.live.estimator import Estimator
from ct_sfm_ros.mapping.mapper import Mapper
from ct_sfm_ros.pipeline.timekeeper import Timekeeper
from ct_sfm_ros.results import Phase, Reconstruction, State, Status
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks, WheelSamples
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver import rig
from ct_sfm_ros.verdict.witnesses import cross_examine

_IMU_PATIENCE_NS = 3 * 10**9  # frames wait this long for the IMU to reach them


class LivePipeline:
    """Data is queued as it comes and worked off by `update`. Only stamps decide the result, not how data is batched."""

    def __init__(self, calibration: Calibration, settings: Settings, mapper: Mapper | None = None) -> None:
        held = held_belief(calibration, settings)
        self.calibrator = StreamCalibrator(calibration, settings)
        self.estimator = Estimator(held or Belief.usual(calibration), settings)
        self._axes = AxesWatch(calibration, done=held is not None)
        self._wheels = WheelWatch(settings.calibrate.repair)
        self.auditor = StreamAuditor(calibration, settings)
        self._timekeeper = Timekeeper(self.estimator, settings.calibrate.repair)
        self._is_held = held is not None
        self.mapper = mapper
        self.pose_in_map: tuple[int, Array] | None = None  # of the newest frame, if it has one
        self.queue: deque[Tracks] = deque()
        self._newest_ns: int | None = None

    def _step(self, frame: Tracks) -> State | None:
        calibrator, estimator, auditor = self.calibrator, self.estimator, self.auditor
        queued_ns = self.queue[-1].stamp_ns - frame.stamp_ns if self.queue else 0
        frame = self._timekeeper.restamped(frame)
        if (newest_ns := estimator.log.newest_stamp_ns) is not None and frame.stamp_ns <= newest_ns:
            return None  # a repair has set the stamps back, and poses never go back
        belief = calibrator.add(frame, estimator.imu, queued_ns)
        if belief or calibrator.error:
            estimator.start_over(belief)
            auditor.start_over(estimator.calibration, calibrator.freed)
        if belief or self._is_calibrating:  # with a new time offset, the IMU may not have reached this frame yet
            estimator.log.add(frame, None)
            self.pose_in_map = None
            return None
        self._axes.add(frame, estimator.imu, estimator.calibration, estimator.status.phase is Phase.TRACKING)
        if self._wheels.finds_fault(estimator.imu, estimator.calibration.first_row_ns(frame.stamp_ns)):
            estimator.forget_wheels()
            self._timekeeper.forget()
        state = estimator.add(frame)
        if calibrator.done and not self._is_held and self._timekeeper.add(frame):
            auditor.forget_frames()
            self.pose_in_map = None
            return state
        if repaired := auditor.add(frame, estimator.imu, estimator.recent):
            calibrator.done = True
            estimator.take_up(repaired)
            self._timekeeper.forget()
        if self.mapper is not None:
            T_map_imu = self.mapper.follow(glance := estimator.glance(frame, state))
            self.pose_in_map = None if T_map_imu is None else (glance.t_ns, T_map_imu)
        return state

    def add_imu(self, imu: ImuSamples) -> None:
        self.estimator.add_imu(self.calibration.corrected(imu))

    def add_wheels(self, wheels: WheelSamples) -> None:
        """Frames do not wait for the wheels: readings count for as long as their time is in the window."""
        self.estimator.add_wheels(self._wheels.corrected(wheels))

    def add_tracks(self, tracks: Tracks) -> None:
        if self._newest_ns is None or tracks.stamp_ns > self._newest_ns:
            self._newest_ns = tracks.stamp_ns
            self.queue.append(tracks)

    def update(self, finish: bool = False) -> list[State]:
        """Work off the frames that the IMU has reached, or all to `finish`. Return the states of those with a pose."""
        states = []
        while self.queue and (finish or self._is_due(self.queue[0])):
            if (state := self._step(self.queue.popleft())) is not None:
                states.append(state)
        return states

    @property
    def calibration(self) -> Calibration:
        """As it is estimated now, for the stamps as they come."""
        found, shift_ns = self.estimator.calibration, self._timekeeper.shift_ns
        return replace(found, time_offset_s=(found.time_offset_s or 0.0) + shift_ns * 1e-9) if shift_ns else found

    @property
    def status(self) -> Status:
        if self._is_calibrating and self.estimator.log.newest_stamp_ns is not None:
            return Status(Phase.CALIBRATING, self.calibrator.error or self.calibrator.message)
        return self.estimator.status

    def take_findings(self) -> list[Finding]:
        parts = self.calibrator, self._axes, self._wheels, self._timekeeper, self.auditor, self.estimator
        return [finding for part in parts for finding in part.take_findings()]

    def reconstruction(self) -> Reconstruction:
        """Return the run as far back as it is remembered."""
        if not (segments := self.estimator.segments()):
            raise EstimationError(f"There is no trajectory. {self.status.message}")
        found = self.estimator.log.reconstruction(segments, self.estimator.imu)
        return cross_examine(replace(found, calibration=self.estimator.calibration), self.auditor.audit)

    @property
    def _is_calibrating(self) -> bool:
        return bool(self.calibrator.error) or not self.calibration.is_complete

    def _is_due(self, frame: Tracks) -> bool:
        calibration, t_ns = self.calibration, self.estimator.imu.t_ns
        known = calibration.time_offset_s is not None
        needed_ns = rig.frame_span_ns(calibration, frame.stamp_ns)[1] if known else frame.stamp_ns
        return (len(t_ns) > 0 and t_ns[-1] > needed_ns) or self.queue[-1].stamp_ns - frame.stamp_ns > _IMU_PATIENCE_NS
