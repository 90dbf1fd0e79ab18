"""Sideways warps of a picture. Each gives the source of a place, both counted from the middle in sizes of the image."""

from dataclasses import replace

import numpy as np
from scipy.optimize import newton

from ct_sfm_ros.calibration.lens.models import guess


def squeezed(x):
    return x


def stretched(factor):
    """The middle keeps its scale, and the widening grows towards the edges."""
    return lambda x: np.sin(2 * x * (limit := newton(lambda a: a / np.sin(a) - factor, 1.2))) / (2 * np.sin(limit))


def warped(simulation, source_of, factor):
    """Return a simulation's tracks in a picture that is `factor` times as wide, and its rig with nothing known."""
    camera, across = simulation.calibration.camera, np.linspace(-0.5, 0.5, 2001)
    width = round(factor * camera.width)
    source_px, shown_px = (source_of(across) + 0.5) * (camera.width - 1), (across + 0.5) * (width - 1)

    def moved(uv_px):
        return np.column_stack([np.interp(uv_px[:, 0], source_px, shown_px), uv_px[:, 1]]).astype(np.float32)

    blank = replace(simulation.calibration, T_cam_imu=None, time_offset_s=None, readout_s=None, has_lens=False)
    tracks = [replace(frame, uv_px=moved(frame.uv_px)) for frame in simulation.tracks]
    return tracks, replace(blank, camera=guess(width, camera.height))
