"""Depth maps in a temporary file, since a long run's would not fit in memory."""

import tempfile
from collections.abc import Iterator

import numpy as np

from ct_sfm_ros.dense.depths import DepthMap
from ct_sfm_ros.dense.exposure import Exposure
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.geometry.camera import Camera


class Spool:
    """A list of them. The file has no name, so no ending leaves it behind."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._places: list[tuple[int, Camera]] = []

    def close(self) -> None:
        self._file.close()

    def append(self, depths: DepthMap) -> None:
        self._places.append((self._file.seek(0, 2), depths.exposure.camera))
        self[-1] = depths

    def __len__(self) -> int:
        return len(self._places)

    def __iter__(self) -> Iterator[DepthMap]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, index: int) -> DepthMap:
        start, camera = self._places[index]
        self._file.seek(start)
        record = np.fromfile(self._file, _layout(camera), 1)[0]
        return DepthMap(Exposure(camera, record["R"], record["p"]), record["range"], record["sigma"], record["rgba"])

    def __setitem__(self, index: int, depths: DepthMap) -> None:
        start, camera = self._places[index]
        fields = depths.exposure.R_world_cam, depths.exposure.p_world_cam, depths.range_m, depths.sigma_m, depths.rgba
        data = memoryview(np.array([fields], _layout(camera)).tobytes())
        self._file.seek(start)
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            raise InputError(
                f"The depth maps cannot be kept in {tempfile.gettempdir()}: {error.strerror}, after {start >> 20} MB. "
                "Set TMPDIR to a folder with room."
            ) from None


def _layout(camera: Camera) -> np.dtype:
    rows, pixels = camera.height, (camera.height, camera.width)
    images = [("range", "f4", pixels), ("sigma", "f4", pixels), ("rgba", "u1", (*pixels, 4))]
    return np.dtype([("R", "f8", (rows, 3, 3)), ("p", "f8", (rows, 3)), *images], align=True)
