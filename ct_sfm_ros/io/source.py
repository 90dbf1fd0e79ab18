"""What every kind of input is reduced to, before it is checked."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.sensors import Frame

Warn = Callable[[str], None]


@dataclass(frozen=True)
class Footage:
    """Images whose stamps are known and whose pixels are still on disk."""

    origin: str
    format: str
    size: tuple[int, int]  # width, height
    stamps_ns: Array  # (n,) int64, in stored order
    # Takes ascending indices into stamps_ns and yields one item for each: the frame, or None if it is damaged.
    read: Callable[[Array], Iterator[Frame | None]] = field(repr=False)
