"""What the player plays: a recording with the calibration that puts its sensors on one clock."""

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import cv2
import numpy as np

from ct_sfm_ros import __version__
from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import EstimationError, InputError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.frontend.imu.picture_log import sway
from ct_sfm_ros.frontend.imu.steadied import steadied
from ct_sfm_ros.inputs.calibration.load import load_calibration
from ct_sfm_ros.inputs.images import decode_compressed
from ct_sfm_ros.outputs.camchain import save_camchain
from ct_sfm_ros.pipeline.calibrating import REFUTED_LOG, calibrate
from ct_sfm_ros.results import Progress
from ct_sfm_ros.sensors import Calibration, DepthFilm, Film, Fixes, Frame, ImuSamples, PictureLog
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.wheels.samples import WheelSamples

if TYPE_CHECKING:
    from ct_sfm_ros.inputs.recording import Recording

_IMU_MARGIN_NS = 2_000_000_000  # played before the first frame and after the last
_FIRST_TRY_NS = 60_000_000_000  # a long video is calibrated on this much, unless that shows too little
_BODY_STEP_NS = 10_000_000
_SAME_OFFSET_S = 0.05  # the estimator corrects this much by itself


@dataclass(frozen=True)
class Tape:
    frames: Callable[[], Iterator[Frame]]
    span_ns: tuple[int, int]  # the first and the last frame's stamp
    log: ImuSamples
    calibration: Calibration
    findings: list[Finding]  # may grow while frames are read
    fixes: Fixes | None = None
    wheels: WheelSamples | None = None
    is_found: bool = False  # whether the calibration comes from the recording, so that the nodes do not have it
    picture_log: PictureLog | None = None  # if it has passed its check; the IMU is then played as it steadies it
    depth: DepthFilm | None = None
    more_films: tuple[Film, ...] = ()

    def due_ns(self, stamp_ns: int, camera: int = 0) -> int:
        """Return when a camera would deliver a frame: after its last row, on the IMU's clock."""
        rig = self.calibration.more_cameras[camera - 1] if camera else self.calibration
        first_row_ns = stamp_ns if rig.time_offset_s is None else rig.first_row_ns(stamp_ns)
        return first_row_ns + round(max(rig.readout_s or 0.0, 0.0) * 1e9)

    def imu(self) -> ImuSamples:
        """Return the samples that go with the frames."""
        first_ns, last_ns = map(self.due_ns, self.span_ns)
        played = steadied(self.log, self.picture_log) if self.picture_log else self.log
        return played.between(first_ns - _IMU_MARGIN_NS, last_ns + _IMU_MARGIN_NS)

    def body(self) -> tuple[Array, Array]:
        """Return times and R_imu_steady at those, for all that is played; none unless the IMU is steadied."""
        if self.picture_log is None:
            return np.empty(0, np.int64), np.empty((0, 3, 3))
        played_ns = self.imu().t_ns
        t_ns = np.arange(played_ns[0], played_ns[-1], _BODY_STEP_NS)
        return t_ns, sway(self.log, self.picture_log, t_ns)


def rendered_tape(seconds: float) -> Tape:
    from ct_sfm_ros.simulation.clip import courtyard_clip

    clip = courtyard_clip(seconds)
    jpegs = {frame.stamp_ns: cv2.imencode(".jpg", frame.rgb()[..., ::-1])[1] for frame in clip.frames()}

    def frames() -> Iterator[Frame]:
        return (decode_compressed("jpeg", jpeg, stamp_ns) for stamp_ns, jpeg in jpegs.items())

    span_ns, simulation = (min(jpegs), max(jpegs)), clip.simulation
    return Tape(frames, span_ns, simulation.imu, simulation.calibration, [], depth=clip.depth())


