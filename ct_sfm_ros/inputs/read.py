"""Reading the files of an input, each with the reader for its kind.

The readers of videos and bags are imported on use, since each takes a part of a second to load.
"""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_GPMF_BYTES
from ct_sfm_ros.files.opening import read_bytes
from ct_sfm_ros.inputs.asl import add_asl_images
from ct_sfm_ros.inputs.calibration.part import Part
from ct_sfm_ros.inputs.find import Inventory, find_videos, kind_of_file, list_files
from ct_sfm_ros.inputs.gopro.gpmf import split_payloads
from ct_sfm_ros.inputs.gopro.telemetry import read_telemetry
from ct_sfm_ros.inputs.imu.table import read_table
from ct_sfm_ros.inputs.loose_frames import add_loose_frames
from ct_sfm_ros.inputs.mp4 import user_data
from ct_sfm_ros.inputs.stored import Contents
from ct_sfm_ros.settings.inputs import InputSettings


def read_contents(
    path: Path,
    inventory: Inventory,
    imu_files: Sequence[Path],
    settings: InputSettings,
    hints: Part,
    contents: Contents,
) -> None:
    """Fill `contents`. Logs that are named override those in the folder, and both the recording's own IMU."""
    contents.kind = inventory.kind
    logs = list(dict.fromkeys(imu_files or inventory.imu_files))
    with contents.attempt():
        if inventory.kind == "ASL folder":
            add_asl_images(inventory.main[0], contents)
        elif inventory.kind == "image folder":
            add_loose_frames(inventory.main[0], settings.camera, contents)
        elif inventory.kind == "Stray Scanner folder":
            from ct_sfm_ros.inputs.stray_scanner import add_stray_scanner

            add_stray_scanner(inventory.main[0], contents)
        elif inventory.kind == "bag":
            _read_bag(path, inventory.main, settings, hints, contents, use_imu=not logs)
        elif inventory.kind == "video":
            _read_video(path, inventory.main, settings, contents, use_imu=not logs)
        elif inventory.kind != "calibration":
            logs = list(dict.fromkeys(inventory.main + logs))
    if not logs and inventory.kind in ("image folder", "Stray Scanner folder"):
        contents.problems.append(f"{path} has no imu.csv. Give a log with --imu FILE.")
    for log in logs:
        with contents.attempt():
            _read_log(log, settings, contents)


def read_camera(path: Path, settings: InputSettings) -> Contents:
    """Read a further camera's video or ASL folder."""
    contents = Contents("video")
    with contents.attempt():
        if os.path.isfile(path / "data.csv"):
            add_asl_images(path, contents)
        else:
            _read_video(path, find_videos(path), settings, contents, use_imu=False)
    return contents


def _read_log(path: Path, settings: InputSettings, contents: Contents) -> None:
    kind = "bag" if os.path.isdir(path) else kind_of_file(path)
    if kind == "GoPro telemetry":
        read_telemetry(str(path), {}, split_payloads(read_bytes(path, MAX_GPMF_BYTES)), contents)
        if not contents.signals:
            raise InputError(f"{path} holds no gyro or accelerometer samples. Give the camera's original MP4.")
    elif kind in ("IMU log", "calibration"):
        read_table(path, settings, contents)
    else:
        raise InputError(
            f"{path} is not a text table, as an IMU log must be. Export it as CSV; a video or a bag with its own IMU "
            "is given as INPUT."
        )


def _read_bag(
    path: Path, files: list[Path], settings: InputSettings, hints: Part, contents: Contents, use_imu: bool
) -> None:
    from ct_sfm_ros.inputs.bag.reader import read_bag
    from ct_sfm_ros.inputs.bag.storage import warn_of_missing_files

    # The files of a split bag differ only in their numbers.
    if len({re.sub(r"[\d_-]*(\.\w+)*$", "", file.name) for file in files}) > 1:
        raise _several(path, files)
    if path.is_dir():
        warn_of_missing_files(path, contents.findings)
    read_bag(path, files, settings, hints, contents, use_imu=use_imu)


def _read_video(path: Path, files: list[Path], settings: InputSettings, contents: Contents, use_imu: bool) -> None:
    from ct_sfm_ros.inputs.gopro.chapters import chapters_of, check_complete, join
    from ct_sfm_ros.inputs.video import open_video

    chapters = chapters_of(files[0], list_files(files[0].parent))
    if not set(files) <= set(chapters):
        raise _several(path, files)
    if len(chapters) > 1 and not (path.is_dir() or settings.join_chapters):
        others = ", ".join(chapter.name for chapter in chapters if chapter != path)
        evidence = f"{path} is one chapter of a recording; {others} was left out."
        contents.warn("chapters", evidence, "To join them, give their folder or --set input.join_chapters=true.")
        chapters = files
    check_complete(chapters)
    videos = [open_video(chapter) for chapter in chapters]
    video, header = join(videos), user_data(chapters[0])
    contents.footage = video.footage
    if len(chapters) > 1:
        contents.details["chapters"] = [chapter.name for chapter in chapters]
    if header or video.payloads:
        contents.kind = "GoPro video"
        read_telemetry(str(video.path), header, video.payloads, contents, use_imu=use_imu)
    bare = [part.path for part in videos if not part.payloads]
    if use_imu and (bare or not contents.signals):
        contents.signals.clear()
        raise InputError(
            f"{(bare or chapters)[0]} has no IMU telemetry, and no imu.csv was found in an input folder. Give a log "
            "with --imu FILE; if this GoPro video was edited or joined, give the camera's original files."
        )


def _several(folder: Path, files: list[Path]) -> InputError:
    names = ", ".join(file.name for file in files[:8]) + ", ..." * (len(files) > 8)
    return InputError(f"{folder} holds several recordings: {names}. Give the path of one.")
