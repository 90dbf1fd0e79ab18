"""The front end on a whole recording: its IMU resampled, and its frames tracked as often as a new lens asks for."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import EstimationError, InputError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.frontend.ahead import ahead, in_batches
from ct_sfm_ros.frontend.resampler import resample
from ct_sfm_ros.frontend.tracker import Tracker
from ct_sfm_ros.mapping.pictures import Album
from ct_sfm_ros.mapping.shelf import Shelf
from ct_sfm_ros.results import Progress, no_progress
from ct_sfm_ros.sensors import Calibration, DepthFilm, Film, Frame, ImuSamples, PictureLog, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.wheels.samples import WheelSamples

_THREAD_PX = 1_000_000  # decoding on a second core costs a tenth more CPU, which only large pictures repay


class Stopwatch(dict[str, float]):
    """CPU seconds by stage."""

    @contextmanager
    def __call__(self, stage: str, clock: Callable[[], float] = time.process_time) -> Iterator[None]:
        start_s = clock()
        try:
            yield
        finally:
            self.add({stage: clock() - start_s})

    def add(self, *others: dict[str, float]) -> None:
        for other in others:
            self.update({stage: self.get(stage, 0.0) + seconds for stage, seconds in other.items()})


class Tracked:
    """A recording whose tracks are given, as a simulation's are."""

    def __init__(
        self,
        tracks: list[Tracks],
        logged: ImuSamples,
        settings: Settings,
        wheels: WheelSamples | None = None,
        picture_log: PictureLog | None = None,
        more_tracks: Sequence[list[Tracks]] = (),
    ) -> None:
        self.wheels, self._more_tracks = wheels, more_tracks
        self.tracks, self.logged_ns, self.timed = tracks, logged.t_ns, Stopwatch()
        self.depth: DepthFilm | None = None
        self.tracked_with: Calibration | None = None
        self.logged, self._settings = logged, settings
        self.steady_by(picture_log)

    def steady_by(self, log: PictureLog | None) -> None:
        """Let `imu` turn along with the picture, or with the body again."""
        if log:
            from ct_sfm_ros.frontend.imu.steadied import steadied  # slow to load, and few recordings have a log
        self.picture_log = log
        with self.timed("resample"):
            self.imu, self._of_imu = resample(
                steadied(self.logged, log) if log else self.logged, self._settings.resampler
            )
        self.findings = list(self._of_imu)

    def track(self, calibration: Calibration) -> list[Tracks]:
        self.tracked_with = calibration
        return self.tracks

    def track_further(self, camera: int, calibration: Calibration) -> list[Tracks]:
        """Return none for a camera that the recording lacks."""
        return self._more_tracks[camera - 1] if camera <= len(self._more_tracks) else []

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Put any doubt of the tracks before a later step's failure, which would blame something else."""
        try:
            yield
        except (InputError, EstimationError) as error:
            if doubts := [str(finding) for finding in self.findings if finding.is_doubt]:
                raise type(error)(" ".join([*doubts, f"As it is: {error}"])) from error
            raise


class FrontEnd(Tracked):
    def __init__(
        self,
        frames: Callable[[], Iterator[Frame]],
        frame_count: int,
        logged: ImuSamples,
        settings: Settings,
        mask: Array | None = None,
        progress: Progress = no_progress,
        wheels: WheelSamples | None = None,
        picture_log: PictureLog | None = None,
        more_films: Sequence[Film] = (),
    ) -> None:
        super().__init__([], logged, settings, wheels, picture_log)
        self._track_all = partial(track_all, settings=settings, progress=progress, with_looks=bool(more_films))
        self._films, self._mask = (Film(frames, frame_count), *more_films), mask

    def track(self, calibration: Calibration) -> list[Tracks]:
        self.findings = list(self._of_imu)
        film = self._films[0]
        self.tracks, self.tracking_s = self._track_all(
            film.frames, film.frame_count, self.imu, calibration, mask=self._mask, findings=self.findings
        )
        self.timed.add(self.tracking_s)
        return super().track(calibration)

    def track_further(self, camera: int, calibration: Calibration) -> list[Tracks]:
        if camera >= len(self._films):
            return []
        tracks, timed = self._track_all(
            self._films[camera].frames, self._films[camera].frame_count, self.imu, calibration
        )
        self.timed.add(timed)
        return tracks


def track_all(
    frames: Callable[[], Iterator[Frame]],
    frame_count: int,
    imu: ImuSamples,
    calibration: Calibration,
    settings: Settings,
    mask: Array | None = None,
    progress: Progress = no_progress,
    findings: list[Finding] | None = None,
    with_looks: bool = False,
) -> tuple[list[Tracks], dict[str, float]]:
    """Return the tracks of every frame, and the CPU time of each stage in that. `imu` is resampled."""
    tracker, tracks = Tracker(settings.tracker, calibration, mask, settings.calibrate.repair, with_looks), []
    tracker.add_imu(imu)
    timed, album = Stopwatch(decode=0.0, track=0.0, map=0.0), Album(Shelf())
    read = ahead if calibration.camera.width * calibration.camera.height > _THREAD_PX else in_batches
    with timed("decode"):  # which is all that is left, on any thread
        for done, frame in enumerate(read(frames()), 1):
            with timed("track", time.thread_time):
                found = tracker.track(frame)
            if found.stamp_ns == frame.stamp_ns:  # or else the picture is a repeat
                with timed("map", time.thread_time):
                    tracks.append(album.add(frame, found) if settings.map.enabled else found)
            progress("Tracking", done, frame_count)
    timed["decode"] -= timed["track"] + timed["map"]
    if findings is not None:
        findings += tracker.take_findings()
    return tracks, dict(timed)
