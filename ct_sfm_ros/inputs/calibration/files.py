"""Which calibration files count, and for which camera."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs.calibration.formats import read_part, try_read_part
from ct_sfm_ros.inputs.calibration.part import Part, Wanted, counted, merge, noise_files_last

_EXPECTED_NAMES = ("camchain.yaml", "imu.yaml")
_CALIBRATION_NAME = re.compile(r"cam|imu|calib|sensor|lens|ost\b", re.IGNORECASE)


def gather(named: Sequence[Path], nearby: Sequence[Path], wanted: Wanted, count: int | None) -> list[Part]:
    """Read the named files. The folder's files stand in only for what is not named: camera, IMU noise or base.

    `count` is the number of cameras, or None while that is not known.
    """
    parts = noise_files_last(read_part(path, wanted) for path in named)
    if all(part.camera is None for part in parts):
        return [*_found_nearby(nearby, wanted, count), *parts]
    if all(part.noise is None for part in parts):
        parts = [*_noise_nearby(nearby), *parts]
    if all(part.T_base_imu is None for part in parts):
        parts = [*_base_nearby(nearby), *parts]
    return parts


def outline(parts: Sequence[Part]) -> Part:
    """Return what tells how to read the recording: topics, cameras and their size. Two lone lenses may be a pair."""
    merged = merge(parts)
    return replace(merged, cameras=counted(2)) if not merged.cameras and _one_each(parts, 2) else merged


def first_share(parts: Sequence[Part], count: int) -> list[Part]:
    """Leave out the files that are those of further cameras."""
    others = {part.origin for part in _one_each(parts, count)[1:]}
    return [part for part in parts if part.origin not in others]


def further_share(parts: Sequence[Part], count: int, index: int, wanted: Wanted) -> list[Part]:
    """Read the files again for a further camera."""
    own = {part.origin for part in _one_each(parts, count)[index : index + 1]}
    files = [part.origin for part in parts if wanted.camera in (part.cameras or ()) or part.origin in own]
    return [read_part(Path(file), wanted) for file in files]


def _one_each(parts: Sequence[Part], count: int) -> list[Part]:
    """Files that hold a lens and name no camera go to the cameras in turn, if there are as many."""
    lone = [part for part in parts if part.camera is not None and part.cameras is None]
    return lone if len(lone) == count else []


def _found_nearby(files: Sequence[Path], wanted: Wanted, count: int | None) -> list[Part]:
    parts = []
    for file in sorted(files, key=lambda file: (file.name.startswith("camchain"), "imucam" in file.name)):
        try:
            part = (read_part if file.name in _EXPECTED_NAMES else try_read_part)(file, wanted)
        except InputError:
            if _CALIBRATION_NAME.search(file.name):
                raise
            continue  # somebody else's YAML or JSON
        parts += [part] if part else []
    lenses = {part.camera: Path(part.origin).name for part in first_share(parts, count or 1) if part.camera is not None}
    if count and len(lenses) > 1 and "camchain.yaml" not in lenses.values():
        raise InputError(
            f"{files[-1].parent} holds several lenses: {', '.join(lenses.values())}. Name one with --calib."
        )
    return noise_files_last(parts)


def _noise_nearby(files: Sequence[Path]) -> list[Part]:
    """Read only the IMU's files, so that a broken camchain.yaml does no harm once another is named."""
    imu_files = [file for file in files if file.parent.name == "imu0" or re.search(r"imu(?!cam)", file.name.lower())]
    return [part for file in imu_files if (part := try_read_part(file, Wanted())) and part.is_noise_file]


def _base_nearby(files: Sequence[Path]) -> list[Part]:
    parts = (try_read_part(file, Wanted()) for file in files if file.stem == "base")
    return [Part(part.origin, T_base_imu=part.T_base_imu) for part in parts if part]
