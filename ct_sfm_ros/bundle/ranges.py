"""How far away the features of one instant are, by a second camera or a depth camera."""

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.results import TOGETHER_NS
from ct_sfm_ros.sensors import Calibration, Tracks
from ct_sfm_ros.stereo.pair import Pair

_LEAST_PARALLAX = 2.0  # tolerances of the pair


def by_stereo(view: Tracks, frame: Tracks, calibration: Calibration) -> Array:
    """Return 1/m for each feature of one of a frame's views; 0 where no camera that was exposed with it shows that."""
    cameras, inverse_range = (calibration, *calibration.more_cameras), np.zeros(len(view))
    for other in frame.views:
        own = cameras[other.camera]
        is_paired = own.partner == view.camera and abs(other.stamp_ns - view.stamp_ns) < TOGETHER_NS
        if is_paired and (pair := Pair.of(cameras[view.camera], own)):
            _, rows, theirs = np.intersect1d(view.ids, other.ids, assume_unique=True, return_indices=True)
            found = pair.inverse_ranges(view.uv_px[rows], other.uv_px[theirs])
            inverse_range[rows] = np.where(found * pair.baseline_m > _LEAST_PARALLAX * pair.tolerance_rad, found, 0.0)
    return inverse_range


def inverse_ranges(view: Tracks, frame: Tracks, calibration: Calibration) -> Array:
    """Return them by a depth camera if there is one, or else by stereo."""
    return by_stereo(view, frame, calibration) if view.inverse_range is None else view.inverse_range
