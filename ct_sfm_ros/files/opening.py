"""Opening a user's file: its absence, its size and its text encoding."""

import codecs
import io
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

from ct_sfm_ros.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


@contextmanager
def open_binary(path: Path, max_bytes: int | None = None) -> Iterator[BinaryIO]:
    """Open a regular file that is neither empty nor too large."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is a folder or a device. Name a file.")
        if status.st_size == 0:
            raise InputError(f"{path} is empty (0 bytes). Copy or export it again.")
        if max_bytes is not None and status.st_size > max_bytes:
            raise InputError(
                f"{path} has {status.st_size / 2**20:.1f} MiB, and the limit for such a file is "
                f"{max_bytes >> 20} MiB. Check that it is the right file."
            )
        with path.open("rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path and its permissions.") from None


def read_bytes(path: Path, max_bytes: int) -> bytes:
    with open_binary(path, max_bytes) as file:
        return file.read()


def first_bytes(path: Path, count: int) -> bytes:
    with open_binary(path) as file:
        return file.read(count)


@contextmanager
def open_text(path: Path, max_bytes: int) -> Iterator[TextIO]:
    """Open a text file in whichever encoding it has, with any line ending."""
    with open_binary(path, max_bytes) as file:
        encoding = _encoding(file.read(65_536))
        file.seek(0)
        with io.TextIOWrapper(file, encoding, errors="replace") as text:
            yield text


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > 0.4 * len(head) > 4 * head[1 - offset :: 2].count(0):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"  # only the signs in units matter, and Western code pages agree on them
    return "utf-8"
