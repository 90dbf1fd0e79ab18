"""The calibration as a vector of parameters, each of which can be freed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.geometry.algebra import Mat, Vec
from ct_sfm_ros.geometry.camera import MODELS
from ct_sfm_ros.geometry.lens import Lens
from ct_sfm_ros.sensors import Calibration

# Blocks of three, ordered so that a kernel can stop after the last block that is free.
COLUMNS = {
    "time_offset": slice(0, 1),
    "readout": slice(1, 2),
    "clock_drift": slice(2, 3),
    "rotation": slice(3, 6),  # R_imu_cam <- Exp(d) R_imu_cam
    "lever_arm": slice(6, 9),  # the camera's position in the IMU's frame
    "focal": slice(9, 11),
    "centre": slice(11, 13),
    "distortion": slice(13, 18),
    "accel_scale": slice(18, 19),
    "gyro_gain": slice(19, 22),
    "accel_gain": slice(22, 25),
    "wheels": slice(25, 29),  # the gains of speed and turn, then the pitch and yaw of the base
}
ACCEL_SCALE, WHEELS = COLUMNS["accel_scale"].start, COLUMNS["wheels"]
GAINS, SIZE = slice(ACCEL_SCALE + 1, WHEELS.start), WHEELS.stop


class Rig(NamedTuple):
    """The camera's side of a calibration, as kernels take it."""

    model: int
    lens: Lens
    R_imu_cam: Mat
    p_imu_cam: Vec
    rows: float
    line_s: float
    drift_origin_s: float  # after the spline's origin


def mount_of(calibration: Calibration) -> Array:
    """Return T_imu_cam."""
    if calibration.T_cam_imu is None:
        raise ValueError("the camera's mount has not been estimated yet")
    return rotations.invert(calibration.T_cam_imu)


def first_rows_ns(calibration: Calibration, stamps_ns: Array) -> Array:
    """Return `Calibration.first_row_ns` of many stamps."""
    origin_ns = calibration.drift_origin_ns
    drift_ns = np.rint(calibration.clock_drift * (stamps_ns - origin_ns)).astype(np.int64)
    return stamps_ns + (calibration.first_row_ns(origin_ns) - origin_ns) + drift_ns


def row_times_ns(calibration: Calibration, stamps_ns: Array | int, rows: Array) -> Array:
    """Return when rows of frames were seen, on the IMU's clock."""
    line_ns = 1e9 * (calibration.readout_s or 0.0) / calibration.camera.height
    return first_rows_ns(calibration, np.asarray(stamps_ns)) + np.rint(line_ns * rows.astype(float)).astype(np.int64)


def frame_span_ns(calibration: Calibration, stamp_ns: int) -> tuple[int, int]:
    """Return when a frame's readout begins and ends, on the IMU's clock."""
    top_ns = calibration.first_row_ns(stamp_ns)
    bottom_ns = top_ns + round((calibration.readout_s or 0.0) * 1e9)
    return min(top_ns, bottom_ns), max(top_ns, bottom_ns)


def for_kernel(calibration: Calibration, origin_ns: int) -> Rig:
    camera = calibration.camera
    x, y, z = mount_of(calibration)[:3].tolist()
    return Rig(
        camera.model_code,
        camera.lens,
        ((x[0], x[1], x[2]), (y[0], y[1], y[2]), (z[0], z[1], z[2])),
        (x[3], y[3], z[3]),
        float(camera.height),
        (calibration.readout_s or 0.0) / camera.height,
        (calibration.first_row_ns(calibration.drift_origin_ns) - origin_ns) * 1e-9,
    )


def sigmas(calibration: Calibration, by_name: Mapping[str, float]) -> Array:
    """Spread standard deviations over the vector. Zero means held."""
    out = np.zeros(SIZE)
    for name, sigma in by_name.items():
        out[COLUMNS[name]] = sigma
    out[COLUMNS["distortion"]][MODELS[calibration.camera.model].refined :] = 0.0
    return out


def moved(calibration: Calibration, step: Array) -> Calibration:
    if not step.any():
        return calibration
    camera, T_cam_imu = calibration.camera, calibration.T_cam_imu
    if step[3:9].any():
        T = mount_of(calibration)
        T_cam_imu = rotations.invert(rotations.rigid(rotations.exp(step[3:6]) @ T[:3, :3], T[:3, 3] + step[6:9]))
    if step[9:18].any():
        fx, fy, cx, cy, *distortion = (camera.lens + np.r_[step[9:18], 0.0, 0.0, 0.0]).tolist()
        count = max(len(camera.distortion), MODELS[camera.model].refined)
        camera = replace(camera, fx=fx, fy=fy, cx=cx, cy=cy, distortion=tuple(distortion[:count]))
    gains = (calibration.imu_gains + step[GAINS]).tolist()
    wheels = (step[WHEELS] + (*calibration.wheel_gain, *calibration.wheel_tilt_rad)).tolist()
    return replace(
        calibration,
        camera=camera,
        T_cam_imu=T_cam_imu,
        time_offset_s=(calibration.time_offset_s or 0.0) + float(step[0]),
        readout_s=(calibration.readout_s or 0.0) + float(step[1]),
        clock_drift=calibration.clock_drift + float(step[2]),
        accel_scale=calibration.accel_scale + float(step[ACCEL_SCALE]),
        gyro_gain=tuple(gains[:3]),
        accel_gain=tuple(gains[3:]),
        wheel_gain=tuple(wheels[:2]),
        wheel_tilt_rad=tuple(wheels[2:]),
    )


def difference(to: Calibration, start: Calibration) -> Array:
    """Return the step that `moved` needs to get from `start` to `to`."""
    step = np.zeros(SIZE)
    step[0] = (to.time_offset_s or 0.0) - (start.time_offset_s or 0.0)
    step[1] = (to.readout_s or 0.0) - (start.readout_s or 0.0)
    step[2] = to.clock_drift - start.clock_drift
    if to.T_cam_imu is not start.T_cam_imu:
        T, T_start = mount_of(to), mount_of(start)
        step[3:6], step[6:9] = rotations.log(T[:3, :3] @ T_start[:3, :3].T), T[:3, 3] - T_start[:3, 3]
    step[9:18] = np.subtract(to.camera.lens, start.camera.lens)[:9]
    step[ACCEL_SCALE] = to.accel_scale - start.accel_scale
    step[GAINS] = to.imu_gains - start.imu_gains
    step[WHEELS] = np.subtract(to.wheel_gain + to.wheel_tilt_rad, start.wheel_gain + start.wheel_tilt_rad)
    return step
