"""The images of an ASL (EuRoC) folder: data.csv lists a stamp and a file name for each."""

import os
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_IMAGE_FILE_BYTES, MAX_STAMP_NS, MAX_TABLE_BYTES
from ct_sfm_ros.files.opening import open_text, read_bytes
from ct_sfm_ros.inputs.images import BitDepth, decode_compressed
from ct_sfm_ros.inputs.imu.layout import read_lines
from ct_sfm_ros.inputs.stored import Footage
from ct_sfm_ros.sensors import Frame

_ROW = re.compile(r'\s*"?(-?\d{1,19})"?\s*[,;\t ]\s*"?([^,;\t"]*[^,;\s"])["\s,;]*')


def open_images(camera_folder: Path) -> Footage:
    listing = camera_folder / "data.csv"
    rows = list(_rows(listing))
    if not rows:
        raise InputError(f"{listing} lists no images. Each row needs a stamp in nanoseconds and a file name.")
    stamps_ns = np.array([stamp_ns for stamp_ns, _ in rows], np.int64)
    files = [camera_folder / "data" / name for _, name in rows]
    if missing := [file for file in files if not os.path.isfile(file)]:
        raise InputError(
            f"{missing[0]} does not exist ({len(missing)} of the {len(files)} images are missing). "
            f"Copy them again, or remove their rows from {listing}."
        )
    height, width = _load(files[0], 0, BitDepth()).gray.shape
    return Footage(str(listing), files[0].suffix[1:], (width, height), stamps_ns, partial(_read, files, stamps_ns))


def _rows(listing: Path) -> Iterator[tuple[int, str]]:
    with open_text(listing, MAX_TABLE_BYTES) as file:
        for number, line in read_lines(file, listing):
            row = _ROW.fullmatch(line[:1000])
            if row and abs(int(row[1])) < MAX_STAMP_NS:
                yield int(row[1]), row[2]
            elif line.lstrip(' "-')[:1].isdigit():
                raise InputError(
                    f"{listing}, line {number} is {line[:80]!r}. Each row needs a whole number of nanoseconds and a "
                    "file name; if a spreadsheet rounded the stamps, use the original file."
                )


def _read(files: list[Path], stamps_ns: Array, indices: Array) -> Iterator[Frame]:
    depth = BitDepth()
    return (_load(files[index], int(stamps_ns[index]), depth) for index in indices)


def _load(file: Path, stamp_ns: int, depth: BitDepth) -> Frame:
    data = read_bytes(file, MAX_IMAGE_FILE_BYTES)
    try:
        return decode_compressed(file.suffix, data, stamp_ns, depth)
    except InputError as error:
        raise InputError(f"{file}: {error} Or remove its row from data.csv.") from None
