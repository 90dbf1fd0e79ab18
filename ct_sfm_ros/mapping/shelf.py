"""A place on disk for what a long recording piles up and seldom looks at: pictures, and the patches of places."""

import tempfile
import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError

_IN_MEMORY_BYTES = 32 << 20  # a run of a few minutes needs no disk


class Shelf:
    """A nameless temporary file, which goes with the last thing that was put in it, or with the process."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def put(self, values: Array) -> "Shelved":
        try:
            start = self._file.seek(0, 2)
            self._file.write(values.tobytes())
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"Cannot keep the map's pictures in {tempfile.gettempdir()}: {error.strerror}. "
                "Make room, or set TMPDIR to another folder."
            ) from error
        return Shelved(self, start, values.nbytes, values.dtype)

    def read(self, start: int, size: int) -> bytes:
        self._file.seek(start)
        return self._file.read(size)


@dataclass(frozen=True, slots=True)
class Shelved:
    """`bytes` or `np.asarray` fetches it."""

    shelf: Shelf
    start: int
    size: int
    dtype: "np.dtype[Any]"

    def __bytes__(self) -> bytes:
        return self.shelf.read(self.start, self.size)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.frombuffer(bytes(self), self.dtype).copy()
