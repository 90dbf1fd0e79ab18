"""Opening a user's file: its absence, its size and its text encoding."""

import io
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

from ct_sfm_ros.errors import InputError

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_SAMPLE_BYTES = 1 << 16
_BLOCK_BYTES = 1 << 22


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
def open_text(path: Path, max_bytes: int, max_lines: int | None = None) -> Iterator[TextIO]:
    """Open a text file in whichever encoding it has, with any line ending."""
    from charset_normalizer import from_bytes  # rosdep has no key for it, and a node that reads no file does without

    with open_binary(path, max_bytes) as file:
        sample = file.read(_SAMPLE_BYTES)
        while not sample[-1:].isascii() and len(sample) < 2 * _SAMPLE_BYTES and (more := file.read(4)):
            sample += more  # so as not to end within a character
        match = from_bytes(sample, cp_isolation=_ENCODINGS, threshold=100.0, preemptive_behaviour=False).best()
        assert match is not None  # Latin-1 reads anything
        if max_lines is not None:
            _check_lines(file, path, max_lines)
        file.seek(0)
        with io.TextIOWrapper(file, match.encoding.replace("utf_8", "utf_8_sig"), errors="replace") as text:
            yield text


def _check_lines(file: BinaryIO, path: Path, max_lines: int) -> None:
    """Count first, since reading that many as text would take a minute."""
    count = 0
    file.seek(0)
    while block := file.read(_BLOCK_BYTES):
        if (count := count + (block.count(b"\n") or block.count(b"\r"))) > max_lines:
            raise InputError(
                f"{path} has more than {max_lines:,} lines, the limit for such a file. Cut it to the recording's time."
            )
