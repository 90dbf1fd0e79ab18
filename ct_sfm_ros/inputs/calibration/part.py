"""What one calibration file says, and the checks that all formats share."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.inputs.calibration.document import Section
from ct_sfm_ros.sensors import Certainty, ImuNoise, Stabiliser

REACH_M = 10.0  # no rig is longer
NOISE_KEYS = (  # Kalibr's names, in the order of ImuNoise
    "gyroscope_noise_density",
    "gyroscope_random_walk",
    "accelerometer_noise_density",
    "accelerometer_random_walk",
)
# For each block that has a certainty: how many numbers it holds, and the fields of a Part that give it.
BLOCKS = {
    "time_offset": (1, ("time_offset_s",)),
    "readout": (1, ("readout_s", "line_delay_s")),
    "rotation": (3, ("T_cam_imu", "T_body_cam")),
    "lever_arm": (3, ("T_cam_imu", "T_body_cam")),
    "focal": (2, ("camera",)),
    "centre": (2, ("camera",)),
    "distortion": (8, ("camera",)),
    "accel_scale": (1, ("accel_scale",)),
    "gyro_gain": (3, ("gyro_gain",)),
    "accel_gain": (3, ("accel_gain",)),
    "accel_delay_s": (1, ("accel_delay_s",)),
}


@dataclass(frozen=True)
class Wanted:
    """What is known of the recording, for files that describe several cameras or video modes."""

    camera: str = ""
    image_topic: str = ""
    image_size: tuple[int, int] | None = None
    frame_rate_hz: float | None = None
    is_rectified: bool = False
    is_further: bool = False  # its distance is then checked against the first camera, which can repair it
    gopro_view: str = ""  # such as Wide
    gopro_stabiliser: str = ""  # such as HS Boost

    def camera_index(self, count: int, origin: str) -> int:
        """Choose among cameras that a file only counts."""
        number = re.fullmatch(r"cam(\d{1,2})", self.camera)
        if self.camera and count > 1 and not (number and int(number[1]) < count):
            raise InputError(f"{origin} has no camera {self.camera}. Set input.camera to cam0 or up to cam{count - 1}.")
        return int(number[1]) if number and count > 1 else 0


@dataclass(frozen=True)
class Rectification:
    """Where a camera_info has its R and P. They are read only for rectified images, since others need no sound ones."""

    raw: Camera
    document: Section
    r_key: str
    p_key: str


@dataclass(frozen=True)
class Window:
    """The part of the sensor that a driver delivers."""

    full_size: tuple[int, int]
    roi: tuple[int, int, int, int]  # left, top, width, height, before binning
    binning: tuple[int, int]
    do_rectify: bool


@dataclass(frozen=True)
class Part:
    """Some of a calibration. None: this file does not say."""

    origin: str = ""  # of the lens, once parts are merged
    camera: Camera | None = None
    T_cam_imu: Array | None = None
    T_body_cam: Array | None = None  # ASL mounts both sensors on a body, in two files
    T_body_imu: Array | None = None
    T_base_imu: Array | None = None
    time_offset_s: float | None = None
    offset_row: str | None = None  # the row that it is for: the first, unless this is "middle"
    readout_s: float | None = None
    line_delay_s: float | None = None  # from a file that does not know the image's height
    noise: ImuNoise | None = None
    clock_drift: float | None = None
    drift_origin_ns: int | None = None
    accel_scale: float | None = None
    gravity_m_s2: float | None = None
    gyro_gain: tuple[float, ...] | None = None
    accel_gain: tuple[float, ...] | None = None
    accel_axes: str | None = None
    accel_delay_s: float | None = None
    image_topic: str | None = None
    imu_topic: str | None = None
    rectification: Rectification | None = None
    window: Window | None = None
    lens_mode: str | None = None  # the GoPro field of view that the lens is for
    certainty: Certainty | None = None
    stabiliser: Stabiliser | None = None
    cameras: Mapping[str, str] | None = None  # the image topic of each, or "", in a file that names or counts them
    image_size: tuple[int, int] | None = None  # of a camera that has no lens
    name: str | None = None  # which of those this is
    T_cam_rig: Array | None = None  # against any frame that the cameras share

    @property
    def blocks(self) -> set[str]:
        """Those that it has a value for."""
        return {block for block, (_, names) in BLOCKS.items() if any(getattr(self, n) is not None for n in names)}

    @property
    def is_noise_file(self) -> bool:
        return self.noise is not None and self.camera is None


def counted(count: int) -> dict[str, str]:
    """Return `Part.cameras` for a file that gives no topics."""
    return {f"cam{index}": "" for index in range(count)}


def merge(parts: Iterable[Part]) -> Part:
    """Combine parts; where two give a value, the later one holds."""
    merged = Part()
    for part in parts:
        if part.T_body_cam is not None:
            merged = replace(merged, T_cam_imu=None)
        if part.camera is not None:
            merged = replace(merged, lens_mode=None)
        if part.time_offset_s is not None:
            merged = replace(merged, offset_row=None)
        if part.line_delay_s is not None:
            merged = replace(merged, readout_s=None)
        stated = {field.name: value for field in fields(part) if (value := getattr(part, field.name)) is not None}
        if part.time_offset_s is None:
            stated.pop("offset_row", None)
        stated["origin"] = part.origin if part.camera or not merged.camera else merged.origin
        stated["certainty"] = (merged.certainty or Certainty()).without(part.blocks) | (part.certainty or Certainty())
        if merged.cameras and part.cameras:
            stated["cameras"] = {**merged.cameras, **part.cameras}
        merged = replace(merged, **stated)
    return merged


def noise_files_last(parts: Iterable[Part]) -> list[Part]:
    """Order parts so that an IMU's own file overrides the copy of its noise or its base in a camera chain."""
    return sorted(parts, key=lambda part: part.is_noise_file or (part.camera is None and part.T_base_imu is not None))


