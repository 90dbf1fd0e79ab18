"""The rig's cameras as kernels take them: a table with one row for each."""

from typing import NamedTuple

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry.algebra import Mat, Vec, vec_at
from ct_sfm_ros.geometry.lens import Lens
from ct_sfm_ros.jit import inner
from ct_sfm_ros.solver.rig import Rig, mount_of


class Mounted(NamedTuple):
    model: int
    column: int  # its first, within the border
    lens: Lens
    R_imu_cam: Mat
    p_imu_cam: Vec
    rows: float
    line_s: float
    drift_origin_s: float  # after the spline's origin


def table_of(rig: Rig, origin_ns: int) -> Array:
    """Return ten triples for each camera, which `mounted` reads."""
    table = []
    for name, own in rig.cameras.items():
        camera, T = own.camera, mount_of(own)
        drift_origin_s = (own.first_row_ns(own.drift_origin_ns) - origin_ns) * 1e-9
        table += [camera.model_code, rig.columns[name].start, 0, *camera.lens, *T[:3, :3].flat, *T[:3, 3]]
        table += [camera.height, (own.readout_s or 0.0) / camera.height, drift_origin_s]
    return np.array(table, float).reshape(-1, 3)


@inner
def mounted(table: Array, camera: int) -> Mounted:
    k = 10 * camera
    lens = vec_at(table, k + 1) + vec_at(table, k + 2) + vec_at(table, k + 3) + vec_at(table, k + 4)
    R, p = (vec_at(table, k + 5), vec_at(table, k + 6), vec_at(table, k + 7)), vec_at(table, k + 8)
    rows, line_s, drift_origin_s = vec_at(table, k + 9)
    return Mounted(int(table[k, 0]), int(table[k, 1]), lens, R, p, rows, line_s, drift_origin_s)
