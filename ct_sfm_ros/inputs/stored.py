"""What every kind of input is reduced to, before it is checked."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.inputs.calibration.part import Part
from ct_sfm_ros.inputs.mp4 import Payload
from ct_sfm_ros.sensors import Frame, ImuSamples, PictureLog

Sensor = Literal["gyro", "accelerometer"]


@dataclass(frozen=True)
class Footage:
    """Images whose stamps are known and whose pixels are still on disk."""

    origin: str
    format: str
    size: tuple[int, int]  # width, height
    stamps_ns: Array  # (n,) int64, in stored order
    # Takes indices into stamps_ns in the order of time, and yields one item for each: None for a damaged image.
    read: Callable[[Array], Iterator[Frame | None]] = field(repr=False)
    topic: str = ""


@dataclass(frozen=True)
class Signal:
    """One three-axis sensor, as it was stored."""

    origin: str
    sensor: Sensor
    t_ns: Array  # (n,) int64, in stored order
    xyz: Array  # (n, 3)
    unit: str | None  # a key of imu.units.TO_SI, or "counts"; None if the file does not say
    name: str = ""  # tells apart the signals of one sensor, such as raw and filtered
    axes: str = "XYZ"  # the axis that each channel measures; lower case negates
    axes_from: str = ""  # the model whose order was assumed, if the file states none


@dataclass
class Contents:
    """What the readers have found so far, and what is wrong with it."""

    kind: str = ""
    footage: Footage | None = None
    signals: list[Signal] = field(default_factory=list)
    parts: list[Part] = field(default_factory=list)  # calibration that is stored in the recording itself
    details: dict[str, Any] = field(default_factory=dict)  # facts that only `ct-sfm info` shows
    findings: list[Finding] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # each prevents a run
    # What is read only for depth, wheels or fixes:
    messages: Callable[[str], Iterator[Any]] | None = None  # of a bag's topic
    mounting: Callable[[str], Array | None] = lambda frame: None  # T_frame_imu, by a bag's /tf_static
    link: Callable[[str, str], Array | None] = lambda a, b: None  # T_a_b, likewise
    telemetry: tuple[Sequence[Payload], float | None] = ((), None)  # a GoPro's, and its clock at the video's start
    # Of a video that was stabilised: its log of that, given the IMU
    picture_log: Callable[[ImuSamples], PictureLog | None] = lambda imu: None
    lens_problem: str = ""  # why the recording's own lens is unusable, which matters only if no file gives one
    further: dict[int, "Contents"] = field(default_factory=dict)  # of cam1 and on; only the camera of each counts

    def warn(self, kind: str, evidence: str, fix: str = "") -> None:
        self.findings.append(Finding(kind, evidence, fix))

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Note a refusal and go on, so that the user hears of all problems at once."""
        try:
            yield
        except InputError as error:
            if str(error) not in self.problems:
                self.problems.append(str(error))
