"""The live estimator: feature tracks and IMU samples in, a state for each frame out."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ct_sfm_ros.bundle.aids import Aids
from ct_sfm_ros.bundle.doubt import with_unfollowed
from ct_sfm_ros.bundle.drift import Drift
from ct_sfm_ros.bundle.instants import without_rough
from ct_sfm_ros.bundle.keyframes import ENOUGH_TRACKS, is_keyframe, span_of
from ct_sfm_ros.bundle.priors import Belief
from ct_sfm_ros.bundle.segment import Segment
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.live.cameras import CameraWatch
from ct_sfm_ros.live.dead_reckoning import propagate
from ct_sfm_ros.live.history import RunLog
from ct_sfm_ros.live.imu_log import ImuLog
from ct_sfm_ros.live.rangefinder import Rangefinder
from ct_sfm_ros.live.reckoning import Reckoning, doubted, widened
from ct_sfm_ros.live.start import first_bundle
from ct_sfm_ros.live.start.on_wheels import start_on_wheels
from ct_sfm_ros.live.start.starter import Starter
from ct_sfm_ros.live.window import Window
from ct_sfm_ros.results import Cloud, Glance, Phase, State, Status
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver import rig
from ct_sfm_ros.solver.parameters import Parameters
from ct_sfm_ros.spline.spline import Spline
from ct_sfm_ros.spline.trajectory import Trajectory
from ct_sfm_ros.wheels.samples import WheelSamples

_REPORTED_BLIND_NS, _BLIND_STEP_NS = 800_000_000, 400_000_000
_WHEEL_START_NS = 500_000_000
_REPORTED_ACCEL_ERROR = 0.06  # more than a bias explains
_NO_IMU = "No IMU samples cover the images. Check that the IMU runs, and that both are stamped from one clock."

Further = Callable[[Calibration], tuple[Calibration, ...]]  # the further cameras, where the first one is this


class Checkpoint(NamedTuple):
    window: Window
    pin: State | None
    segments: list[Segment]  # the finished ones
    stamp_ns: int  # of the newest keyframe
    error_px: float  # its mean reprojection error


class Estimator:
    """Takes frames in order, each once the IMU has passed it. The poses of all its segments are in one world."""

    def __init__(self, belief: Belief, settings: Settings) -> None:
        self.status = Status(Phase.STARTING, "Waiting for images and IMU samples.")
        self.log = RunLog(round(settings.estimator.history_s * 1e9))
        self._belief, self._settings = belief, settings
        self._has_reported_accel, self._drift = False, Drift()
        self._imu = ImuLog(self.log.keep_ns)
        self.wheels: WheelSamples | None = None
        self.rangefinder: Rangefinder | None = None
        self.cameras = CameraWatch()
        self._further: Further | None = None
        self._starter = Starter(belief, settings)
        self._window: Window | None = None
        self._pin: State | None = None  # where the window's position and heading are held, unless that is the origin
        self._widened: tuple[State, State] | None = None  # the window's state, and the same with all its doubts
        self._held: State | None = None  # the newest state that images or wheels vouched for
        self._reckoning: Reckoning | None = None  # while there is no window
        self._wheels_may_start = False  # without the images' consent
        self.losses = self._glanced_ns = 0
        self.refutals = 0  # keyframes with tracks, none of whose cameras agreed with the IMU
        self._findings: deque[Finding] = deque(maxlen=1000)

    def add_imu(self, imu: ImuSamples) -> None:
        if len(imu):
            self._imu.add(imu)

    def add_wheels(self, wheels: WheelSamples) -> None:
        self.wheels = wheels.after(self.wheels)

    def admit(self, frame: Tracks) -> Tracks:
        """Return what can be used of a frame, with its depths. A further camera with no lens cannot."""
        if self.rangefinder is not None and not (frame.is_rough or self.is_blind or self.believed.stabiliser):
            state = self._window.state if self._window else None
            frame = self.rangefinder.with_ranges(frame, self.calibration, self.imu, state)
        if not (further := self.believed.more_cameras):
            return frame
        first_ns = frame.stamp_ns if self.log.first_stamp_ns is None else self.log.first_stamp_ns
        unknown = [k for k, own in enumerate(further, 1) if not own.has_lens]
        for finding in self.cameras.note(frame, first_ns, unknown):
            span_ns = finding.span_ns and tuple(map(self.calibration.first_row_ns, finding.span_ns))
            self._findings.append(replace(finding, span_ns=span_ns))  # type: ignore[arg-type]
        return self.cameras.admitted(frame, unknown)

    def add(self, frame: Tracks) -> State | None:
        """Return the state of a frame that has been admitted, if it has one."""
        states = list(filter(None, self.steps(frame)))
        return states[0] if states else None

    def steps(self, frame: Tracks) -> Iterator[State | None]:
        """Do as `add`, but yield the state as soon as it is known, and None before a solve."""
        seen, state = frame[:0] if self._belief.is_blind else frame, None
        if self._has_imu_for(frame):
            window = self._window if self._is_near(frame) else None
            needs_solve = window is None or self._is_keyframe(seen, window)
            if window is not None and (not needs_solve or self._can_wait(window, frame)):
                yield (state := self._state_of(frame, window))
            if needs_solve:
                yield None
                self._step(seen)
            if state is None and self._window is not None:
                yield (state := self._state_of(frame, self._window))
        self.log.add(frame, state)

    def skip(self, frame: Tracks) -> State | None:
        """Note a frame that is to get no pose."""
        self.log.add(frame, None)
        return None

    def start_over(self, belief: Belief | None = None) -> None:
        """End the present segment, which is dropped if a wrong calibration went into it, and go on with another."""
        was_blind = self._belief.is_blind
        self._believe(belief or self._belief)
        self._lose("", keep=was_blind)

    def believe(self, belief: Belief) -> None:
        """Take a calibration that was found elsewhere. A window that has come to the same by itself goes on."""
        # A window that was given no readout goes on finding it, and better than the turns do.
        lenient = replace(belief, sigma={**belief.sigma, "readout": self._belief.sigma.get("readout", 0.0)})
        if self._window is None or self.is_blind or not lenient.fits(self.calibration):
            self.start_over(belief)
        self._believe(belief)

    def take_cameras(self, further: Further) -> None:
        """Go on with other further cameras. The pose does not jump."""
        self._further = further
        if len(now := further(self.believed)) != len(self.believed.more_cameras) or (now and self._window is None):
            self.start_over()
        elif now and (window := self._window) is not None:
            for k in range(len(now)):
                window.forget(k + 1)
            self.take_up(window.bundle.motion)

    def take_up(self, motion: Parameters) -> None:
        """Go on with the calibration of a better solution of `recent`. The pose does not jump."""
        self._believe(Belief.usual(motion.calibration))
        if self._window is not None:
            self._pin = widened(self._window.state, self._pin)
            self._window.take_up(replace(motion, calibration=self.believed), self._belief)

    def checkpoint(self) -> Checkpoint | None:
        """Return what `rewind` needs to come back here, if the images hold the pose."""
        window = self._window
        if window is None or not window.is_proven or window.seen_until_ns < window.bundle.motion.spline.end_ns:
            return None
        stamp_ns, bundle = window.keyframes[-1].stamp_ns, window.bundle
        error_px = np.nanmean(bundle.error_px[bundle.structure.observations.stamp_ns > window.keyframes[-2].stamp_ns])
        return Checkpoint(window.copy(), self._pin, list(self.log.segments), stamp_ns, float(error_px))

    def rewind(self, checkpoint: Checkpoint, frames: Iterable[Tracks]) -> None:
        """Solve again from a checkpoint on, with these frames. The poses that were given stay in the log."""
        self._window, self._pin, self.log.segments = checkpoint[:3]
        self._held, self._reckoning = widened(checkpoint.window.state, self._pin), None
        stamp_ns, untold = checkpoint.stamp_ns, self._findings.copy()
        for frame in frames:
            if frame.stamp_ns > stamp_ns and self._has_imu_for(frame):
                self._step(frame)
                stamp_ns = frame.stamp_ns
        if self._window is checkpoint.window:  # short of a loss, all has been said of these frames
            self._findings = untold

    def recent(self, span_ns: int) -> Segment | None:
        return None if self._window is None else self._window.recent(span_ns)

    def _believe(self, belief: Belief) -> None:
        self._imu.recorrect(belief.calibration, self._belief.calibration)
        self._belief = belief.with_cameras(self._further(belief.calibration)) if self._further else belief

    def _step(self, frame: Tracks) -> None:
        if self._window is not None:
            self._track(self._window, without_rough(frame))
        if self._window is None and not frame.is_rough:
            self._start(without_rough(frame))

    def _is_near(self, frame: Tracks) -> bool:
        """Tell whether a frame follows the window's last keyframe with no gap."""
        reach_ns = min(_BLIND_STEP_NS, self._settings.estimator.coast_s * 1e9)
        return self._window is not None and frame.stamp_ns - self._window.keyframes[-1].stamp_ns <= reach_ns

    def _can_wait(self, window: Window, frame: Tracks) -> bool:
        """While all is well, a keyframe's pose is dead-reckoned like any other, and its solve serves the next ones."""
        doubt = self.imu.between(window.state.t_ns, self.calibration.first_row_ns(frame.stamp_ns)).doubt
        return window.blind_ns == 0 and (doubt is None or not doubt.any())

    def _state_of(self, frame: Tracks, window: Window) -> State:
        if self._widened is None or self._widened[0] is not window.state:  # once for each solve
            state = with_unfollowed(widened(window.state, self._pin), window.bundle)
            self._widened = window.state, self._drift.widened(state, self.calibration.noise)
        return propagate(self._widened[1], self.imu, self.calibration.first_row_ns(frame.stamp_ns))

    def _track(self, window: Window, frame: Tracks) -> None:
        self._drive_blind(window, frame)
        if frame.stamp_ns - window.keyframes[-1].stamp_ns > self._settings.estimator.coast_s * 1e9:
            self._lose("no images came")
        elif self._is_keyframe(frame, window):
            blind_since_ns = window.seen_until_ns
            carriers = "Wheels and IMU" if window.held_until_ns > blind_since_ns else "The IMU"
            self._add_keyframe(window, frame)
            if cause := window.cause_of_loss:
                self._lose(cause, keep=window.is_proven)
                return
            self.status = window.status
            self._report_accel_scale()
            window.history.forget_before(window.state.t_ns - self.log.keep_ns)
            if (blind_ns := window.seen_until_ns - blind_since_ns) > _REPORTED_BLIND_NS:
                evidence = (
                    f"{carriers} alone bridged {blind_ns * 1e-9:.1f} s from {self._seconds(blind_since_ns):.2f} s, "
                    f"where the images {self._cause_of_gap(window, frame, blind_ns)}."
                )
                self._findings.append(Finding("image_gap", evidence, span_ns=(blind_since_ns, window.seen_until_ns)))

    def _cause_of_gap(self, window: Window, frame: Tracks, blind_ns: int) -> str:
        """Any gap ends with a while in which new tracks are too short, so a third of it is enough for a cause."""
        steps_ns = self.log.steps_ns(frame.stamp_ns - blind_ns, frame.stamp_ns)
        if 3 * steps_ns[steps_ns > _BLIND_STEP_NS].sum() > blind_ns:
            return "were missing"
        return "disagreed with the motion" if 3 * window.refuted_ns > blind_ns else "showed too little to track"

    def _drive_blind(self, window: Window, frame: Tracks) -> None:
        """Follow the wheels through a time without images, as if those had been black."""
        if self.wheels is not None:
            for stamp_ns in range(window.keyframes[-1].stamp_ns, frame.stamp_ns - _BLIND_STEP_NS, _BLIND_STEP_NS)[1:]:
                if not window.cause_of_loss:
                    self._add_keyframe(window, replace(frame[:0], stamp_ns=stamp_ns))

    def _add_keyframe(self, window: Window, frame: Tracks) -> None:
        before = window.state
        if window.status.phase is Phase.TRACKING and window.follow_shake(self.imu, self._belief):
            self._pin = widened(before, self._pin)
        window.add(frame, self.imu, self.aids)
        if window.blind_ns == 0:
            self._held = widened(window.state, self._pin)
        self.refutals += bool(window.agreement) and not any(window.agreement.values())
        for k in self.cameras.judge(window.agreement, frame.stamp_ns):
            window.forget(k)
            evidence = (
                f"cam{k} disagrees with the other cameras and the IMU at {self._seconds(window.state.t_ns):.1f} s,"
            )
            fix = "If nothing was in front of it, check its mounting and its clock."
            self._findings.append(Finding("camera_paused", f"{evidence} and is left out for a while.", fix))

    def _start(self, frame: Tracks) -> None:
        starter, belief, keyframes, bundle = self._starter, self._belief, [], None
        if self.wheels is not None and (self._wheels_may_start or frame.most_tracks < ENOUGH_TRACKS):
            keyframes = [replace(frame[:0], stamp_ns=frame.stamp_ns - _WHEEL_START_NS), frame]
            if self._imu.covers(*span_of(keyframes, belief.calibration)):
                bundle = start_on_wheels(keyframes, self.imu, self.wheels, belief, self._settings, alone=True)
        self._wheels_may_start = False
        if bundle is None and self._is_keyframe(frame, starter):
            bundle, belief, keyframes = starter.add(frame, self.imu, self.wheels), starter.belief, starter.keyframes
        if bundle is None:
            self.status = Status(Phase.STARTING if self._reckoning is None else Phase.LOST, starter.message)
            return
        if self._reckoning is not None:
            found = bundle.state_at(belief.calibration.first_row_ns(frame.stamp_ns))
            self._pin = self._reckoning.meet(found, self._imu)
            first_bundle.continue_from(bundle, belief, self._pin)
            self.log.end_before(bundle.motion.spline.origin_ns)
        self._window, self._reckoning = Window(bundle, keyframes, self._settings), None
        self._held, self.status = widened(self._window.state, self._pin), self._window.status

    def _lose(self, cause: str, keep: bool = True) -> None:
        """End the segment. The IMU is followed in silence until the next, unless wheels can go on at once."""
        if (window := self._window) is not None and self._held is not None:
            self._wheels_may_start = self.wheels is not None and (window.is_proven or not cause)
            last = widened(window.last_sound_state, self._pin)  # with no gap in the poses, they must not jump
            self._reckoning = Reckoning(doubted(last, self._held, self.imu) if self._wheels_may_start else self._held)
            self.log.segments += window.segments() if keep else []
            if cause:
                self.losses += 1
                evidence = f"Tracking was lost at {self._seconds(window.held_until_ns):.2f} s: {cause}."
                outcome = "Any position after the gap is only loosely tied to those before it."
                span_ns = window.held_until_ns, window.bundle.motion.spline.end_ns
                self._findings.append(Finding("lost", evidence, outcome, span_ns=span_ns))
        self._window, self._starter = None, Starter(self._belief, self._settings)
        if cause or (window is not None and self.wheels is None):
            self.status = Status(
                Phase.LOST if self._reckoning else Phase.STARTING, cause and f"Tracking was lost: {cause}."
            )

    def _report_accel_scale(self) -> None:
        factor = self.calibration.accel_scale / self._belief.calibration.accel_scale
        if abs(factor - 1.0) > _REPORTED_ACCEL_ERROR and not self._has_reported_accel:
            self._has_reported_accel = True
            evidence = (
                f"The accelerometer reads about {factor:.2f} times what it should. The factor is being estimated."
            )
            fix = "`ct-sfm calibrate` on a recording finds it more exactly."
            self._findings.append(Finding("accel_scale", evidence, fix))

    def _has_imu_for(self, frame: Tracks) -> bool:
        earlier = (self._window or self._starter).keyframes[-1:]
        if self._imu.covers(*span_of([*earlier, frame], self.calibration)):
            return True
        self._lose("")  # the log reports a gap once it has ended
        self.status = Status(Phase.LOST if self._reckoning else Phase.STARTING, _NO_IMU)
        return False

    def _is_keyframe(self, frame: Tracks, taker: Window | Starter) -> bool:
        if frame.is_rough:
            return False
        keyframes, interval_s = taker.keyframes, min(self._settings.estimator.keyframe_interval_s, taker.interval_s)
        return not keyframes or is_keyframe(frame, keyframes[-1], self._imu.samples, self.calibration, interval_s)

    def _seconds(self, t_ns: int) -> float:
        return (t_ns - self._origin_ns) * 1e-9

    @property
    def _origin_ns(self) -> int:
        """The start of the recording on the IMU's clock: the first frame, or the first sample until that is known."""
        stamp_ns, calibration = self.log.first_stamp_ns, self._belief.calibration
        if stamp_ns is None or calibration.time_offset_s is None:
            return self._imu.first_ns
        return calibration.first_row_ns(stamp_ns)

    @property
    def calibration(self) -> Calibration:
        """As it is estimated now."""
        return self._belief.calibration if self._window is None else self._window.bundle.motion.calibration

    @property
    def believed(self) -> Calibration:
        """As it was handed over."""
        return self._belief.calibration

    @property
    def is_blind(self) -> bool:
        """Whether it lacks what it takes to use the images."""
        return self._belief.is_blind

    @property
    def has_window(self) -> bool:
        return self._window is not None

    @property
    def aids(self) -> Aids:
        return {} if self.wheels is None else {"wheels": self.wheels}

    @property
    def imu(self) -> ImuSamples:
        """The samples that are remembered, with short gaps bridged."""
        return self._imu.samples

    def has_imu(self, start_ns: int, end_ns: int) -> bool:
        return self._imu.covers(start_ns, end_ns)

    def trajectory(self) -> Trajectory | None:
        """Return the window's spline."""
        return None if self._window is None else Trajectory([self._window.bundle.motion.spline])

    def glance(self, frame: Tracks, state: State | None) -> Glance:
        """Return what a mapper needs to know of the frame that was just added."""
        calibration = self.calibration
        if state is not None and self._window is not None and not self._belief.is_blind:
            spline, since_ns, self._glanced_ns = self._window.bundle.motion.spline, self._glanced_ns, state.t_ns
            if spline.origin_ns > since_ns > 0:  # wheels may have carried it on with no frame, and that is no loss
                spline = self._window.recent(spline.end_ns - since_ns + _BLIND_STEP_NS).motion.spline
            return Glance(frame, calibration, spline, state.t_ns, state.T_world_imu)
        if self._reckoning is None or all(view.picture is None for view in frame.views) or self._belief.is_blind:
            return Glance(frame, calibration)
        start_ns, end_ns = span_of([frame], calibration)
        if not self._imu.covers(start_ns, end_ns):
            return Glance(frame, calibration)
        turned = self._reckoning.at(calibration.first_row_ns(frame.stamp_ns), self._imu)
        t_ns, T = start_ns + (end_ns - start_ns + 10**6) * np.arange(5) // 4, turned.T_world_imu
        R = T[:3, :3] @ rotations.exp(np.outer((t_ns - turned.t_ns) * 1e-9, turned.angular_rate_imu_rad_s))
        return Glance(
            frame, calibration, Spline.fit("split", t_ns, rotations.rigid(R, T[:3, 3]), 0.2, 0.2), turned.t_ns, T
        )

    def landmarks(self) -> Cloud:
        """Return the window's landmarks."""
        return Cloud() if self._window is None else self._window.bundle.cloud()

    def take_retired_landmarks(self) -> list[Cloud]:
        """Return those that have left the window since the last call, without having been rejected."""
        untaken = self._window.history.untaken if self._window else deque()
        return [untaken.popleft() for _ in range(len(untaken))]

    def take_findings(self) -> list[Finding]:
        findings = [*self._imu.take_findings(self._origin_ns), *self._findings]
        self._findings.clear()
        return findings

    def segments(self) -> list[Segment]:
        """Return all that is remembered, the frames since the last keyframe included."""
        if self._window is None or self.log.newest_stamp_ns is None:
            return list(self.log.segments)
        end_ns = rig.frame_span_ns(self.calibration, self.log.newest_stamp_ns)[1]
        return self.log.segments + self._window.segments(self._imu.samples, end_ns)
