"""The sensors by name: where each is mounted, how it is timed, and which columns its calibration takes."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.geometry.camera import MODELS
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.solver import kinds
from ct_sfm_ros.solver.kinds import mount_of as mount_of
from ct_sfm_ros.spline.spline import Spline

_ALWAYS = {"cam0": kinds.CAMERA, "imu": kinds.IMU, "wheels": kinds.WHEELS}  # further cameras follow these


@cache
def _allot(cameras: int) -> tuple[dict[str, slice], int]:
    columns, stop = {}, 0
    for sensor, kind in (_ALWAYS | {f"cam{k}": kinds.CAMERA for k in range(cameras)}).items():
        start = stop
        for block, width in kind.widths.items():
            columns[f"{sensor}.{block}"] = slice(stop, stop := stop + width)
            columns.setdefault(block, columns[f"{sensor}.{block}"])
        columns[sensor] = slice(start, stop)
    return columns, stop


COLUMNS, SIZE = _allot(1)  # with which the columns of every rig begin
ACCEL_SCALE, WHEELS = COLUMNS["accel_scale"].start, COLUMNS["wheels"]
GAINS = slice(COLUMNS["gyro_gain"].start, COLUMNS["imu"].stop)  # and the accelerometer's delay


class Rig:
    """A calibration's sensors. `columns` has each ("cam1"), its blocks ("cam1.readout"), and "readout" for cam0's."""

    def __init__(self, calibration: Calibration) -> None:
        self.cameras = {f"cam{k}": camera for k, camera in enumerate((calibration, *calibration.more_cameras))}
        self.columns, self.size = _allot(len(self.cameras))

    def sharing(self, camera: Array | int) -> Iterator[tuple[Calibration, Array | slice]]:
        """Take the camera's number of each row, and yield each camera with its rows."""
        for k, calibration in enumerate(self.cameras.values()):
            yield calibration, slice(None) if len(self.cameras) == 1 else np.equal(camera, k)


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


def row_poses(spline: Spline, calibration: Calibration, stamps_ns: Array | int, rows: Array) -> Array:
    """Return T_world_cam of the picture as rows of frames were seen."""
    return spline.camera_pose(row_times_ns(calibration, stamps_ns, rows), mount_of(calibration))


def rays(
    spline: Spline, calibration: Calibration, stamp_ns: Array, uv_px: Array, camera: Array | int = 0
) -> tuple[Array, Array]:
    """Return the origins and the unit directions of pixels in the world, each as its own row was seen."""
    origins, directions = np.empty((2, len(uv_px), 3))
    for own, rows in Rig(calibration).sharing(np.broadcast_to(camera, len(uv_px))):
        T = row_poses(spline, own, np.broadcast_to(stamp_ns, len(uv_px))[rows], uv_px[rows, 1])
        origins[rows], directions[rows] = T[:, :3, 3], rotations.rotate(T[:, :3, :3], own.camera.unproject(uv_px[rows]))
    return origins, directions


def sigmas(calibration: Calibration, by_name: Mapping[str, float]) -> Array:
    """Spread standard deviations over the rig's columns. Zero means held."""
    rig = Rig(calibration)
    out = np.zeros(rig.size)
    for name, sigma in by_name.items():
        out[rig.columns[name]] = sigma
    for name, own in rig.cameras.items():
        out[rig.columns[f"{name}.distortion"]][MODELS[own.camera.model].refined :] = 0.0
    return out


def moved(calibration: Calibration, step: Array) -> Calibration:
    for name, kind in _ALWAYS.items():
        if step[COLUMNS[name]].any():
            calibration = kind.moved(calibration, step[COLUMNS[name]])
    if step[SIZE:].any():
        steps = step[SIZE:].reshape(len(calibration.more_cameras), -1)
        return replace(calibration, more_cameras=tuple(map(kinds.CAMERA.moved, calibration.more_cameras, steps)))
    return calibration


def difference(to: Calibration, start: Calibration) -> Array:
    """Return the step that `moved` needs to get from `start` to `to`."""
    further = map(kinds.CAMERA.difference, to.more_cameras, start.more_cameras)
    return np.concatenate([*(kind.difference(to, start) for kind in _ALWAYS.values()), *further])
