"""The method for a stream: tracks and resampled IMU samples in, a state for each frame out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle.keyframes import span_of
from ct_sfm_ros.bundle.priors import Belief
from ct_sfm_ros.calibration.cameras.running import RunningCameras
from ct_sfm_ros.calibration.running import StreamInspector
from ct_sfm_ros.errors import EstimationError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.live.estimator import Estimator
from ct_sfm_ros.mapping.mapper import Mapper
from ct_sfm_ros.pipeline.queue import FrameQueue
from ct_sfm_ros.results import Phase, Reconstruction, State, Status
from ct_sfm_ros.sensors import Calibration, DepthFrame, ImuSamples, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver import rig
from ct_sfm_ros.verdict.witnesses import cross_examine
from ct_sfm_ros.wheels.samples import LONGEST_GAP_NS, WheelSamples

_IMU_PATIENCE_NS = 3 * 10**9  # frames wait this long for the IMU to reach them
_BLACK_LAG_NS = 100_000_000  # behind the IMU, so that a real image that is under way still counts


class LivePipeline:
    """Data is queued as it comes and worked off by `update`. Only stamps decide the result, not how data is batched."""

    def __init__(self, calibration: Calibration, settings: Settings, mapper: Mapper | None = None) -> None:
        self._settings, self.mapper = settings, mapper
        self.estimator = Estimator(Belief.provisional(calibration.cameras[0]), settings)
        self.pose_in_map: tuple[int, Array] | None = None  # of the newest frame, if it has one
        self.queue = FrameQueue(lambda frame: self._on_one_clock(frame).stamp_ns)
        self._last_samples = ImuSamples.empty()
        self.inspector: StreamInspector
        self.restate(calibration)

    def _step(self, together: list[Tracks]) -> Iterator[State | None]:
        estimator, cameras, queued_ns = self.estimator, self.cameras, self.queue.behind_ns(together[0])
        together = [*map(self._on_one_clock, together)]
        if (newest_ns := estimator.log.newest_stamp_ns) is not None and together[0].stamp_ns <= newest_ns:
            return  # it is late, or a repair has set the stamps back, and poses never go back
        if any(frame.looks is not None for frame in together):
            yield None
        frame = cameras.instant(together)
        if cameras.first is not self.inspector.given:  # a pair has shown it to be another camera's
            self.inspector = StreamInspector(cameras.first, self._settings, estimator)
        frame, state = estimator.admit(frame), None
        for found in [estimator.skip(frame)] if self.inspector.error else estimator.steps(frame):
            state = found or state
            yield found
        if self.inspector.has_work(together[0].stamp_ns) or cameras.further or cameras.depth:
            yield None
        if self.mapper is not None:
            T_map_imu = self.mapper.follow(glance := estimator.glance(frame, state))
            self.pose_in_map = None if T_map_imu is None else (glance.t_ns, T_map_imu)
        if together[0].camera == 0:
            self.inspector.observe(together[0], queued_ns)
        cameras.observe(frame.stamp_ns, self.inspector.case.audit)

    def restate(self, calibration: Calibration) -> None:
        """Go on with what is now given of the rig, such as a lens that came late. The pose does not jump."""
        self.cameras = RunningCameras(calibration, self._settings, self.estimator)
        self.inspector = StreamInspector(self.cameras.first, self._settings, self.estimator)

    def add_imu(self, imu: ImuSamples) -> None:
        calibration, before = self.estimator.calibration, self._last_samples
        self._last_samples = imu or before
        if calibration.accel_delay_s and before:  # undoing a delay takes the sample before
            self.estimator.add_imu(calibration.corrected(ImuSamples.concatenate([before[-1:], imu]))[1:])
        else:
            self.estimator.add_imu(calibration.corrected(imu))

    def add_wheels(self, wheels: WheelSamples) -> None:
        """Frames do not wait for the wheels: readings count for as long as their time is in the window."""
        if usable := self.inspector.usable(wheels):
            self.estimator.add_wheels(usable)

    def add_tracks(self, tracks: Tracks) -> None:
        if tracks.camera == 0 or self.cameras.add(tracks):
            self.queue.add(tracks)

    def add_depth(self, frame: DepthFrame, calibration: Calibration) -> None:
        """Frames do not wait for depth. The calibration is a `DepthFilm`'s; another object begins its checks anew."""
        self.cameras.add_depth(frame, calibration)

    def add_silence(self) -> None:
        """Say that the camera has stopped. While wheels read, poses go on as if it sent black images."""
        imu, wheels = self.estimator.imu, self.estimator.wheels
        if len(imu) and wheels is not None and wheels.t_ns[-1] > imu.t_ns[-1] - LONGEST_GAP_NS:
            stamp_ns = t_ns = int(imu.t_ns[-1]) - _BLACK_LAG_NS
            for _ in range(2):  # the second allows for drift
                stamp_ns += t_ns - self._span_ns(stamp_ns)[0]
            self.add_tracks(Tracks(stamp_ns, np.empty(0, np.uint32), np.empty((0, 2), np.float32)))

    def update(self, finish: bool = False) -> list[State]:
        """Work off the frames that the IMU has reached, or all to `finish`. Return the states of those with a pose."""
        return list(filter(None, self.steps(finish)))

    def steps(self, finish: bool = False) -> Iterator[State | None]:
        """Do as `update`, but yield each state as soon as it is known, and None before work that may take long."""
        while (together := self.queue.next()) and (finish or self._is_due(together)):
            self.queue.remove(together)
            if together[0].camera == 0 or finish or self._is_reached(together):
                yield from self._step(together)

    @property
    def calibration(self) -> Calibration:
        """As it is estimated now, for the stamps as they come."""
        if self.estimator.is_blind:
            return self.cameras.with_first(self.inspector.given)
        return self._for_stamps_as_they_come(self.cameras.as_estimated(self.estimator.calibration))

    @property
    def for_tracker(self) -> Calibration:
        """As it is given, until the inspector has completed or repaired it."""
        inspector = self.inspector
        first = self._for_stamps_as_they_come(inspector.calibration) if inspector.case.has_passed else inspector.given
        return self.cameras.with_first(first)

    @property
    def lacks_imu(self) -> bool:
        """Whether frames are waiting for that, and not for another camera."""
        return bool(together := self.queue.next()) and not self._is_reached(together)

    @property
    def status(self) -> Status:
        estimator, error = self.estimator, self.inspector.error
        if estimator.log.newest_stamp_ns is None or not (error or estimator.is_blind):
            return estimator.status
        if estimator.has_window and not error:
            return Status(Phase.COASTING, f"Wheels and IMU carry the pose. {self.inspector.waits_for}")
        return Status(Phase.CALIBRATING, error or self.inspector.waits_for)

    def take_findings(self) -> list[Finding]:
        return self.inspector.take_findings() + self.cameras.take_findings() + self.estimator.take_findings()

    def reconstruction(self) -> Reconstruction:
        """Return the run as far back as it is remembered, with the calibration for the stamps as they now come."""
        if not (segments := self.estimator.segments()):
            raise EstimationError(f"There is no trajectory. {self.status.message}")
        found = self.estimator.log.reconstruction(segments, self.estimator.imu)
        found = replace(found, calibration=self.estimator.calibration, wheels=self.estimator.wheels)
        found = cross_examine(self.cameras.on_own_clocks(found), self.inspector.audit)
        if not (shift_ns := self._shift_ns):
            return found
        sightings = replace(found.sightings, stamp_ns=found.sightings.stamp_ns - shift_ns)
        stamps_ns = found.frame_stamps_ns - shift_ns
        return replace(found, calibration=self.calibration, sightings=sightings, frame_stamps_ns=stamps_ns)

    def _for_stamps_as_they_come(self, found: Calibration) -> Calibration:
        shift_s = self._shift_ns * 1e-9
        return replace(found, time_offset_s=(found.time_offset_s or 0.0) + shift_s) if shift_s else found

    @property
    def _shift_ns(self) -> int:
        return self.inspector.shift_ns(self.queue.newest_ns.get(0, 0))

    def _span_ns(self, stamp_ns: int) -> tuple[int, int]:
        return rig.frame_span_ns(self.estimator.calibration, stamp_ns + self.inspector.shift_ns(stamp_ns))

    def _on_one_clock(self, frame: Tracks) -> Tracks:
        """Cameras on the first one's trigger have the steps of its clock too."""
        if frame.camera == 0:
            return self.inspector.on_imu_clock(frame)
        own = self.cameras.further[frame.camera]
        frame = replace(frame, stamp_ns=own.clock(frame.stamp_ns))
        return self.inspector.on_imu_clock(frame) if own.anchor and own.calibration.partner == 0 else frame

    def _is_reached(self, together: list[Tracks]) -> bool:
        t_ns, calibration = self.estimator.imu.t_ns, self.estimator.calibration
        return len(t_ns) > 0 and all(t_ns[-1] > span_of([self._on_one_clock(f)], calibration)[1] for f in together)

    def _is_due(self, together: list[Tracks]) -> bool:
        if self._is_reached(together):
            return self.queue.may_go(together, self.cameras.expected)
        return self.queue.behind_ns(together[0]) > _IMU_PATIENCE_NS