def read_transform(section: Section, key: str, any_length: bool = False) -> Array:
    numbers = section.numbers(key, 16, 12)
    if len(numbers) == 16 and not np.allclose(numbers[12:], (0, 0, 0, 1), atol=1e-6):
        raise section.error(key, "a rigid transform, given row by row, whose last row is 0, 0, 0, 1")
    top = numbers[:12].reshape(3, 4)
    return make_transform(f"{section.origin}: {section.prefix}{key}", top[:, :3], top[:, 3], any_length)


def make_transform(origin: str, rotation: Array, translation_m: Array, any_length: bool = False) -> Array:
    """Return a rigid transform, made exact where the file rounded its rotation."""
    rotation = rotation.reshape(3, 3)
    skew, determinant = np.abs(rotation @ rotation.T - np.eye(3)).max(), np.linalg.det(rotation)
    if not (skew < 0.02 and determinant > 0):
        cause = "mirrors an axis" if skew < 0.02 else f"is {skew:.2g} from orthonormal"
        raise InputError(f"{origin} is no rotation: it {cause}. Correct it, or remove it to have it estimated.")
    if not (any_length or np.linalg.norm(translation_m) < REACH_M):
        raise InputError(f"{origin} puts the camera {np.linalg.norm(translation_m):.4g} m away. Give it in metres.")
    if skew > 1e-12:
        left, _, right = np.linalg.svd(rotation)
        rotation = left @ right
    transform = np.eye(4)
    transform[:3, :3], transform[:3, 3] = rotation, translation_m
    return transform


def read_noise(section: Section, keys: Sequence[str] = NOISE_KEYS) -> ImuNoise | None:
    if not any(key in section for key in keys):
        return None
    figures = [float(section.numbers(key, 1, 3).max()) for key in keys]  # Basalt gives one for each axis
    for key, figure in zip(keys, figures, strict=True):
        if not 0.0 < figure < 10.0:
            raise section.error(key, "above 0 and below 10, in SI units")
    return ImuNoise(*figures)
