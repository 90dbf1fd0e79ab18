"""Stabilisers: each takes a camera's motion, and returns its picture's."""

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.simulation.motions import Motion

_TAPS = np.linspace(-2.5, 2.5, 21)  # in widths of the Gaussian
_WEIGHTS = np.exp(-0.5 * _TAPS**2) / np.exp(-0.5 * _TAPS**2).sum()


def electronic(motion: Motion, smoothing_s: float = 0.4, reach_deg: float = 8.0) -> Motion:
    """The picture turns towards the mean of the orientations around it, as far as its margin allows."""
    return _steadied(motion, smoothing_s, np.radians(reach_deg), np.ones(3))


def optical(motion: Motion, smoothing_s: float = 0.1, reach_deg: float = 0.35) -> Motion:
    """The lens shifts against quick pans and tilts. It cannot roll."""
    return _steadied(motion, smoothing_s, np.radians(reach_deg), np.array([1.0, 1.0, 0.0]))


def _steadied(motion: Motion, smoothing_s: float, reach_rad: float, axes_cam: Array) -> Motion:
    def T_world_cam(t_s: Array) -> Array:
        T = motion.T_world_cam(t_s)
        around = motion.T_world_cam((t_s[:, None] + smoothing_s * _TAPS).ravel()).reshape(len(t_s), len(_TAPS), 4, 4)
        turns = rotations.log((T[:, None, :3, :3].swapaxes(2, 3) @ around[..., :3, :3]).reshape(-1, 3, 3))
        wanted_rad = _WEIGHTS @ turns.reshape(len(t_s), len(_TAPS), 3)
        return T @ rotations.rigid(rotations.exp(axes_cam * reach_rad * np.tanh(wanted_rad / reach_rad)), np.zeros(3))

    return Motion(motion.duration_s, T_world_cam)
