"""Which files make up an input: what a path is, and what lies in its folder."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.opening import first_bytes

Kind = Literal[
    "ASL folder", "image folder", "Stray Scanner folder", "bag", "video", "GoPro telemetry", "IMU log", "calibration"
]

_BAG_NAME = re.compile(r".*\.(bag(\.active)?|(mcap|db3)(\.zstd)?)", re.IGNORECASE)
_BAG_MAGICS = (b"#ROSBAG", b"\x89MCAP", b"SQLite format 3")
_VIDEO_SUFFIXES = (".mp4", ".mov", ".mkv", ".avi", ".m4v", ".webm", ".mts", ".ts")
_TABLE_SUFFIXES = (".csv", ".gcsv", ".tsv", ".txt")
_CALIBRATION_SUFFIXES = (".yaml", ".yml", ".json")
_TIME_LISTS = ("times.txt", "timestamps.txt", "times.csv", "timestamps.csv")
_ZIP_MAGIC, _ZIP = b"PK\3\4", "a ZIP archive or a spreadsheet. Unpack it, or save it as CSV."
_RESULTS = {
    ".npz": "a NumPy archive, not a recording. A run's map.npz goes to --map, and a problem to `ct-sfm solve`.",
    ".ply": "a point cloud, not a recording. Open it in a viewer.",
    ".tum": "a list of poses, not a recording. Ground truth goes to --truth.",
}
_ONE_LOG = (("imu",),)
_TWO_LOGS = (("gyroscope", "gyro"), ("totalacceleration", "accelerometer", "accel", "acc"))


@dataclass(frozen=True)
class Inventory:
    kind: Kind
    main: list[Path]  # the videos, the bag's files, ASL's camera folder, or the list of times
    imu_files: list[Path] = field(default_factory=list)
    calibration_files: list[Path] = field(default_factory=list)  # candidates; a later one overrides
    mask: Path | None = None
    further: dict[int, Path] = field(default_factory=dict)  # the video or ASL folder of cam1 and on


def find_files(path: Path, camera: str) -> Inventory:
    if os.path.isdir(path):
        return _find_in_folder(path, camera or "cam0")
    kind = kind_of_file(path)
    beside = [file for file in list_files(path.parent) if file.stem == path.stem] if kind == "video" else []
    return Inventory(kind, [path], [file for file in beside if file.suffix.lower() == ".gcsv"])


def find_videos(path: Path) -> list[Path]:
    """Return a further camera's video, or the chapters in its folder."""
    videos = (
        [file for file in list_files(path) if file.suffix.lower() in _VIDEO_SUFFIXES] if os.path.isdir(path) else [path]
    )
    if not videos:
        raise InputError(f"{path} holds no video, and no data.csv that lists images. Give a video.")
    return videos


def camera_number(name: str) -> int | None:
    number = re.fullmatch(r"cam(\d{1,2})", name.lower())
    return int(number[1]) if number else None


def kind_of_file(path: Path) -> Kind:
    head, suffix = first_bytes(path, 512), path.suffix.lower()
    if head.startswith(_BAG_MAGICS) or _BAG_NAME.fullmatch(path.name):
        return "bag"
    if suffix in _RESULTS or head.startswith(_ZIP_MAGIC):
        raise InputError(f"{path} is {_RESULTS.get(suffix, _ZIP)}")
    if head.startswith(b"DEVC") and b"\0" in head:
        return "GoPro telemetry"
    if suffix in _CALIBRATION_SUFFIXES:
        return "calibration"
    is_text = not re.search(rb"[\0-\x08]", head) and suffix not in _VIDEO_SUFFIXES
    return "IMU log" if is_text or suffix in _TABLE_SUFFIXES else "video"


def seems_video(path: Path) -> bool:
    return path.suffix.lower() in _VIDEO_SUFFIXES or first_bytes(path, 8).endswith(b"ftyp")


def list_files(folder: Path) -> list[Path]:
    """Return a folder's files, without hidden ones such as macOS's ._video.mp4."""
    try:
        return sorted(path for path in folder.iterdir() if not os.path.isdir(path) and not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}. Check the path and its permissions.") from None


def list_tables(path: Path) -> list[Path]:
    """Return the tables of an input that is a folder."""
    return [file for file in list_files(path) if file.suffix.lower() in _TABLE_SUFFIXES] if os.path.isdir(path) else []


def natural_order(path: Path) -> list[str]:
    """Sort bag_10 after bag_9."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", path.name)]


def _find_in_folder(folder: Path, camera: str) -> Inventory:
    files = list_files(folder)
    calibrations = [file for file in files if file.suffix.lower() in _CALIBRATION_SUFFIXES]
    calibrations = [file for file in calibrations if file.name != "metadata.yaml"]
    mask = next((file for file in files if file.name.lower() == "mask.png"), None)
    root = folder / "mav0" if os.path.isdir(folder / "mav0") else folder
    if root != folder or os.path.isdir(root / "cam0"):
        sensors = [root / name / "sensor.yaml" for name in (camera, "imu0")]
        calibrations = [file for file in sensors if os.path.lexists(file)] + calibrations
        further = _numbered(path for path in root.glob("cam*") if os.path.isdir(path))
        return Inventory("ASL folder", [root / camera], [root / "imu0" / "data.csv"], calibrations, mask, further)
    videos = [file for file in files if file.suffix.lower() in _VIDEO_SUFFIXES]
    further = _numbered(videos)
    videos = [video for video in videos if video not in further.values()] or videos
    videos = [video for video in videos if video.stem.lower() == "video"] or videos
    further = {number: video for number, video in further.items() if video not in videos}
    bags = [file for file in files if _BAG_NAME.fullmatch(file.name)]
    logs = _find_logs(files, videos)
    if bags and (not videos or os.path.isfile(folder / "metadata.yaml")):
        return Inventory("bag", bags, logs, calibrations, mask)
    names = {file.name.lower(): file for file in files}
    if {"rgb.mp4", "odometry.csv"} <= names.keys():
        return Inventory("Stray Scanner folder", [names["rgb.mp4"]], logs, calibrations, mask)
    if not videos and (times := [names[name] for name in _TIME_LISTS if name in names]):
        return Inventory("image folder", times[:1], logs, calibrations, mask)
    if not videos and not logs:
        raise InputError(
            f"{folder} holds no recording: no video.mp4 or other video, no times.txt, no mav0 folder and no bag. "
            "Give the folder of one recording, or its file."
        )
    return Inventory("video" if videos else "IMU log", videos, logs, calibrations, mask, further)


def _numbered(paths: Iterable[Path]) -> dict[int, Path]:
    return {number: path for path in sorted(paths, reverse=True) if (number := camera_number(path.stem))}


def _find_logs(files: list[Path], videos: list[Path]) -> list[Path]:
    """Return imu.csv, else a log named after the video, else a phone app's pair of files."""
    tables = {file.stem.lower(): file for file in reversed(files) if file.suffix.lower() in _TABLE_SUFFIXES}
    sidecars = tuple(video.stem.lower() for video in videos[:1])
    sidecars = tuple(stem for stem in sidecars if stem in tables and tables[stem].suffix.lower() == ".gcsv")
    for wanted in (_ONE_LOG, (sidecars,), _TWO_LOGS):
        found = [next((tables[stem] for stem in stems if stem in tables), None) for stems in wanted]
        if any(found):
            return [file for file in found if file is not None]
    return []
