"""The one reader of .npz files. It believes no size that a file states until the file bears it out."""

import math
import os
import zipfile
import zlib
from collections.abc import Iterable
from tokenize import TokenError
from typing import BinaryIO

import numpy as np

from ct_sfm_ros.arrays import Array

_MOST_PACKING, _SMALL_BYTES = 50, 32 << 20  # measurements pack to no less than a tenth
_DAMAGE = (EOFError, RuntimeError, SyntaxError, TokenError, TypeError, OverflowError, zipfile.BadZipFile, zlib.error)


def read_npz(file: "str | os.PathLike[str] | BinaryIO", names: Iterable[str], max_bytes: int) -> dict[str, Array]:
    """Return those of the named arrays that the file has. Any fault is a ValueError whose text can be shown."""
    try:
        if not isinstance(file, str | os.PathLike):
            return _read(file, names, max_bytes)
        if os.path.exists(file) and not os.path.isfile(file):
            raise ValueError("it is a folder or a device")
        with open(file, "rb") as opened:
            return _read(opened, names, max_bytes)
    except OSError as error:
        raise ValueError(error.strerror or error) from error
    except _DAMAGE as error:
        raise ValueError(error) from error


def require(arrays: dict[str, Array], names: Iterable[str]) -> None:
    if missing := [name for name in names if name not in arrays]:
        raise ValueError(f"it lacks {', '.join(missing)}")


def version_of(arrays: dict[str, Array]) -> int:
    require(arrays, ["format_version"])
    version = arrays["format_version"]
    if version.size != 1 or version.dtype.kind not in "iuf" or not float(version.item()).is_integer():
        raise ValueError("its format_version is no whole number")
    return int(version.item())


def _read(file: BinaryIO, names: Iterable[str], max_bytes: int) -> dict[str, Array]:
    stored_bytes = file.seek(0, os.SEEK_END)
    with zipfile.ZipFile(file) as archive:
        entries = {name: archive.getinfo(f"{name}.npy") for name in names if f"{name}.npy" in archive.namelist()}
        size = sum(entry.file_size for entry in entries.values())
        if size > (limit := min(max_bytes, max(_MOST_PACKING * stored_bytes, _SMALL_BYTES))):
            raise ValueError(f"it unpacks to {size >> 20} MB, and the limit for it is {limit >> 20} MB")
        return {name: _array(archive, entry) for name, entry in entries.items()}


def _array(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Array:
    npy = np.lib.format
    with archive.open(entry) as file:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
        size = math.prod(shape) * dtype.itemsize
        if not dtype.hasobject and (size != entry.file_size - file.tell() or max(shape, default=0) > entry.file_size):
            raise ValueError(f"{entry.filename} states the shape {shape}, and has {entry.file_size} bytes")
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)
