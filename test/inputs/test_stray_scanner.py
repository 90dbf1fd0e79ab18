from dataclasses import replace

import pytest
from support.recordings import CAMERA, assert_same_imu, imu_samples, index_of, write_stray_scanner

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs.recording import open_recording


@pytest.mark.parametrize(("hidden", "one_g"), [(0, 9.81), (1, 9.81 / 9.80665)])
def test_frames_take_their_times_from_the_odometry_and_gravity_points_up(tmp_path, hidden, one_g):
    indices = [k for k in range(40) if k != 20]
    recording = open_recording(write_stray_scanner(tmp_path, indices, hidden, one_g))
    seen = [(frame.stamp_ns, index_of(frame)) for frame in recording.frames()]
    assert seen == [(1000_500_000_000 + 51_000_000 * k, k) for k in indices[hidden:]]
    assert_same_imu(recording.imu, imu_samples(start_ns=1000_500_000_000))
    assert recording.calibration.camera == replace(CAMERA, distortion=()) and recording.warnings == []


def test_an_odometry_of_another_length_is_refused(tmp_path):
    odometry = write_stray_scanner(tmp_path) / "odometry.csv"
    odometry.write_text("\n".join(odometry.read_text().splitlines()[:-5]))
    with pytest.raises(InputError, match=r"40 frames .* has 35 rows"):
        open_recording(tmp_path)