def recorded_tape(recording: "Recording", settings: Settings, say: Callable[[str], None], cameras: int = 1) -> Tape:
    """Calibrate first if something is unknown of the first `cameras`, or if the IMU may be on a clock of its own."""
    given, span_ns = recording.calibration, (int(recording.stamps_ns[0]), int(recording.stamps_ns[-1]))
    tape = Tape(recording.frames, span_ns, recording.imu, given, recording.findings, recording.fixes, recording.wheels)
    tape = replace(tape, more_films=recording.more_films, depth=recording.depth)
    recording = recording.with_first(cameras)
    is_known = all(
        own.is_complete for own, reel in zip(given.cameras, recording.reels, strict=False) if len(reel.order)
    )
    can_play = len(tape.imu()) > 0
    if is_known and can_play and not (recording.source["imu_files"] or recording.picture_log):
        return tape
    try:
        found, picture_log = _remembered(recording, settings, say)
    except EstimationError as error:
        if not can_play:
            raise InputError(f"Camera and IMU have clocks of their own, and no offset was found. {error}") from None
        recording.findings.append(Finding("uncalibrated", f"{error} Playing with the calibration as it is given."))
        return tape
    found = replace(found, more_cameras=(*found.more_cameras, *given.more_cameras[len(found.more_cameras) :]))
    calibrated = replace(tape, calibration=found, is_found=True, picture_log=picture_log)
    agrees = abs(calibrated.due_ns(span_ns[0]) - tape.due_ns(span_ns[0])) < _SAME_OFFSET_S * 1e9
    return tape if is_known and agrees and not picture_log else calibrated


def _remembered(
    recording: "Recording", settings: Settings, say: Callable[[str], None]
) -> tuple[Calibration, PictureLog | None]:
    """Return the calibration, and the camera's log of its stabilisation if that fits the images."""
    for log in (None, recording.picture_log):
        if (path := _cache_path(recording, log)).is_file():
            say(f"Using the calibration found earlier, in {path}. Delete it to calibrate again.")
            return load_calibration(path, all_cameras=True), log
    say("Calibrating before playing, which happens once for a recording.")
    found = _calibrate(recording, settings, _in_tenths(say))
    is_unused = REFUTED_LOG in recording.findings or settings.calibrate.stabiliser != "auto"
    log = None if is_unused else recording.picture_log
    try:
        save_camchain(path := _cache_path(recording, log), found, is_played=True)
        say(f"The time offset is {found.time_offset_s:.4f} s. The calibration is kept in {path}.")
    except InputError as error:
        recording.findings.append(Finding("not_kept", f"The calibration is not kept for next time. {error}"))
    return found, log


def _calibrate(recording: "Recording", settings: Settings, progress: Progress) -> Calibration:
    def on_first(count: int) -> Calibration:
        found = calibrate(
            lambda: islice(recording.frames(), count),
            count,
            recording.imu,
            recording.calibration,
            settings,
            recording.mask,
            progress,
            recording.picture_log,
            recording.more_films,
        )
        recording.findings.extend(found.findings)
        is_doubted = any(finding.is_doubt for finding in found.findings)  # the nodes must then judge for themselves
        return replace(found.calibration, stabiliser=None) if is_doubted else found.calibration

    count = int(recording.stamps_ns.searchsorted(recording.stamps_ns[0] + _FIRST_TRY_NS))
    if count < recording.frame_count:
        with suppress(EstimationError):
            return on_first(count)
    return on_first(recording.frame_count)


def _in_tenths(say: Callable[[str], None]) -> Progress:
    told = ""

    def progress(stage: str, done: int, total: int) -> None:
        nonlocal told
        if (text := f"{stage}: {10 * (10 * done // total)} %" if total else f"{stage} ...") != told:
            say(told := text)

    return progress


def _cache_path(recording: "Recording", log: PictureLog | None) -> Path:
    """Name a file after all that the calibration depends on."""
    source = recording.source
    named = [Path(file) for file in (source["path"], *source["imu_files"], *source["calib_files"], *source["cameras"])]
    files = [file for path in named for file in (sorted(path.iterdir()) if path.is_dir() else [path]) if file.exists()]
    key = repr(
        (__version__, source, len(recording.reels), [(file.stat().st_size, file.stat().st_mtime_ns) for file in files])
    )
    folder = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "ct_sfm_ros/calibrations"
    return folder / f"{named[0].stem}-{hashlib.sha256(key.encode()).hexdigest()[:12]}{'-logged' if log else ''}.yaml"
