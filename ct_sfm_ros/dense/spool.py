"""Depth maps in a temporary file, since a long run's would not fit in memory."""

import pickle
import tempfile
from collections.abc import Iterator
from dataclasses import replace

from ct_sfm_ros.dense.depths import DepthMap
from ct_sfm_ros.errors import InputError


class Spool:
    """The file has no name, so nobody else can write what is unpickled, and no ending leaves it behind."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._starts: list[int] = []

    def close(self) -> None:
        self._file.close()

    def append(self, depths: DepthMap) -> None:
        self._starts.append(self._file.seek(0, 2))
        data = memoryview(pickle.dumps(replace(depths)))  # a copy has none of the cached values
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            raise InputError(
                f"The depth maps cannot be kept in {tempfile.gettempdir()}: {error.strerror}, after "
                f"{self._starts[-1] >> 20} MB. Set TMPDIR to a folder with room."
            ) from None

    def __len__(self) -> int:
        return len(self._starts)

    def __getitem__(self, index: int) -> DepthMap:
        self._file.seek(self._starts[index])
        depths: DepthMap = pickle.load(self._file)
        return depths

    def __iter__(self) -> Iterator[DepthMap]:
        return map(self.__getitem__, range(len(self)))
