"""A folder of numbered images beside times.txt, which has a time in seconds a line and perhaps a file name after it."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_LIST_LINES, MAX_STAMP_NS, MAX_TABLE_BYTES
from ct_sfm_ros.files.opening import open_text
from ct_sfm_ros.inputs.find import list_files, natural_order
from ct_sfm_ros.inputs.image_files import add_image_files
from ct_sfm_ros.inputs.imu.cells import decimal_mark, is_clock_time, is_number, to_stamps
from ct_sfm_ros.inputs.imu.layout import read_lines
from ct_sfm_ros.inputs.stamps import typical_step
from ct_sfm_ros.inputs.stored import Contents

_IMAGE = r"(?i:\.(?:jpe?g|png|bmp|p[gpn]m|tiff?|webp))"
_NAMED = re.compile(rf'(.*?\d)["\s,;|]+([^"\s,;|]+{_IMAGE})')
_REMARK = re.compile(r'"?[,;|\t][\s"]*[^\W\d]\D*$')
_USUAL_FOLDERS = ("images", "frames", "rgb", "image_0", "data")
_SLOWEST_STEP_S = 2.0


def add_loose_frames(listing: Path, camera: str, contents: Contents) -> None:
    rows = list(_rows(listing))
    if len(rows) < 2:
        raise InputError(f"{listing} holds {len(rows)} times. Write one time in seconds a line, for each image.")
    stamps_ns = seconds_to_ns([time for time, _ in rows], listing)
    folder, images = _find_images(listing.parent, camera)
    if all(name for _, name in rows):
        images = [(listing.parent if "/" in name else folder) / name for _, name in rows]
    add_image_files(listing, _with_gaps(images, len(rows), listing), stamps_ns, contents)


def seconds_to_ns(cells: list[str], origin: Path) -> Array:
    """Return the stamps of a list of frames."""
    whole, fraction = to_stamps(cells, decimal_mark(cells[:1000]) or ".")
    if not (is_sound := abs(whole + fraction) < MAX_STAMP_NS / 1e9).all():
        raise InputError(f"{origin} has the time {cells[is_sound.argmin()][:40]!r}. Write the times in seconds.")
    stamps_ns = whole * 10**9 + np.round(fraction * 1e9).astype(np.int64)
    if (step_s := typical_step(stamps_ns) / 1e9) > _SLOWEST_STEP_S:
        raise InputError(f"{origin}: its frames are {step_s:.6g} apart, which is too slow. Write the times in seconds.")
    return stamps_ns


def _rows(listing: Path) -> Iterator[tuple[str, str]]:
    """Yield each time and its file name. A damaged line is refused: without it, every later image would be early."""
    has_begun = False
    with open_text(listing, MAX_TABLE_BYTES, MAX_LIST_LINES) as file:
        for number, line in read_lines(file, listing):
            text = line[:300].partition("#")[0].strip(" \t\"',;|\u00a0")
            time, name = named.groups() if (named := _NAMED.fullmatch(text)) else (_REMARK.sub("", text), "")
            if is_clock_time(time) or (is_number(time) and " " not in time):
                has_begun = True
                yield time, name
            elif has_begun and re.search(r"\d", text):
                raise InputError(f"{listing}, line {number} is {line[:80]!r}. It must be one time in seconds.")


def _find_images(parent: Path, camera: str) -> tuple[Path, list[Path]]:
    named = [parent / name for name in (camera, *_USUAL_FOLDERS) if name]
    others = [path for path in parent.glob("[!.]*") if os.path.isdir(path)]
    for folder in filter(os.path.isdir, [*named, *others[: len(others) == 1], parent]):
        files = [file for file in list_files(folder) if re.fullmatch(_IMAGE, file.suffix) and file.stem != "mask"]
        if files:
            return folder, sorted(files, key=natural_order)
    raise InputError(f"{parent} has a list of times, but no images. Put them in images/, or set input.camera=FOLDER.")


def _with_gaps(images: list[Path], count: int, listing: Path) -> list[Path]:
    """Return a file for each time. Where some are missing, the numbers in the names tell which, if they can."""
    if len(images) == count:
        return images
    parts = [re.fullmatch(r"(.*?)(\d{1,18})(\D*)", image.name) for image in images]
    by_number = {int(part[2]): image for part, image in zip(parts, images, strict=True) if part}
    if parts[0] and len(by_number) == len(images) < count:
        low, high = min(by_number), max(by_number)
        firsts = (
            [low] if high - low == count - 1 else [first for first in (0, 1) if first <= low and high < first + count]
        )
        if len(firsts) == 1:
            before, digits, after = parts[0].groups()
            numbers = range(firsts[0], firsts[0] + count)
            return [by_number.get(n, images[0].with_name(f"{before}{n:0{len(digits)}}{after}")) for n in numbers]
    raise InputError(
        f"{listing} has {count} times for the {len(images)} images in {images[0].parent}. Give one time for each "
        "image, or write each image's name after its time."
    )
