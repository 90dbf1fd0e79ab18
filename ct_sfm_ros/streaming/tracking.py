"""Images and resampled IMU samples in, tracks out."""

import time
from collections.abc import Callable
from typing import Any

from ct_sfm_ros.frontend.tracker import Tracker
from ct_sfm_ros.sensors import Calibration, Frame, ImuSamples, Tracks
from ct_sfm_ros.streaming.batching import Forecast
from ct_sfm_ros.streaming.extra_tracks import STEP_NS, ExtraTracker
from ct_sfm_ros.streaming.health import STALL_S, Health
from ct_sfm_ros.streaming.timeline import FrameQueue, SizeChange, Streams

_PATIENCE = 8  # queued images before any is dropped
_GYRO_WAIT_S, _GYRO_PAUSE_S = 0.5, 0.1
_GYRO_WAIT_FRAMES = 6
_GYRO_REACH_NS = 1_000_000_000  # an IMU further behind is on another clock, or has stopped
_EARLY_IMU = 1000  # samples kept for the first image


class Tracking:
    """Images queue as they came, so that one that is dropped is never decoded."""

    def __init__(
        self, make_tracker: Callable[[tuple[int, int]], Tracker], health: Health, ask: Callable[[list[int]], None]
    ) -> None:
        """`ask` takes the IMU's times that images will need."""
        self._forecast, self._is_gyro_last = Forecast(ask), False
        self._make_tracker, self._health, self._streams = make_tracker, health, Streams(self._reset)
        self._queue: FrameQueue[tuple[int, Any]] = FrameQueue(_PATIENCE)
        self._arrived = self._tracked = self._features = 0
        self._size_change = SizeChange()
        self.awaited_ns: int | None = None  # the IMU's time for which the next image is held
        self._extra: ExtraTracker | None = None
        self._tracker: Tracker | None = None
        self._early_imu, self.size = ImuSamples.empty(), (0, 0)

    def add_imu(self, imu: ImuSamples) -> None:
        imu = self._streams.admit_imu(imu)
        if self._tracker is None:
            self._early_imu = ImuSamples.concatenate([self._early_imu, imu])[-_EARLY_IMU:]
        elif len(imu):
            self._tracker.add_imu(imu)

    def add_image(self, stamp_ns: int, image: object) -> None:
        self._arrived += 1
        for admitted in self._streams.admit_frame(stamp_ns, (stamp_ns, image)):
            self._queue.put(admitted)
            if self._tracker and (needed_ns := self._tracker.imu_needed_until_ns(admitted[0])) is not None:
                self._forecast.add(needed_ns, reached_ns := self._streams.imu.last_ns or 0)
                self._is_gyro_last = reached_ns < needed_ns

    @property
    def has_more(self) -> bool:
        return bool(self._queue) and self.awaited_ns is None

    @property
    def awaits_imu(self) -> bool:
        """Whether an image is held for its gyro samples, or the next one is sure enough to be."""
        if self.awaited_ns is not None:
            return True
        imu, next_ns = self._streams.imu, self._forecast.next_ns if self._is_gyro_last else None
        return next_ns is not None and (imu.last_ns or 0) < next_ns and time.monotonic() - imu.arrival_s < _GYRO_PAUSE_S

    def take_image(self) -> Any:
        """Return the image whose turn has come, or None."""
        self.awaited_ns = self._awaited_ns() if self._queue else None
        return self._queue.take()[1] if self._queue and self.awaited_ns is None else None

    def prepare(self, decode: Callable[[Any], Frame]) -> None:
        """Use the wait for the gyro on the image that is held. `decode` must give the same frame again later."""
        assert self._tracker is not None
        frame = decode(self._queue.peek()[1])
        if frame.gray.shape[::-1] == self.size:
            self._tracker.view.prepare(frame.gray)

    def track(self, frame: Frame) -> Tracks:
        size = frame.gray.shape[1], frame.gray.shape[0]
        if self._tracker is None:
            self._tracker, self.size = self._make_tracker(size), size
            self._tracker.add_imu(self._early_imu)
        elif self._size_change.is_real(self.size, size):
            self._tracker, self._extra, self.size = self._make_tracker(size), None, size
        tracks = self._tracker.track(frame)
        self._tracked, self._features = self._tracked + 1, len(tracks)
        return tracks

    def track_extra(self, frame: Frame, tracks: Tracks) -> Tracks | None:
        """Return more tracks for the cloud, in some frames. Call it after `track`, for as long as they are wanted."""
        assert self._tracker is not None
        self._tracker.colour_period_ns = STEP_NS
        self._extra = self._extra or ExtraTracker(self._tracker.view)
        return self._extra.add(frame, tracks)

    def take_up(self, calibration: Calibration) -> None:
        """Go on with what the estimator has found or repaired, once that is for these images."""
        if self._tracker is not None and (calibration.camera.width, calibration.camera.height) == self.size:
            self._tracker.take_up(calibration)

    def restart(self) -> None:
        """Begin with a new tracker at the next image."""
        self._tracker = self._extra = None

    def inspect(self) -> dict[str, object]:
        health, dropped, strays = self._health, self._queue.dropped, self._streams.frames.strays
        health.count("strays", strays, "images repeated a stamp or were out of order, and were left out.")
        fix = "Lower the frame rate, the image size or the playback rate."
        health.count("overload", dropped, "images were dropped, because they come faster than they are tracked.", fix)
        health.notice(self._tracker.take_findings() if self._tracker else [])
        rate_hz = health.rate_hz("tracked", self._tracked)
        is_stalled = health.is_stalled("tracked", health.rate_hz("arrived", self._arrived) > 0, rate_hz)
        unusable = f"Images arrive, but none has been usable for {STALL_S:g} s. Check their encoding and stamps."
        health.hold("unusable", unusable if is_stalled else None, "error")
        return {"rate_hz": rate_hz, "frames": self._tracked, "dropped_frames": dropped, "features": self._features}

    def _reset(self, reason: str) -> None:
        self._health.say(reason)
        self.restart()
        self._early_imu = ImuSamples.empty()
        self._queue.keep_newest(0)

    def _awaited_ns(self) -> int | None:
        """Hold an image briefly for its gyro samples, so that the tracks are those of `ct-sfm run`."""
        needed_ns = self._tracker.imu_needed_until_ns(self._queue.peek()[0]) if self._tracker else None
        if needed_ns is None or len(self._queue) >= _GYRO_WAIT_FRAMES:
            return None
        frames, imu = self._streams.frames, self._streams.imu
        # The resampler's first samples are late. If they have not come by the second image, there may be no IMU.
        lag_ns = int(self._tracked == 1) if imu.last_ns is None else needed_ns - imu.last_ns
        is_flowing = time.monotonic() - max(frames.arrival_s, imu.arrival_s) < _GYRO_WAIT_S
        return needed_ns if 0 < lag_ns < _GYRO_REACH_NS and is_flowing else None
