"""The live estimator: feature tracks and IMU samples in, a state for each frame out."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ct_sfm_ros.errors import EstimationError
from ct_sfm_ros.estimation import startup
from ct_sfm_ros.estimation.calibration.online import OnlineCalibrator
from ct_sfm_ros.estimation.history import Segment
from ct_sfm_ros.estimation.imu_log import ImuLog
from ct_sfm_ros.estimation.inertial import propagate
from ct_sfm_ros.estimation.keyframes import is_keyframe
from ct_sfm_ros.estimation.priors import Belief, held_belief
from ct_sfm_ros.estimation.results import Cloud, Phase, Reconstruction, State, Status
from ct_sfm_ros.estimation.run_log import RunLog
from ct_sfm_ros.estimation.starter import Starter
from ct_sfm_ros.estimation.window import Window
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver import rig
from ct_sfm_ros.spline.trajectory import Trajectory

_IMU_PATIENCE_NS = 3 * 10**9  # frames wait this long for the IMU to reach them
_REPORTED_BLIND_NS = 800_000_000
_REPORTED_ACCEL_ERROR = 0.06  # more than a bias explains
_NO_IMU = "No IMU samples cover the images. Check that the IMU runs, and that both are stamped from one clock."


class Estimator:
    """Data is queued as it comes and worked off by `update`. Only stamps decide the result, not how data is batched.

    Given a `belief`, the calibration is taken as checked; otherwise the first motion checks and completes it.
    """

    def __init__(self, calibration: Calibration, settings: Settings, belief: Belief | None = None) -> None:
        self.state: State | None = None
        self.status = Status(Phase.STARTING, "Waiting for images and IMU samples.")
        self._settings, self._log = settings, RunLog(round(settings.estimator.history_s * 1e9))
        belief = belief or held_belief(calibration, settings)
        self._belief = belief or Belief.usual(calibration)
        self._has_reported_accel = False
        self._calibrator = None if belief else OnlineCalibrator(calibration, settings)
        self._imu = ImuLog(self._log.keep_ns)
        self._queue: deque[Tracks] = deque()
        self._starter = Starter(self._belief, settings)
        self._window: Window | None = None
        self._left_off: State | None = None  # where tracking was lost, turned on by the gyro
        self._warnings: deque[str] = deque(maxlen=1000)

    def add_imu(self, imu: ImuSamples) -> None:
        if len(imu):
            self._imu.add(imu)

    def add_tracks(self, tracks: Tracks) -> None:
        newest_ns = self._queue[-1].stamp_ns if self._queue else self._log.newest_stamp_ns
        if newest_ns is None or tracks.stamp_ns > newest_ns:
            self._queue.append(tracks)

    def update(self) -> list[State]:
        """Work off the frames that the IMU has reached, and return the states of those that have a pose."""
        return self._work_off(self._is_due)

    def finish(self) -> list[State]:
        """Work off the rest too, since no more IMU samples will come."""
        return self._work_off(lambda frame: True)

    def _work_off(self, is_due: Callable[[Tracks], bool]) -> list[State]:
        states = []
        while self._queue and is_due(self._queue[0]):
            frame = self._queue.popleft()
            self.state = self._step(frame)
            self._log.add(frame, self.state)
            if self.state is not None:
                states.append(self.state)
        return states

    def _step(self, frame: Tracks) -> State | None:
        if not self._calibrate(frame) or not self._has_imu_for(frame):
            return None
        if self._window is not None:
            self._track(self._window, frame)
        if self._window is None:
            self._start(frame)
        if self._window is None:
            return None
        return propagate(self._window.state, self._imu.samples, self.calibration.first_row_ns(frame.stamp_ns))

    def _track(self, window: Window, frame: Tracks) -> None:
        if frame.stamp_ns - window.keyframes[-1].stamp_ns > self._settings.estimator.coast_s * 1e9:
            self._lose("no images came")
        elif self._is_keyframe(frame, window.keyframes):
            blind_since_ns = window.seen_until_ns
            window.add(frame, self._imu.samples)
            if cause := window.cause_of_loss:
                self._lose(cause, keep=window.is_proven)
                return
            self.status = window.status
            self._report_accel_scale()
            window.history.forget_before(window.state.t_ns - self._log.keep_ns)
            if (blind_ns := window.seen_until_ns - blind_since_ns) > _REPORTED_BLIND_NS:
                self._warnings.append(
                    f"The IMU alone bridged {blind_ns * 1e-9:.1f} s from {blind_since_ns * 1e-9:.2f} s, "
                    "where images were missing, showed too little to track or disagreed with it."
                )

    def _start(self, frame: Tracks) -> None:
        starter, imu = self._starter, self._imu.samples
        if self._left_off is not None:
            turned = propagate(self._left_off, imu, self.calibration.first_row_ns(frame.stamp_ns))
            turned.T_world_imu[:3, 3] = self._left_off.T_world_imu[:3, 3]
            self._left_off = replace(turned, velocity_world_m_s=np.zeros(3), covariance=self._left_off.covariance)
        bundle = starter.add(frame, imu) if self._is_keyframe(frame, starter.keyframes) else None
        if bundle is None:
            self.status = Status(Phase.STARTING if self._left_off is None else Phase.LOST, starter.message)
            return
        if self._left_off is not None:
            startup.continue_from(bundle, starter.belief, self._left_off)
        self._window, self._left_off = Window(bundle, starter.keyframes, self._settings), None
        self.status = self._window.status

    def _lose(self, cause: str, keep: bool = True) -> None:
        """End the segment. The next one starts where this one ends, with the heading that the gyro carries over."""
        if (window := self._window) is not None:
            self._left_off = window.last_sound_state
            self._log.segments += window.segments() if keep else []
            if cause:
                self._warnings.append(
                    f"Tracking was lost at {window.seen_until_ns * 1e-9:.2f} s: {cause}. "
                    "Any position after the gap is only loosely tied to those before it."
                )
        self._window, self._starter = None, Starter(self._belief, self._settings)
        self.status = Status(
            Phase.LOST if self._left_off else Phase.STARTING, f"Tracking was lost: {cause}." if cause else ""
        )

    def _calibrate(self, frame: Tracks) -> bool:
        """Let the first motion check the calibration. Return whether it can be used."""
        if (calibrator := self._calibrator) is None:
            return True
        found = calibrator.add(
            frame, self._imu.samples, self._queue[-1].stamp_ns - frame.stamp_ns if self._queue else 0
        )
        self._warnings += calibrator.take_warnings()
        if found is not None:
            self._belief = Belief.usual(found, mount_is_rough=self._belief.calibration.T_cam_imu is None)
        if found is not None or calibrator.error:
            self._lose("", keep=False)
        if calibrator.error or not self._belief.calibration.is_complete:
            self.status = Status(Phase.CALIBRATING, calibrator.error or calibrator.message)
            return False
        return found is None  # with a new time offset, the IMU may not have reached this frame yet

    def _report_accel_scale(self) -> None:
        factor = self.calibration.accel_scale / self._belief.calibration.accel_scale
        if abs(factor - 1.0) > _REPORTED_ACCEL_ERROR and not self._has_reported_accel:
            self._has_reported_accel = True
            self._warnings.append(
                f"The accelerometer reads about {factor:.2f} times what it should. The factor is being estimated; "
                "`ct-sfm calibrate` on a recording finds it more exactly."
            )

    def _has_imu_for(self, frame: Tracks) -> bool:
        earlier = (self._window or self._starter).keyframes[-1:]
        if self._imu.covers(*startup.span_of([*earlier, frame], self.calibration)):
            return True
        self._lose("")  # the log reports a gap once it has ended
        self.status = replace(self.status, message=_NO_IMU)
        return False

    def _is_keyframe(self, frame: Tracks, keyframes: list[Tracks]) -> bool:
        interval_s = self._settings.estimator.keyframe_interval_s
        return not keyframes or is_keyframe(frame, keyframes[-1], self._imu.samples, self.calibration, interval_s)

    def _is_due(self, frame: Tracks) -> bool:
        calibration, t_ns = self.calibration, self._imu.samples.t_ns
        known = calibration.time_offset_s is not None
        needed_ns = rig.frame_span_ns(calibration, frame.stamp_ns)[1] if known else frame.stamp_ns
        return (len(t_ns) > 0 and t_ns[-1] > needed_ns) or self._queue[-1].stamp_ns - frame.stamp_ns > _IMU_PATIENCE_NS

    @property
    def calibration(self) -> Calibration:
        """As it is estimated now."""
        return self._belief.calibration if self._window is None else self._window.bundle.motion.calibration

    @property
    def backlog(self) -> int:
        return len(self._queue)

    @property
    def imu(self) -> ImuSamples:
        """The samples that are remembered, with short gaps bridged."""
        return self._imu.samples

    def has_imu(self, start_ns: int, end_ns: int) -> bool:
        return self._imu.covers(start_ns, end_ns)

    def trajectory(self) -> Trajectory | None:
        """Return the window's spline."""
        return None if self._window is None else Trajectory([self._window.bundle.motion.spline])

    def landmarks(self) -> Cloud:
        """Return the window's landmarks."""
        return Cloud() if self._window is None else self._window.bundle.cloud()

    def take_warnings(self) -> list[str]:
        warnings = [*self._imu.warnings, *self._warnings]
        self._imu.warnings.clear()
        self._warnings.clear()
        return warnings

    def segments(self) -> list[Segment]:
        """Return all that is remembered, the frames since the last keyframe included."""
        if self._window is None or self._log.newest_stamp_ns is None:
            return list(self._log.segments)
        end_ns = rig.frame_span_ns(self.calibration, self._log.newest_stamp_ns)[1]
        return self._log.segments + self._window.segments(self._imu.samples, end_ns)

    def reconstruction(self, segments: list[Segment] | None = None) -> Reconstruction:
        """Return the run as far back as it is remembered, or with refined `segments` in place of its own."""
        segments = self.segments() if segments is None else segments
        if not segments:
            raise EstimationError(f"There is no trajectory. {self.status.message}")
        return self._log.reconstruction(segments, self.imu)
