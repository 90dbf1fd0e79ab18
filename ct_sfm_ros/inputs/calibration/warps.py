"""GoPro's SuperView and HyperView, as the Gyroflow project has measured them, in the words of our stretched lens."""

from typing import NamedTuple

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry.camera import Camera

Terms = dict[tuple[int, int], float]  # of a polynomial in |x| and |y|, by their powers


class Warp(NamedTuple):
    """Where a place of the video, counted from its middle in widths and heights, was before: x and y times a gain."""

    field_of_view: str
    across: Terms
    down: Terms
    widening: float = 1.0  # which divides the gain across


_HYPERVIEW = (1.5805143, -8.1668825, 74.5198746, -451.5002441, 1551.2922363, -2735.5422363, 1923.1572266)
WARPS = {
    "gopro6_superview": Warp(
        "SuperView",
        {(0, 0): 0.943396, (1, 0): -0.303873, (2, 0): -0.142999, (3, 0): 0.034320},
        {(0, 0): 0.943396, (0, 1): 0.113208},
    ),
    "gopro_superview": Warp(
        "SuperView",
        {(0, 0): 1.2100393, (2, 0): -1.2758402, (4, 0): 1.7751845},
        {(0, 0): 0.93645, (0, 2): 0.44653, (0, 4): -0.76833, (2, 0): -0.35741, (2, 2): 1.15847, (4, 0): 0.35293},
        4 / 3,
    ),
    "gopro_hyperview": Warp(
        "HyperView",
        {(0, 2): -0.1086027} | {(2 * k, 0): term for k, term in enumerate(_HYPERVIEW)},
        {(0, 0): 1.0238225, (0, 2): -0.1025671, (2, 0): -0.2639930, (4, 0): 0.2979266},
        14 / 9,
    ),
}


def warped(camera: Camera, warp: Warp) -> Camera:
    """Return the lens of a video, given that of a picture of its size before the warp."""
    from scipy.optimize import least_squares  # slow to load, and the nodes have no other use for it

    uv_px, size = camera.grid_px(21), np.array([camera.width, camera.height])
    xy = (uv_px - (size - 1) / 2) / size
    gains = [sum(term * (np.abs(xy) ** powers).prod(axis=1) for powers, term in terms.items()) for terms in warp[1:3]]
    bearings = camera.unproject(xy * np.column_stack(gains) / (warp.widening, 1.0) * size + (size - 1) / 2)
    is_seen = np.isfinite(bearings[:, 0])

    def lens(x: Array) -> Camera:
        zoom_x, zoom_y, down, *distortion = x.tolist()
        fx, fy, cx, cy = zoom_x * camera.fx, zoom_y * camera.fy, (camera.width - 1) / 2, camera.cy + down * camera.fy
        return Camera("stretched", camera.width, camera.height, fx, fy, cx, cy, tuple(distortion))

    def errors_px(x: Array) -> Array:
        return np.nan_to_num(lens(x).project(bearings) - uv_px)[is_seen].ravel()

    return lens(least_squares(errors_px, np.r_[1.0, 1.0, np.zeros(9)], max_nfev=50).x)
