"""Depth images whose stamps are known and whose pixels are still on disk."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_IMAGE_FILE_BYTES, MAX_REORDERED_FRAMES
from ct_sfm_ros.files.opening import read_bytes
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.inputs.calibration.part import Part
from ct_sfm_ros.inputs.depth.images import decode_compressed_depth
from ct_sfm_ros.sensors import DepthFrame

Decode = Callable[[float | None], Array]  # gives depths in metres by a stated unit, or raises InputError

_FIRST_IMAGES = 30  # tried in turn for the size, in case the very first are damaged


@dataclass(frozen=True)
class StoredDepth:
    origin: str
    stamps_ns: Array  # (n,) int64, in stored order
    images: Callable[[], Iterator[Decode]] = field(repr=False)  # one for each stamp
    part: Part = field(default_factory=Part)  # what the recording itself says of the camera
    is_aligned: bool = False  # pixel for pixel, with the first camera
    T_cam_cam0: Array | None = None

    def size(self) -> tuple[int, int]:
        failure = "it holds no image."
        for decode in islice(self.images(), _FIRST_IMAGES):
            try:
                height, width = decode(None).shape
            except InputError as error:
                failure = str(error)
            else:
                return width, height
        raise InputError(f"{self.origin}: {failure}")

    def frames(
        self, order: Array, size: tuple[int, int], unit_m: float | None, findings: list[Finding]
    ) -> Iterator[DepthFrame]:
        """Yield the sound images in the order asked for, holding back the few that were recorded early."""
        stored, wanted, skipped = enumerate(self.images()), set(order.tolist()), len(order)
        held: dict[int, Decode] = {}
        for index in order.tolist():
            while index not in held and len(held) <= MAX_REORDERED_FRAMES and (entry := next(stored, None)):
                if entry[0] in wanted:
                    held[entry[0]] = entry[1]
            wanted.discard(index)
            z_m = np.empty(0)
            with suppress(KeyError, InputError):
                z_m = held.pop(index)(unit_m)
            if z_m.shape[::-1] == size:
                skipped -= 1
                yield DepthFrame(int(self.stamps_ns[index]), z_m)
        evidence = f"{self.origin}: {skipped} of {len(order)} depth images were missing, damaged or of another size"
        finding = Finding("damaged", f"{evidence}, and were skipped.", "Copy them again.")
        findings += [finding] * (skipped > 0 and finding not in findings)


def in_files(origin: Path, stamps_ns: Array, files: Sequence[Path], load: Callable[..., Array]) -> StoredDepth:
    """`load` takes a file and a unit."""
    return StoredDepth(str(origin), stamps_ns, lambda: (partial(load, file) for file in files))


def load_png(file: Path, unit_m: float | None) -> Array:
    return decode_compressed_depth(file.suffix, read_bytes(file, MAX_IMAGE_FILE_BYTES), 0, unit_m).z_m
