"""A recording of any supported kind, checked and ready to run."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.clocks.coverage import check_coverage
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.findings import Finding, texts
from ct_sfm_ros.inputs.check import CheckedInput, check_input
from ct_sfm_ros.inputs.rig import Reel
from ct_sfm_ros.inputs.stored import Footage
from ct_sfm_ros.results import TOGETHER_NS
from ct_sfm_ros.sensors import Calibration, DepthFilm, Film, Fixes, Frame, ImuSamples, PictureLog
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.wheels.samples import WheelSamples

_SOURCE_VERSION = 1
_STRAY_SIZES = 3  # images of another size in a row that still count as damaged
_DEFAULTS = Settings()


@dataclass(frozen=True)
class Recording:
    imu: ImuSamples  # the whole log at its own rate, sorted and in SI units
    calibration: Calibration  # at the images' size
    mask: Array | None
    findings: list[Finding]  # may grow while frames are read
    source: dict[str, Any]  # for `reopen`
    _footage: Footage = field(repr=False)
    _order: Array = field(repr=False)
    fixes: Fixes | None = None
    wheels: WheelSamples | None = None
    picture_log: PictureLog | None = None
    _further: Sequence[Reel] = field(default=(), repr=False)
    depth: DepthFilm | None = None

    @property
    def reels(self) -> list[Reel]:
        return [Reel(self._footage, self._order), *self._further]

    @property
    def more_films(self) -> tuple[Film, ...]:
        """One for each of the calibration's `more_cameras`, on its own clock. That of an absent camera is empty."""
        return tuple(Film(partial(read_further, reel, self.findings), len(reel.order)) for reel in self._further)

    @property
    def warnings(self) -> list[str]:
        return texts(self.findings, "warning")

    @property
    def frame_count(self) -> int:
        return len(self._order)

    @property
    def stamps_ns(self) -> Array:
        return self._footage.stamps_ns[self._order]

    def with_first(self, cameras: int) -> "Recording":
        """Leave out the cameras after so many."""
        calibration = replace(self.calibration, more_cameras=self.calibration.more_cameras[: cameras - 1])
        return replace(self, calibration=calibration, _further=self._further[: cameras - 1])

    def frames(self) -> Iterator[Frame]:
        """Decode the frames one by one, in the order of time. May be called again."""
        return read_frames(self._footage, self._order, self.findings)

    def frames_at(self, stamps_ns: Iterable[int], camera: int = 0) -> Iterator[Frame]:
        """Decode a few frames in one pass, as far as they can still be read."""
        reel = self.reels[camera]
        with suppress(InputError, OSError):
            yield from filter(None, reel.footage.read(reel.order[np.isin(reel.stamps_ns, list(stamps_ns))]))


def open_recording(
    path: str | Path,
    imu_files: Sequence[str | Path] = (),
    calib_files: Sequence[str | Path] = (),
    settings: Settings = _DEFAULTS,
    start_s: float | None = None,
    duration_s: float | None = None,
    *,
    wheels: str | Path | None = None,
    gnss: str | Path | None = None,
    cameras: Sequence[str | Path] = (),
) -> Recording:
    """Open a bag, a video or a folder. `start_s` counts from the first image; the IMU log is never cropped."""
    logs, calibrations, videos = ([*map(Path, files)] for files in (imu_files, calib_files, cameras))
    found = check_input(Path(path), logs, calibrations, settings.input, wheels, gnss, videos)
    footage, order, imu = require_sensors(found, Path(path), needs_lens=True)
    assert found.calibration is not None
    order = _span(footage, order, start_s or 0.0, math.inf if duration_s is None else duration_s)
    further = _same_span(found, Reel(footage, order), bool(start_s), duration_s is not None)
    findings = found.contents.findings
    findings += check_coverage(imu, footage.stamps_ns[order], found.calibration.time_offset_s)
    source = {
        "format_version": _SOURCE_VERSION,
        "path": _absolute(path),
        "imu_files": [*map(_absolute, imu_files)],
        "calib_files": [*map(_absolute, calib_files)],
        "cameras": [*map(_absolute, cameras)],
        "settings": asdict(settings.input) | {"mask": settings.input.mask and _absolute(settings.input.mask)},
        "image_topic": footage.topic,
        "more_topics": [reel.footage.topic for reel in further],
        "start_s": start_s,
        "duration_s": duration_s,
    }
    depth = found.depth.film(found.calibration, footage.stamps_ns[order], findings) if found.depth else None
    aids = found.fixes, found.wheels, found.picture_log
    return Recording(imu, found.calibration, found.mask, findings, source, footage, order, *aids, further, depth)


def reopen(source: dict[str, Any], new_path: str | Path | None = None) -> Recording:
    """Open a recording again from its `source`. With `new_path`, the files that lay with it are looked for there."""
    try:
        if source["format_version"] > _SOURCE_VERSION:
            raise InputError("This run was written by a newer version. Update ct_sfm_ros.")
        old, new = Path(source["path"]), Path(new_path or source["path"])
        imu_files, calib_files = (
            [_moved(file, old, new) for file in source[key]] for key in ("imu_files", "calib_files")
        )
        cameras = [*takewhile(Path.exists, (_moved(file, old, new) for file in source.get("cameras", ())))]
        changes = {f"input.{key}": value for key, value in source["settings"].items()}
        changes["input.mask"] = changes.get("input.mask") and str(_moved(changes["input.mask"], old, new))
        start_s, duration_s = (None if source[key] is None else float(source[key]) for key in ("start_s", "duration_s"))
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"The run's record of its input is damaged ({error!r}). Run it again.") from None
    return open_recording(new, imu_files, calib_files, _DEFAULTS.updated(changes), start_s, duration_s, cameras=cameras)


