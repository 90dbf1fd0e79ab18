"""The still images that the COLMAP and nerfstudio exports share."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from ct_sfm_ros.dense.exposure import Exposure, Visibility
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.atomic import check_writable, claimed, scratch_in, writing
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.geometry.rotations import log
from ct_sfm_ros.outputs.export.rectify import Rectifier, widest_pinhole, zoomed
from ct_sfm_ros.outputs.saved import SavedRun
from ct_sfm_ros.results import Progress, as_used
from ct_sfm_ros.sensors import Film, Frame

FORMAT_VERSION = 1
_MARKER = "export.json"
_ENTRIES = {"colmap": ("images", "sparse"), "nerfstudio": ("images", "points.ply", "transforms.json")}
_MIN_MOTION_RAD = 0.03  # between two views: the turn plus the parallax
_ENOUGH_VIEWS = 30
_MAX_ZOOM = 1.15  # a frame that needs more to fill the view is too violent to be sharp anyway


@dataclass(frozen=True)
class View:
    stamp_ns: int
    name: str  # of its file in images/


class Views:
    """Frames spread along the path, all seen through one pinhole that each of them fills."""

    def __init__(self, run: SavedRun, frames: Iterable[Frame], stem: str = "frame") -> None:
        self.sightings, self._frames = run.sightings, frames
        self._run, self._visibility = run, Visibility(run.landmarks, run.sightings)
        self.pinhole: Camera = widest_pinhole(run.calibration.camera)
        stamps_ns, zooms, motions = [], [], []
        before = None
        for stamp_ns in np.unique(run.sightings.stamp_ns).tolist():
            if (rectifier := self.rectifier(stamp_ns)) is not None:
                stamps_ns.append(stamp_ns)
                zooms.append(rectifier.zoom_to_fill())
                motions.append(_motion_rad(before or rectifier, rectifier))
                before = rectifier
        self.chosen: list[View] = []
        if not stamps_ns:
            return
        calm = np.flatnonzero(np.array(zooms) <= max(_MAX_ZOOM, float(np.median(zooms))))
        travelled = np.cumsum(motions)[calm]
        step = max(min(_MIN_MOTION_RAD, (travelled[-1] - travelled[0]) / _ENOUGH_VIEWS), 1e-9)
        chosen = calm[np.unique(travelled // step, return_index=True)[1]] if len(calm) > _ENOUGH_VIEWS else calm
        self.pinhole = zoomed(self.pinhole, 1.002 * max(1.0, *(zooms[k] for k in chosen)))
        numbers = run.frame_stamps_ns.searchsorted(stamps_ns)
        self.chosen = [View(stamps_ns[k], f"{stem}_{numbers[k]:06d}.jpg") for k in chosen]

    def __iter__(self) -> Iterator[tuple[View, Rectifier]]:
        for view in self.chosen:
            if (rectifier := self.rectifier(view.stamp_ns)) is not None:
                yield view, rectifier

    def rectifier(self, stamp_ns: int) -> Rectifier | None:
        exposure = Exposure.of(self._run.trajectory, self._run.calibration, stamp_ns)
        if exposure is None:
            return None
        return Rectifier(exposure, self.pinhole, self._visibility.near(stamp_ns), exposure.middle[0])

    def write_images(self, folder: Path, progress: Progress) -> None:
        (folder / "images").mkdir(exist_ok=True)
        missing = {view.stamp_ns: view.name for view in self.chosen}
        for frame in as_used(self._frames, self._run.frame_stamps_ns, self._run.input_stamps_ns):
            if frame.stamp_ns in missing and (rectifier := self.rectifier(frame.stamp_ns)) is not None:
                image = cv2.cvtColor(rectifier.image(frame.rgb()), cv2.COLOR_RGB2BGR)
                encoded = cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, 95])[1]
                (folder / "images" / missing.pop(frame.stamp_ns)).write_bytes(encoded.tobytes())
                progress("Exporting", len(self.chosen) - len(missing), len(self.chosen))
            if not missing:
                return
        raise InputError(
            f"The input lacks {len(missing)} of the frames that the run used. Name the original with --input."
        )


def of_each_camera(run: SavedRun, frames: Iterable[Frame], more_films: Sequence[Film]) -> list[Views]:
    """Leave out a camera that is no longer there, or that has no frame with landmarks."""
    sources = {0: frames} | {k: film.frames() for k, film in enumerate(more_films, 1) if film.frame_count}
    cameras = [Views(own, sources[k], f"cam{k}" if k else "frame") for k, own in run.cameras.items() if k in sources]
    if not (cameras := [views for views in cameras if views.chosen]):
        raise InputError("The run has no tracked frame with landmarks, so there is no model. Record more motion.")
    return cameras


def check_export_folder(folder: Path, kind: str) -> None:
    """Refuse to replace anything but an earlier export of the same kind."""
    check_writable(folder)
    marker = folder / _MARKER
    with writing(marker):
        if marker.is_file() and marker.read_bytes().startswith(_marker(kind, None).rstrip(b"}\n")):
            return
    for name in (*_ENTRIES[kind], _MARKER):
        if (folder / name).exists():
            raise InputError(f"{folder / name} exists, and is not from a {kind} export. Choose another --out.")


@contextmanager
def replacing_export(folder: Path, kind: str, doubt: str | None = None) -> Iterator[Path]:
    """Yield a scratch folder whose entries then take the place of an earlier export's."""
    check_export_folder(folder, kind)
    with claimed(folder), writing(folder), scratch_in(folder) as scratch:
        yield scratch
        (folder / _MARKER).write_bytes(_marker(kind, doubt))
        for name in _ENTRIES[kind]:  # first all out and then all in, so that two exports never mix
            if (folder / name).exists():
                (folder / name).replace(scratch / f"old-{name}")
        for name in _ENTRIES[kind]:
            (scratch / name).replace(folder / name)


def _marker(kind: str, doubt: str | None) -> bytes:
    verdict = {"trusted": False, "doubt": doubt} if doubt else {}
    return json.dumps({"format_version": FORMAT_VERSION, "format": kind, **verdict}).encode() + b"\n"


def _motion_rad(a: Rectifier, b: Rectifier) -> float:
    turn_rad = np.linalg.norm(log(a.R_world_view.T @ b.R_world_view))
    range_m = np.median(np.linalg.norm(b.landmarks_m - b.p_world_view, axis=1))
    return float(turn_rad + np.linalg.norm(a.p_world_view - b.p_world_view) / range_m)
