from dataclasses import replace

import numpy as np
import pytest
from support.miscalibration import RIG, walk

from ct_sfm_ros.calibration.frame_rate import at_full_rate
from ct_sfm_ros.calibration.recording import examine


def retimed(tracks):
    return at_full_rate(tracks, walk().imu, examine(tracks, walk().imu, RIG).fit, RIG.noise)


@pytest.mark.parametrize("sign", [1, -1])
def test_stamps_at_either_end_of_a_longer_exposure_are_moved_to_its_middle(sign):
    bright, dark = walk().tracks[:150], walk().tracks[150::2]
    tracks, note = retimed(bright + [replace(frame, stamp_ns=frame.stamp_ns + sign * 16_666_667) for frame in dark])
    errors_ns = [one.stamp_ns - other.stamp_ns for one, other in zip(tracks, bright + dark, strict=True)]
    assert np.percentile(np.abs(errors_ns), 95) < 1e4
    assert f"{-17 * sign:+d} ms between 30 and 15 frames a second" in str(note)


def test_dropped_frames_are_not_taken_for_a_longer_exposure():
    assert retimed(walk().tracks[:150] + walk().tracks[150::2]) is None
