"""What one calibration file says, and the checks that all formats share."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import check_image_size
from ct_sfm_ros.geometry.camera import Camera, LensModel
from ct_sfm_ros.inputs.calibration.document import Section
from ct_sfm_ros.sensors import ImuNoise

NOISE_KEYS = (  # Kalibr's names, in the order of ImuNoise
    "gyroscope_noise_density",
    "gyroscope_random_walk",
    "accelerometer_noise_density",
    "accelerometer_random_walk",
)
_MODELS: dict[str, LensModel] = {
    **dict.fromkeys(("radtan", "radial-tangential", "plumb_bob", "rational_polynomial", "none", ""), "radtan"),
    **dict.fromkeys(("equidistant", "equi", "fisheye", "kannala_brandt"), "equidistant"),
    "atan": "atan",
}
_REFIT_PX = 0.3
_COEFFICIENT_COUNTS = {"radtan": 5, "equidistant": 4, "atan": 3}


@dataclass(frozen=True)
class Wanted:
    """What is known of the recording, for files that describe several cameras or video modes."""

    camera: str = ""
    image_topic: str = ""
    image_size: tuple[int, int] | None = None
    frame_rate_hz: float | None = None


@dataclass(frozen=True)
class Part:
    """Some of a calibration. None: this file does not say."""

    origin: str = ""  # of the lens, once parts are merged
    camera: Camera | None = None
    T_cam_imu: Array | None = None
    T_body_cam: Array | None = None  # ASL mounts both sensors on a body, in two files
    T_body_imu: Array | None = None
    time_offset_s: float | None = None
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
    image_topic: str | None = None
    imu_topic: str | None = None

    @property
    def is_noise_file(self) -> bool:
        return self.noise is not None and self.camera is None


def merge(parts: Iterable[Part]) -> Part:
    """Combine parts; where two give a value, the later one holds."""
    merged = Part()
    for part in parts:
        if part.T_body_cam is not None:
            merged = replace(merged, T_cam_imu=None)
        if part.line_delay_s is not None:
            merged = replace(merged, readout_s=None)
        stated = {field.name: value for field in fields(part) if (value := getattr(part, field.name)) is not None}
        stated["origin"] = part.origin if part.camera or not merged.camera else merged.origin
        merged = replace(merged, **stated)
    return merged


def noise_files_last(parts: Iterable[Part]) -> list[Part]:
    """Order parts so that an IMU's own file overrides the copy of its noise in a camera chain."""
    return sorted(parts, key=lambda part: part.is_noise_file)


def make_camera(
    origin: str, model_name: str, size: Iterable[float], intrinsics: Iterable[float], distortion: Iterable[float]
) -> Camera:
    """Return a checked camera from (width, height), (fx, fy, cx, cy) and any tool's name for the lens model."""
    model = _MODELS.get(model_name.lower())
    if model is None:
        raise InputError(
            f"{origin}: the lens model {model_name!r} is not supported. "
            "Calibrate with radtan (plumb_bob) or equidistant (fisheye)."
        )
    width, height = (round(side) for side in size)
    check_image_size(width, height, origin)
    fx, fy, cx, cy = map(float, intrinsics)
    if not (0.05 * width < fx < 200 * width and 0.2 * fx < fy < 5 * fx and 0 < cx < width and 0 < cy < height):
        raise InputError(
            f"{origin}: fx, fy, cx, cy = {fx:g}, {fy:g}, {cx:g}, {cy:g} cannot belong to a {width}x{height} image. "
            "Calibrate the lens, and give the values in pixels."
        )
    coefficients, count = tuple(map(float, distortion)), _COEFFICIENT_COUNTS[model]
    if model == "radtan" and any(coefficients[5:8]) and not any(coefficients[8:]):
        corner = math.hypot(max(cx, width - cx) / fx, max(cy, height - cy) / fy)
        coefficients = _as_polynomial(coefficients, corner, _REFIT_PX / fx) or coefficients
    if any(coefficients[count:]) or not all(abs(value) < 1e4 for value in coefficients):
        raise InputError(
            f"{origin}: the {model_name} coefficients are {list(coefficients)}, but {model} takes up to {count} finite "
            "ones. Calibrate with radtan (plumb_bob), or with equidistant for a wide lens."
        )
    return Camera(model, width, height, fx, fy, cx, cy, coefficients[:count])


def _as_polynomial(rational: tuple[float, ...], corner: float, tolerance: float) -> tuple[float, ...] | None:
    """Refit OpenCV's rational model with three radial terms, if they follow it out to the image's corner."""
    k1, k2, p1, p2, k3, k4, k5, k6 = (*rational, 0.0, 0.0)[:8]
    radius = np.linspace(0.0, 2.0 * corner, 400)
    with np.errstate(all="ignore"):
        distorted = radius * np.polyval((k3, k2, k1, 1.0), radius**2) / np.polyval((k6, k5, k4, 1.0), radius**2)
    seen = int(np.argmax(distorted > corner))
    if seen < 20 or not (abs(distorted[:seen]) <= corner).all():
        return None
    powers, shift = radius[:seen, None] ** np.array((3, 5, 7)), (distorted - radius)[:seen]
    fit = np.linalg.lstsq(powers, shift, rcond=None)[0]
    return (
        (float(fit[0]), float(fit[1]), p1, p2, float(fit[2])) if abs(powers @ fit - shift).max() < tolerance else None
    )


def intrinsics_of(matrix: Array) -> Array:
    """Return fx, fy, cx, cy of a flat camera matrix."""
    return matrix[[0, 4, 2, 5]]


def read_transform(section: Section, key: str) -> Array:
    numbers = section.numbers(key, 16, 12)
    if len(numbers) == 16 and not np.allclose(numbers[12:], (0, 0, 0, 1), atol=1e-6):
        raise section.error(key, "a rigid transform, given row by row, whose last row is 0, 0, 0, 1")
    top = numbers[:12].reshape(3, 4)
    return make_transform(f"{section.origin}: {section.prefix}{key}", top[:, :3], top[:, 3])


def make_transform(origin: str, rotation: Array, translation_m: Array) -> Array:
    """Return a rigid transform, made exact where the file rounded its rotation."""
    rotation = rotation.reshape(3, 3)
    skew, determinant = np.abs(rotation @ rotation.T - np.eye(3)).max(), np.linalg.det(rotation)
    if not (skew < 0.02 and determinant > 0):
        cause = "mirrors an axis" if skew < 0.02 else f"is {skew:.2g} from orthonormal"
        raise InputError(f"{origin} is no rotation: it {cause}. Correct it, or remove it to have it estimated.")
    if not np.linalg.norm(translation_m) < 10.0:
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
    for key in keys:
        if not 0.0 < section.number(key) < 10.0:
            raise section.error(key, "above 0 and below 10, in SI units")
    return ImuNoise(*map(section.number, keys))
