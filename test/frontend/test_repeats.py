from dataclasses import replace

import cv2
import pytest
from support.corridor import RIG, STEP_NS, Walk

from ct_sfm_ros.frontend.tracker import Tracker
from ct_sfm_ros.sensors import Frame
from ct_sfm_ros.settings.frontend import TrackerSettings

WALK, FRAMES = Walk(), 36
UNIX_NS = 1_700_000_000 * 10**9


def shown(pictures, quality=None):
    """Return frames that show these pictures of the walk, each compressed a little differently."""
    grays = [frame.gray for frame in WALK.frames(FRAMES)]
    frames = [Frame(UNIX_NS + k * STEP_NS, grays[picture]) for k, picture in enumerate(pictures)]
    for k, frame in enumerate(frames if quality else []):
        packed = cv2.imencode(".jpg", frame.gray, [cv2.IMWRITE_JPEG_QUALITY, quality + k % 3])[1]
        frames[k] = replace(frame, gray=cv2.imdecode(packed, cv2.IMREAD_GRAYSCALE))
    return frames


def follow(frames, imu, repair=True):
    """Return the numbers of the frames that were left out, and the findings."""
    tracker = Tracker(TrackerSettings(features=60), None if imu is None else RIG, repair=repair)
    if imu is not None:
        tracker.add_imu(replace(imu, t_ns=imu.t_ns + UNIX_NS))
    left_out = [k for k, frame in enumerate(frames) if tracker.track(frame).stamp_ns != frame.stamp_ns]
    return left_out, tracker.take_findings()


@pytest.mark.parametrize(("times", "imu"), [(2, WALK.imu()), (3, None)])
def test_pictures_that_come_again_are_left_out_though_their_pixels_differ(times, imu):
    left_out, (finding,) = follow(shown([k - k % times for k in range(FRAMES)], quality=60), imu)
    assert left_out == [k for k in range(times, FRAMES) if k % times]  # the first has no motion to stop
    assert "of 36 frames" in str(finding)
    assert "repeated" in str(finding)


def test_repeats_are_only_named_if_repairs_are_off():
    left_out, (finding,) = follow(shown([k - k % 2 for k in range(FRAMES)]), WALK.imu(), repair=False)
    assert left_out == []
    assert "calibrate.repair is off" in str(finding)


@pytest.mark.parametrize("imu", [WALK.imu(), None])
def test_a_frozen_camera_is_a_gap_with_its_time_in_the_recording(imu):
    left_out, (finding,) = follow(shown([6 if 6 < k < 28 else k for k in range(FRAMES)], quality=80), imu)
    assert left_out == list(range(7, 28))
    assert "frozen from 0.2 s to 0.9 s" in str(finding)


@pytest.mark.parametrize("quality", [None, 25])
def test_a_camera_that_is_parked_or_stops_dead_is_not_frozen(quality):
    imu = WALK.imu()
    assert follow(shown([0] * FRAMES, quality), replace(imu, gyro_rad_s=0.0 * imu.gyro_rad_s + 0.05)) == ([], [])
    stopped = replace(imu, gyro_rad_s=imu.gyro_rad_s * (imu.t_ns < RIG.first_row_ns(6 * STEP_NS))[:, None])
    left_out, findings = follow(shown([min(k, 6) for k in range(FRAMES)], quality), stopped)
    assert max(left_out, default=0) < 18  # until the IMU has shown the stop
    assert findings == []
