"""Footage that is one file an image, as in an ASL folder or a folder of loose frames."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_IMAGE_FILE_BYTES
from ct_sfm_ros.files.opening import read_bytes
from ct_sfm_ros.inputs.images import BitDepth, decode_compressed
from ct_sfm_ros.inputs.stored import Contents, Footage
from ct_sfm_ros.sensors import Frame

_SAMPLES = 15  # tried for the size at the start, and as many again from there on


def add_image_files(listing: Path, files: Sequence[Path], stamps_ns: Array, contents: Contents) -> None:
    """Add the images that exist to `contents`. One that cannot be decoded is skipped when its turn comes."""
    exists = np.array([os.path.isfile(file) for file in files])
    if not exists.all():
        found = (
            f"{files[int(exists.argmin())]} does not exist ({(~exists).sum()} of the {len(files)} images are missing)."
        )
        if exists.mean() < 0.5:
            raise InputError(f"{found} Copy them again, or correct {listing}.")
        contents.warn("missing_file", f"{found} They were skipped.", "Copy them again.")
    files, stamps_ns = [file for file, is_there in zip(files, exists, strict=True) if is_there], stamps_ns[exists]
    read = partial(_read, files, stamps_ns)
    contents.footage = Footage(str(listing), files[0].suffix[1:], _size(files), stamps_ns, read)


def _size(files: Sequence[Path]) -> tuple[int, int]:
    """Return the first size that two images agree on."""
    sizes, failure = [], ""
    for file in [*files[:_SAMPLES], *files[_SAMPLES :: 1 + len(files) // _SAMPLES]]:
        try:
            height, width = _load(file, 0, BitDepth()).gray.shape
        except InputError as error:
            failure = failure or f"{file}: {str(error).removeprefix(f'{file} ')}"
            continue
        if (width, height) in sizes:
            return width, height
        sizes.append((width, height))
    if not sizes:
        raise InputError(failure)
    return sizes[0]


def _read(files: Sequence[Path], stamps_ns: Array, indices: Array) -> Iterator[Frame | None]:
    depth = BitDepth()
    for index in indices:
        frame = None
        with suppress(InputError):
            frame = _load(files[index], int(stamps_ns[index]), depth)
        yield frame


def _load(file: Path, stamp_ns: int, depth: BitDepth) -> Frame:
    return decode_compressed(file.suffix, read_bytes(file, MAX_IMAGE_FILE_BYTES), stamp_ns, depth)