def require_sensors(found: CheckedInput, path: Path, *, needs_lens: bool) -> tuple[Footage, Array, ImuSamples]:
    """Return the footage, the order of its frames and the IMU, or refuse with every problem that was found."""
    problems = missing_parts(found, path, needs_lens=needs_lens) + found.contents.problems
    footage = found.contents.footage
    if problems or footage is None or found.frame_order is None or found.imu is None:
        raise InputError("\n".join(problems))
    return footage, found.frame_order, found.imu


def missing_parts(found: CheckedInput, path: Path, *, needs_lens: bool) -> list[str]:
    """Name what a run needs and the input lacks, unless that only follows from another problem."""
    contents = found.contents
    if contents.kind in ("IMU log", "GoPro telemetry", "calibration"):
        flag = "--calib" if contents.kind == "calibration" else "--imu"
        return [
            f"{path} holds no images (no video.mp4, times.txt, mav0 or bag). Give those as INPUT, and this with {flag}."
        ]
    if needs_lens and contents.lens_problem and found.stated.camera is None and not contents.problems:
        return [contents.lens_problem]
    return []


def read_frames(footage: Footage, order: Array, findings: list[Finding]) -> Iterator[Frame]:
    """Yield the sound frames. The others are counted, and refused only if they are most."""
    skipped_ns, resized = [], 0
    for stamp_ns, frame in zip(footage.stamps_ns[order].tolist(), footage.read(order), strict=True):
        if frame is not None and frame.gray.shape[::-1] == footage.size:
            resized = 0
            yield frame
            continue
        skipped_ns.append(stamp_ns - int(footage.stamps_ns[order[0]]))
        if frame is not None and (resized := resized + 1) > _STRAY_SIZES:
            sizes = ("x".join(map(str, size)) for size in (footage.size, frame.gray.shape[::-1]))
            raise InputError(
                f"{footage.origin}: the image size changes from {' to '.join(sizes)}, "
                f"{skipped_ns[-resized] / 1e9:.3f} s in. End the run before that, with --duration."
            )
    if skipped_ns:
        found = f"{footage.origin}: {len(skipped_ns)} of {len(order)} images were damaged or far out of order"
        if 2 * len(skipped_ns) > len(order):
            raise InputError(f"{found}. Copy the recording again, or choose a sound span with --start and --duration.")
        finding = Finding("damaged", f"{found}, and were skipped. The first is {skipped_ns[0] / 1e9:.2f} s in.")
        findings += [finding] * (finding not in findings)


def read_further(reel: Reel, findings: list[Finding]) -> Iterator[Frame]:
    try:
        yield from read_frames(reel.footage, reel.order, findings)
    except InputError as error:
        finding = Finding("damaged", f"{error} The run went on without the rest of that camera.")
        findings += [finding] * (finding not in findings)


def _same_span(found: CheckedInput, first: Reel, cuts_start: bool, cuts_end: bool) -> list[Reel]:
    """Crop each further camera as the first is, if its clock is known against that one's."""
    assert found.calibration is not None
    reels, first_s = [], found.calibration.time_offset_s
    for reel, own in zip(found.further, found.calibration.more_cameras, strict=True):
        is_kept, ahead_s = np.ones(len(reel.order), bool), None
        if first_s is not None and own.time_offset_s is not None:
            ahead_s = own.time_offset_s - first_s
        elif own.T_cam_cam0 is not None or reel.footage.topic or reel.footage.stamps_ns is first.footage.stamps_ns:
            ahead_s = 0.0  # a pair, or the topics of one bag
        if ahead_s is not None:
            t_ns = reel.stamps_ns + round(ahead_s * 1e9)
            is_kept &= (t_ns >= first.stamps_ns[0] - TOGETHER_NS) | (not cuts_start)
            is_kept &= (t_ns <= first.stamps_ns[-1] + TOGETHER_NS) | (not cuts_end)
        reels.append(replace(reel, order=reel.order[is_kept]) if is_kept.any() else reel)
    return reels


def _span(footage: Footage, order: Array, start_s: float, duration_s: float) -> Array:
    since_s = (footage.stamps_ns[order] - footage.stamps_ns[order[0]]) / 1e9
    chosen = order[(since_s >= start_s) & (since_s < start_s + duration_s)]
    if len(chosen) < 2:
        raise InputError(
            f"{footage.origin} lasts {since_s[-1]:.2f} s, and --start {start_s:g} with --duration {duration_s:g} "
            f"leaves {len(chosen)} images. Choose a span within it."
        )
    return chosen


def _absolute(path: str | Path) -> str:
    return str(Path(path).absolute())


def _moved(file: str, old: Path, new: Path) -> Path:
    for old_folder, new_folder in ((old, new), (old.parent, new.parent)):
        if (
            Path(file).is_relative_to(old_folder)
            and (moved := new_folder / Path(file).relative_to(old_folder)).exists()
        ):
            return moved
    return Path(file)
