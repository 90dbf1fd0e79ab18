"""The images of an ASL (EuRoC) folder: data.csv lists a stamp and a file name for each."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_LIST_LINES, MAX_STAMP_NS, MAX_TABLE_BYTES
from ct_sfm_ros.files.opening import open_text
from ct_sfm_ros.inputs.image_files import add_image_files
from ct_sfm_ros.inputs.imu.layout import read_lines
from ct_sfm_ros.inputs.stored import Contents

_ROW = re.compile(r'\s*"?(-?\d{1,19})"?\s*[,;\t ]\s*"?([^,;\t"]*[^,;\s"])["\s,;]*')


def add_asl_images(camera_folder: Path, contents: Contents) -> None:
    add_image_files(camera_folder / "data.csv", *listed_images(camera_folder), contents)


def listed_images(camera_folder: Path) -> tuple[list[Path], Array]:
    """Return the files and their stamps."""
    listing = camera_folder / "data.csv"
    rows = list(_rows(listing))
    if not rows:
        raise InputError(f"{listing} lists no images. Each row needs a stamp in nanoseconds and a file name.")
    files = [camera_folder / "data" / name for _, name in rows]
    return files, np.array([stamp_ns for stamp_ns, _ in rows], np.int64)


def _rows(listing: Path) -> Iterator[tuple[int, str]]:
    with open_text(listing, MAX_TABLE_BYTES, MAX_LIST_LINES) as file:
        for number, line in read_lines(file, listing):
            row = _ROW.fullmatch(line[:1000])
            if row and abs(int(row[1])) < MAX_STAMP_NS:
                yield int(row[1]), row[2]
            elif line.lstrip(' "-')[:1].isdigit():
                raise InputError(
                    f"{listing}, line {number} is {line[:80]!r}. Each row needs a whole number of nanoseconds and a "
                    "file name; if a spreadsheet rounded the stamps, use the original file."
                )
