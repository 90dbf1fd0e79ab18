"""The method for a stream: tracks and resampled IMU samples in, a state for each frame out."""

from collections import deque
from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle.priors import Belief, held_belief
from ct_sfm_ros.bundle.wheels import LONGEST_GAP_NS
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
_BLACK_LAG_NS = 100_000_000  # behind the IMU, so that a real image that is under way still counts


class LivePipeline:
    """Data is queued as it comes and worked off by `update`. Only stamps decide the result, not how data is batched."""

    def __init__(self, calibration: Calibration, settings: Settings, mapper: Mapper | None = None) -> None:
        self._settings, self.mapper = settings, mapper
        self.estimator = Estimator(Belief.provisional(calibration), settings)
        self._wheels = WheelWatch(settings.calibrate.repair)
        self._timekeeper = Timekeeper(self.estimator, settings.calibrate.repair)
        self.pose_in_map: tuple[int, Array] | None = None  # of the newest frame, if it has one
        self.queue: deque[Tracks] = deque()
        self._newest_ns: int | None = None
        self.restate(calibration)

    def restate(self, calibration: Calibration) -> None:
        """Go on with what is now given of the rig, such as a lens that came late. The pose does not jump."""
        held = held_belief(calibration, self._settings)
        self._stated, self._is_held = calibration, held is not None
        self.calibrator = StreamCalibrator(calibration, self._settings)
        self._axes = AxesWatch(calibration, done=self._is_held)
        self.auditor = StreamAuditor(calibration, self._settings)
        self.estimator.start_over(held or Belief.provisional(calibration))
        self._timekeeper.forget()

    def _step(self, frame: Tracks) -> State | None:
        calibrator, estimator, auditor = self.calibrator, self.estimator, self.auditor
        queued_ns = self.queue[-1].stamp_ns - frame.stamp_ns if self.queue else 0
        frame = self._timekeeper.restamped(frame)
        if (newest_ns := estimator.log.newest_stamp_ns) is not None and frame.stamp_ns <= newest_ns:
            return None  # a repair has set the stamps back, and poses never go back
        is_tracking = estimator.status.phase is Phase.TRACKING and not estimator.is_blind
        if belief := calibrator.add(
            frame, estimator.imu, queued_ns, estimator.calibration.time_offset_s if is_tracking else None
        ):
            estimator.believe(belief)
            auditor.start_over(belief.calibration, calibrator.freed)
            self._timekeeper.forget()
            self.queue.appendleft(frame)  # it must wait for the IMU anew, if the time offset has changed
            return None
        if self._is_refused:
            estimator.start_over()
            auditor.start_over(estimator.calibration, calibrator.freed)
            estimator.log.add(frame, None)
            self.pose_in_map = None
            return None
        is_complete = calibrator.done or self._stated.is_complete
        if is_complete:
            self._axes.add(frame, estimator.imu, estimator.calibration, is_tracking)
        if self._wheels.finds_fault(estimator.imu, estimator.calibration.first_row_ns(frame.stamp_ns)):
            estimator.forget_wheels()
            if self._stated.T_cam_imu is None:  # it may have been found from those wheels
                self.restate(self._stated)
            self._timekeeper.forget()
        losses, state = estimator.losses, estimator.add(frame)
        is_unproven = len(auditor.audit.stretches) < 2 and Belief.provisional(self._stated).is_blind
        if estimator.losses > losses and estimator.imu.wheels is not None and is_unproven:
            self.restate(self._stated)  # wheels alone are better than a wrong lens or mounting
            return state
        if calibrator.done and not self._is_held and self._timekeeper.add(frame):
            auditor.forget_frames()
            self.pose_in_map = None
            return state
        if is_complete and (repaired := auditor.add(frame, estimator.imu, estimator.recent)):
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

    def add_silence(self) -> None:
        """Say that the camera has stopped. While wheels read, poses go on as if it sent black images."""
        imu = self.estimator.imu
        if len(imu) and imu.wheels is not None and imu.wheels.t_ns[-1] > imu.t_ns[-1] - LONGEST_GAP_NS:
            stamp_ns = t_ns = int(imu.t_ns[-1]) - _BLACK_LAG_NS
            for _ in range(2):  # the second allows for drift
                stamp_ns += t_ns - self.estimator.calibration.first_row_ns(stamp_ns + self._timekeeper.shift_ns)
            self.add_tracks(Tracks(stamp_ns, np.empty(0, np.uint32), np.empty((0, 2), np.float32)))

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
        if self.estimator.is_blind:
            return self._stated
        found, shift_ns = self.estimator.calibration, self._timekeeper.shift_ns
        return replace(found, time_offset_s=(found.time_offset_s or 0.0) + shift_ns * 1e-9) if shift_ns else found

    @property
    def status(self) -> Status:
        status, calibrator = self.estimator.status, self.calibrator
        if self.estimator.log.newest_stamp_ns is None or not (self._is_refused or self.estimator.is_blind):
            return status
        if self.estimator.has_window:
            return Status(Phase.COASTING, f"Wheels and IMU carry the pose. {calibrator.message}")
        return Status(Phase.CALIBRATING, calibrator.error or calibrator.message)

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
    def _is_refused(self) -> bool:
        return bool(self.calibrator.error) and not (self.calibrator.is_unexplained and self.estimator.has_window)

    def _is_due(self, frame: Tracks) -> bool:
        t_ns = self.estimator.imu.t_ns
        needed_ns = rig.frame_span_ns(self.estimator.calibration, frame.stamp_ns + self._timekeeper.shift_ns)[1]
        return (len(t_ns) > 0 and t_ns[-1] > needed_ns) or self.queue[-1].stamp_ns - frame.stamp_ns > _IMU_PATIENCE_NS
