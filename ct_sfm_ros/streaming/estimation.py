"""Tracks and resampled IMU samples in, poses out, with all that is known to be wrong."""

import math
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from typing import Protocol

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.pipeline.origin import Origin
from ct_sfm_ros.results import Phase, Reconstruction
from ct_sfm_ros.sensors import ImuSamples, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver.rig import frame_span_ns
from ct_sfm_ros.streaming.health import STALL_S, Health
from ct_sfm_ros.streaming.live_pose import LivePose, StampedPose
from ct_sfm_ros.streaming.pace import CLOCK_GAP_S, Pace, is_flowing
from ct_sfm_ros.streaming.timeline import SizeChange, Streams
from ct_sfm_ros.streaming.worker import Update, Worker
from ct_sfm_ros.wheels.samples import WheelSamples

_START_FRAMES = 200  # without a pose, before that is a warning
_WHEELS_WAIT_NS = 300_000_000  # of their readings, before the estimator starts with no more than them
_FAILED_TURNS = 10  # with no pose between them, before a fresh start
_UNTIMELY_WHEELS = 20  # readings in a row, before that is a warning
_POSED = (Phase.RESTING, Phase.TRACKING, Phase.COASTING)


def _lasts(finding: Finding) -> bool:
    """A doubt concerns every later pose, and so does whatever has no span, such as a repair."""
    return finding.is_doubt or finding.span_ns is None


class Host(Protocol):
    """What an Estimation asks of the program round it."""

    health: Health
    wake: Callable[[], None]  # asks for a poll, from another thread

    def on_reset(self) -> None: ...

    def T_imu_base(self) -> Array | None:
        """Return the body that is to start at the origin, facing along x; None leaves the estimator's own frame."""


