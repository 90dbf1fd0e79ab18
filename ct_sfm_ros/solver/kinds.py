"""What can be estimated of each kind of sensor: named blocks of numbers, and how a step moves them."""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.geometry.camera import MODELS
from ct_sfm_ros.sensors import Calibration


class Kind(NamedTuple):
    widths: dict[str, int]
    moved: Callable[[Calibration, Array], Calibration]
    difference: Callable[[Calibration, Calibration], Array]  # the step to the first from the second


def mount_of(calibration: Calibration) -> Array:
    """Return T_imu_cam."""
    if calibration.T_cam_imu is None:
        raise ValueError("the camera's mount has not been estimated yet")
    return rotations.invert(calibration.T_cam_imu)


def _plain(**widths: int) -> Kind:
    """Return a kind whose blocks are fields of `Calibration`, to which a step is added."""

    def values(calibration: Calibration) -> Array:
        blocks = ((getattr(calibration, name), width) for name, width in widths.items())
        return np.array([number for block, width in blocks for number in (block if width > 1 else [block])], float)

    def moved(calibration: Calibration, step: Array) -> Calibration:
        numbers = iter((values(calibration) + step).tolist())
        blocks: dict[str, Any] = {
            name: next(numbers) if width == 1 else tuple(islice(numbers, width)) for name, width in widths.items()
        }
        return replace(calibration, **blocks)

    return Kind(widths, moved, lambda to, start: values(to) - values(start))


def _clock(calibration: Calibration) -> Array:
    return np.array([calibration.time_offset_s or 0.0, calibration.readout_s or 0.0, calibration.clock_drift])


def _moved_camera(calibration: Calibration, step: Array) -> Calibration:
    camera, T_cam_imu = calibration.camera, calibration.T_cam_imu
    if step[3:9].any():
        T = mount_of(calibration)
        T_cam_imu = rotations.invert(rotations.rigid(rotations.exp(step[3:6]) @ T[:3, :3], T[:3, 3] + step[6:9]))
    if step[9:].any():
        fx, fy, cx, cy, *distortion = (camera.lens + step[9:]).tolist()
        count = max(len(camera.distortion), MODELS[camera.model].refined)
        camera = replace(camera, fx=fx, fy=fy, cx=cx, cy=cy, distortion=tuple(distortion[:count]))
    offset_s, readout_s, drift = (_clock(calibration) + step[:3]).tolist()
    return replace(
        calibration, camera=camera, T_cam_imu=T_cam_imu, time_offset_s=offset_s, readout_s=readout_s, clock_drift=drift
    )


def _camera_difference(to: Calibration, start: Calibration) -> Array:
    step = np.concatenate([_clock(to) - _clock(start), np.zeros(6), np.subtract(to.camera.lens, start.camera.lens)])
    if to.T_cam_imu is not start.T_cam_imu:
        T, T_start = mount_of(to), mount_of(start)
        step[3:6], step[6:9] = rotations.log(T[:3, :3] @ T_start[:3, :3].T), T[:3, 3] - T_start[:3, 3]
    return step


# In threes, ordered so that a kernel can stop after the last that is free. The rotation moves as
# R_imu_cam <- Exp(d) R_imu_cam, and the lever arm is the camera's position in the IMU's frame.
CAMERA = Kind(
    {"time_offset": 1, "readout": 1, "clock_drift": 1, "rotation": 3, "lever_arm": 3}
    | {"focal": 2, "centre": 2, "distortion": 8},
    _moved_camera,
    _camera_difference,
)
IMU = _plain(accel_scale=1, gyro_gain=3, accel_gain=3, accel_delay_s=1)
WHEELS = _plain(wheel_gain=2, wheel_tilt_rad=2)
