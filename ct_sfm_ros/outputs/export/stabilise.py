"""A steadier orientation for each frame, as far as the spare border of the image allows."""

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.geometry.rotations import exp, log
from ct_sfm_ros.outputs.export.rectify import border_px

ZOOM = 1.2  # the border that is given up
_SMOOTHING_S = 0.4
_EASING_S = 0.25
_SHARES = np.linspace(0.0, 1.0, 21)


def steady_turns(t_s: Array, R_world_cam: Array, camera: Camera, pinhole: Camera) -> Array:
    """Return R_cam_view (n, 3, 3) for the frames of one segment."""
    turns = _full_turns(t_s, R_world_cam)
    limits = np.array([_largest_share(turn, camera, pinhole) for turn in turns])
    near = np.column_stack([t_s.searchsorted(t_s - _EASING_S), t_s.searchsorted(t_s + _EASING_S, "right")])
    # The mean of a running minimum is smooth, and still keeps every limit.
    lowest = np.array([limits[first:last].min() for first, last in near])
    shares = np.array([lowest[first:last].mean() for first, last in near])
    return exp(shares[:, None] * turns)


def _full_turns(t_s: Array, R_world_cam: Array) -> Array:
    """Return the rotation vectors (n, 3), in the camera's frame, that lead to a smooth path."""
    turns = np.zeros((len(t_s), 3))
    for k, now_s in enumerate(t_s):
        near = slice(*t_s.searchsorted((now_s - 3 * _SMOOTHING_S, now_s + 3 * _SMOOTHING_S)))
        since = (t_s[near] - now_s) / _SMOOTHING_S
        # A line, not a mean, so that a steady pan is left alone at the ends too.
        root_weight = np.exp(-0.25 * since**2)[:, None]
        line = root_weight * np.column_stack([np.ones_like(since), since])
        turns[k] = np.linalg.lstsq(line, root_weight * log(R_world_cam[k].T @ R_world_cam[near]), rcond=None)[0][0]
    return turns


def _largest_share(turn: Array, camera: Camera, pinhole: Camera) -> float:
    """Return how much of a turn keeps the pinhole's view inside the camera's image."""
    bearings = pinhole.unproject(border_px(pinhole)) @ exp(_SHARES[:, None] * turn).swapaxes(1, 2)
    uv_px = camera.project(bearings).reshape(len(_SHARES), -1, 2)
    fits = ((uv_px >= 0) & (uv_px <= (camera.width - 1, camera.height - 1))).all(axis=(1, 2))
    return float(_SHARES[max(int(np.cumprod(fits).sum()) - 1, 0)])
