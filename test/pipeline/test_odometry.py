import numpy as np
import pytest

import ct_sfm_ros
from ct_sfm_ros import Calibration, Camera, InputError, Odometry, Settings
from ct_sfm_ros.pipeline.recording import reconstruct
from ct_sfm_ros.simulation.clip import courtyard_clip


def test_every_public_name_can_be_imported():
    assert [getattr(ct_sfm_ros, name).__name__ for name in ct_sfm_ros.__all__] == ct_sfm_ros.__all__


def test_pushing_images_and_samples_gives_the_live_poses_of_a_run():
    clip = courtyard_clip(3.0)
    frames, imu, calibration = list(clip.frames()), clip.simulation.imu, clip.simulation.calibration
    odometry, states, fed = Odometry(calibration), [], 0
    for frame in frames:
        states += odometry.add_image(frame.stamp_ns, frame.gray)
        while imu.t_ns[fed] < frame.stamp_ns:
            states += odometry.add_imu(imu.t_ns[fed], imu.gyro_rad_s[fed], imu.accel_m_s2[fed])
            fed += 1
    states += odometry.add_imu(imu.t_ns[fed:], imu.gyro_rad_s[fed:], imu.accel_m_s2[fed:]) + odometry.finish()

    run = reconstruct(lambda: iter(frames), len(frames), imu, calibration, Settings(), refine=False)
    assert len(states) == len(run.live.t_ns) > 40
    np.testing.assert_allclose([state.T_world_imu for state in states], run.live.T_world_imu, atol=2e-3)
    np.testing.assert_allclose(odometry.trajectory().pose(states[-1].t_ns), states[-1].T_world_imu, atol=2e-3)
    assert len(odometry.landmarks()) > 50
    assert odometry.take_warnings() == []


@pytest.mark.parametrize(
    ("push", "message"),
    [
        (lambda odometry: odometry.add_image(0, np.zeros((24, 32), np.uint8)), r"\(24, 32\).*\(48, 64\)"),
        (lambda odometry: odometry.add_image(0, np.zeros((48, 64))), "float64"),
        (lambda odometry: odometry.add_image(1.5, np.zeros((48, 64, 3), np.uint8)), "whole nanoseconds"),
        (lambda odometry: odometry.add_imu([1, 2], np.zeros(3), np.zeros(3)), "2 stamps"),
    ],
)
def test_misshapen_data_is_named(push, message):
    with pytest.raises(InputError, match=message):
        push(Odometry(Calibration(Camera("radtan", 64, 48, 50.0, 50.0, 32.0, 24.0))))
