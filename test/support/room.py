"""A room of boxes, as a depth camera sees it."""

import numpy as np

from ct_sfm_ros.dense.depths import DepthMap, bearings, directions
from ct_sfm_ros.dense.exposure import Exposure
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.geometry.camera import Camera

CAMERA = Camera("radtan", 128, 96, 70.0, 70.0, 63.5, 47.5)
FLOOR_M = -1.3
_LOOKING_ALONG_X = np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])


def box(x, y, z):
    """Each argument is a span; z counts from the floor."""
    return np.array([x, y, np.add(z, FLOOR_M)]).T


GROUND, WALL = box((-9, 9), (-9, 9), (-1, 0)), box((3, 4), (-9, 9), (0, 3))


def pose(x_m, y_m=0.0, height_m=0.3, yaw_rad=0.0, down_rad=0.0):
    turn = rotations.exp(np.array([0.0, 0.0, yaw_rad])) @ rotations.exp(np.array([0.0, down_rad, 0.0]))
    return rotations.rigid(turn @ _LOOKING_ALONG_X, np.array([x_m, y_m, FLOOR_M + height_m]))


def z_m(boxes, exposure):
    range_m, steps = np.inf, 1.0 / (directions(exposure) + 1e-12)
    for corners in boxes:
        a, b = ((corner - exposure.p_world_cam[:, None]) * steps for corner in corners)
        near, far = np.minimum(a, b).max(axis=2), np.maximum(a, b).min(axis=2)
        range_m = np.where((near > 0) & (near < far), np.minimum(near, range_m), range_m)
    return np.where(range_m < 8.0, range_m * bearings(exposure.camera)[..., 2], 0.0).astype(np.float32)


def view(boxes, T_world_cam):
    exposure = Exposure.still(CAMERA, T_world_cam)
    return DepthMap.measured(z_m(boxes, exposure), exposure)
