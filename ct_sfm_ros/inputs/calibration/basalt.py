"""Basalt's calibration.json. Its IMU intrinsics and vignetting are not read."""

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.inputs.calibration.cameras import make_camera
from ct_sfm_ros.inputs.calibration.document import Section
from ct_sfm_ros.inputs.calibration.part import Part, Wanted, counted, make_transform, read_noise

_MODELS = {
    "pinhole": ("radtan", ""),
    "pinhole-radtan8": ("radtan", "k1 k2 p1 p2 k3 k4 k5 k6"),
    "kb4": ("equidistant", "k1 k2 k3 k4"),
    "fov": ("fov", "w"),
    "ds": ("double_sphere", "xi alpha"),
    "eucm": ("extended_unified", "alpha beta"),
    "ucm": ("extended_unified", "alpha"),
}
_NOISE_KEYS = ("gyro_noise_std", "gyro_bias_std", "accel_noise_std", "accel_bias_std")  # densities, despite the names


def read_basalt(document: Section, wanted: Wanted) -> Part | None:
    rig = document.section("value0") if isinstance(document.values.get("value0"), dict) else None
    if rig is None or "intrinsics" not in rig:
        return None
    lenses, mounts = rig.sections("intrinsics"), rig.sections("T_imu_cam")
    if not lenses or len(mounts) not in (0, len(lenses)):
        raise rig.error("intrinsics", "a list with a camera for each of T_imu_cam")
    index = wanted.camera_index(len(lenses), rig.origin)
    size = rig.numbers("resolution", 2 * len(lenses))[2 * index : 2 * index + 2]
    offset_ns = rig.optional("cam_time_offset_ns")
    return Part(
        rig.origin,
        _read_lens(lenses[index], size),
        _read_mounting(mounts[index], wanted.is_further) if mounts else None,
        time_offset_s=offset_ns and offset_ns / 1e9,
        offset_row="middle",
        noise=read_noise(rig, _NOISE_KEYS),
        cameras=counted(len(lenses)),
        name=f"cam{index}",
    )


def _read_lens(entry: Section, size: Array) -> Camera:
    kind, values = entry.text("camera_type"), entry.section("intrinsics")
    if kind not in _MODELS:
        raise entry.error("camera_type", f"one of {', '.join(_MODELS)}")
    model, keys = _MODELS[kind]
    coefficients = [*map(values.number, keys.split()), *[1.0] * (kind == "ucm")]
    return make_camera(entry.origin, model, size, map(values.number, ("fx", "fy", "cx", "cy")), coefficients)


def _read_mounting(pose: Section, any_length: bool) -> Array:
    xyzw, position_m = (np.array([pose.number(key) for key in keys.split()]) for keys in ("qx qy qz qw", "px py pz"))
    if abs(np.linalg.norm(xyzw) - 1.0) > 0.02:
        raise pose.error("qw", "part of a quaternion of length 1")
    R_imu_cam = rotations.from_xyzw(xyzw)
    return rotations.invert(make_transform(f"{pose.origin}: T_imu_cam", R_imu_cam, position_m, any_length))