class Estimation:
    """Data queues until `worker` is given a calibration."""

    def __init__(self, settings: Settings, rate_hz: float, host: Host) -> None:
        self._settings, self._rate_hz, self._host, self._health = settings, rate_hz, host, host.health
        self._streams = Streams(self.reset)
        self._pace, self._size_changes = (
            Pace(self._streams.frames, self._streams.imu),
            defaultdict[int, SizeChange](SizeChange),
        )
        self._posed_frames = 0
        self.worker = Worker(settings, host.wake)
        self.reset()

    def reset(self, reason: str = "") -> None:
        self._health.notice([Finding("restart", reason)] if reason else [])
        self._health.forget_kept()
        self.worker.stop()
        self.worker, self.pose = Worker(self._settings, lambda: self._host.wake()), LivePose(self._rate_hz)
        self.image_sizes: dict[int, tuple[int, int] | None] = {}  # of the cameras that have sent tracks
        self._update: Update | None = None
        self._delays_s: list[float] = []
        self._unposed_frames = self._untimely_wheels = self._failed_turns = 0
        self._wheel_gap_s: float | None = None  # of readings that were left out since the last look
        self._first_wheel_ns: int | None = None
        self.is_on_wheels, self._extra_ns = False, -math.inf
        self._origin: Origin | None = None
        self._host.on_reset()

    @property
    def is_calibrated(self) -> bool:
        return self._update is not None and self._update.calibration.is_complete

    def add_imu(self, imu: ImuSamples) -> list[StampedPose]:
        """Return the poses that these samples reach."""
        if not len(imu := self._streams.admit_imu(imu)):
            return []
        self.worker.add_imu(imu)
        return self.pose.add_imu(imu, self._update.calibration if self._update else None)

    def add_wheels(self, wheels: WheelSamples) -> None:
        """Take the readings that are on the IMU's clock. One from the future would shut out all that follow."""
        if (now_ns := self._streams.imu.last_ns) is None:
            return
        timely = wheels[abs(wheels.t_ns - now_ns) < CLOCK_GAP_S * 1e9]
        if not len(timely):
            if is_flowing(self._streams.imu) and not self._pace.backlog:  # or else the IMU is to blame
                self._untimely_wheels += len(wheels)
                self._wheel_gap_s = (int(wheels.t_ns[-1]) - now_ns) * 1e-9
            return
        self._untimely_wheels = 0
        self._first_wheel_ns = int(timely.t_ns[0]) if self._first_wheel_ns is None else self._first_wheel_ns
        self.is_on_wheels |= int(timely.t_ns[-1]) - self._first_wheel_ns >= _WHEELS_WAIT_NS
        self.worker.wheels.append(timely)

    def add_tracks(self, arrived: Tracks, size: tuple[int, int] | None) -> None:
        """Raises InputError for tracks of a stray size."""
        camera = arrived.camera
        known = self.image_sizes.get(camera) if self.worker.is_started else None
        if known and size and self._size_changes[camera].is_real(known, size):
            self.reset(f"The images are now {size[0]}x{size[1]}. Starting afresh.")
        for tracks in self._streams.admit_frame(arrived.stamp_ns, arrived, camera):
            self.image_sizes[camera] = size or self.image_sizes.get(camera)
            self.worker.frames.put((tracks, time.monotonic()), camera)

    def add_extra(self, tracks: Tracks) -> None:
        """Take more tracks for the cloud, if they follow the last and go with the frames."""
        now_ns = self._streams.frames.last_ns
        if now_ns is not None and self._extra_ns < tracks.stamp_ns < now_ns + CLOCK_GAP_S * 1e9:
            self._extra_ns = tracks.stamp_ns
            self.worker.scenery.extra.append(tracks)

    def awaited_ns(self, stamp_ns: int, camera: int = 0) -> int | None:
        """Return the IMU's time that a frame needs, if no sample has passed it yet."""
        if self._update is None or not (own := self._update.calibration.cameras[camera]).is_complete:
            return None
        needed_ns = frame_span_ns(own, stamp_ns)[1] + 1
        return needed_ns if (self._streams.imu.last_ns or 0) < needed_ns else None

    def poll(self) -> tuple[Update, list[StampedPose]] | None:
        """Return the next news, if there is any, and the poses that must go out before it."""
        try:
            if (update := self.worker.poll()) is None:
                return None
        except Exception:
            self._failed_turns += 1
            if self._failed_turns >= _FAILED_TURNS:
                self.reset("The estimator keeps failing. Starting afresh.")
            raise
        self._posed_frames += len(update.states)
        self._failed_turns = 0 if update.states else self._failed_turns
        update = self._from_origin(update)
        poses = [pose for state in update.states for pose in self.pose.correct(state)]
        self._delays_s += [update.delay_s] * len(update.states)
        if update.status.phase not in _POSED:
            self.pose.suspend()
        self._tell_status(update)
        self._health.notice(finding for finding in update.findings if not _lasts(finding))
        self._health.keep(filter(_lasts, update.findings))
        self._update = update
        return update, poses

    def save(self, write: Callable[[Reconstruction], object]) -> Future[None]:
        """Write the results so far, on the worker's thread."""
        origin = self._origin
        return self.worker.save(lambda found: write(origin.reconstruction(found) if origin else found))

    def inspect(self) -> dict[str, object]:
        """Look for problems, and return the figures that show how it goes."""
        health, update = self._health, self._update
        dropped = self.worker.frames.dropped if self.worker.is_started else 0
        strays = sum(each.strays for each in (self._streams.frames, self._streams.imu, *self._streams.further.values()))
        self._inspect_timing()
        state = update.status.phase.value if update else "waiting"
        is_posed = update is not None and update.status.phase in _POSED
        is_stalled = health.is_stalled("poses", is_posed, health.rate_hz("poses", self._posed_frames))
        health.hold("stalled", self._stall() if is_stalled else None, "error", is_logged=False)  # as its cause is
        health.count("strays", strays, "messages repeated a stamp or were out of order, and were left out.")
        fix = "Lower the frame rate, the playback rate or tracker.features."
        health.count("overload", dropped, "frames were dropped, because they come faster than they are solved.", fix)
        delays_s, self._delays_s = self._delays_s, []
        return {
            "state": "stalled" if is_stalled else state,
            "status": update.status.message if update else "",
            "delay_s": max(delays_s, default=None),
            "queued_frames": len(self.worker.frames),
            "dropped_frames": dropped,
            "time_offset_s": update and update.calibration.time_offset_s,
            "readout_s": update and update.calibration.readout_s,
        }

    def _from_origin(self, update: Update) -> Update:
        if self._origin is None and update.states and (T_imu_base := self._host.T_imu_base()) is not None:
            self._origin = Origin(update.states[0].T_world_imu @ T_imu_base)
        if (origin := self._origin) is None:
            return update
        return replace(
            update,
            states=[origin.state(state) for state in update.states],
            landmarks=update.landmarks and origin.cloud(update.landmarks),
            trajectory=update.trajectory and origin.trajectory(update.trajectory),
        )

    def _tell_status(self, update: Update) -> None:
        """Waiting for motion is no fault, until it lasts."""
        phase, text, told = update.status.phase, update.status.message, self._update and self._update.status
        self._unposed_frames = 0 if phase in _POSED else self._unposed_frames + update.frame_count
        is_refused = phase is Phase.CALIBRATING and update.calibration.is_complete
        is_overdue = self._unposed_frames > _START_FRAMES and not is_refused
        self._health.hold("calibration", text if is_refused and not self._pace.backlog else None, "error")
        self._health.hold("status", text if is_overdue or phase in (Phase.COASTING, Phase.LOST) else None)
        is_told = told and told.phase is phase and (told.message == text or told.gist == update.status.gist)
        if not (is_refused or is_told):
            self._health.say(f"State: {phase.value}. {text}")

    def _inspect_timing(self) -> None:
        if self._update is not None:
            self._pace.inspect(self._update.calibration.time_offset_s or 0.0)
        self._health.hold("clocks", self._pace.clocks, "error")
        self._health.hold("backlog", self._pace.backlog)
        gap_s, self._wheel_gap_s = self._wheel_gap_s, None
        is_untimely = gap_s is not None and self._untimely_wheels > _UNTIMELY_WHEELS and is_flowing(self._streams.imu)
        untimely = f"The wheels are stamped {gap_s or 0.0:+.3f} s from the IMU, and are not used. Use one clock."
        self._health.hold("wheel_clock", untimely if is_untimely else None)

    def _stall(self) -> str:
        streams = {"tracks": self._streams.frames, "IMU samples": self._streams.imu}
        stopped = " and the ".join(name for name, stream in streams.items() if not is_flowing(stream))
        return f"No pose has been solved for {STALL_S:g} s{stopped and f': the {stopped} have stopped'}."
