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


def test_a_calibration_that_is_found_reaches_the_tracker_however_the_streams_are_interleaved():
    clip = courtyard_clip(4.0)
    frames, imu = list(clip.frames()), clip.simulation.imu
    given = Calibration(clip.simulation.calibration.camera, clip.simulation.calibration.T_cam_imu)
    runs = []
    for lead_ns in (10**10, -(10**8)):
        odometry, states, sent_ns = Odometry(given), [], int(imu.t_ns[0])
        for frame in frames:
            part = imu.between(sent_ns, sent_ns := max(sent_ns, frame.stamp_ns + lead_ns))
            states += odometry.add_imu(part.t_ns, part.gyro_rad_s, part.accel_m_s2)
            states += odometry.add_image(frame.stamp_ns, frame.gray)
        runs.append([state.T_world_imu for state in states])
        assert odometry._trackers[0].imu_needed_until_ns(0) is not None  # it now tracks with the gyro
    assert len(runs[1]) > 10
    np.testing.assert_allclose(runs[0][: len(runs[1])], runs[1], atol=1e-6)


def test_wheels_give_a_pose_from_black_images_and_need_the_base():
    camera = Camera("radtan", 160, 120, 120.0, 120.0, 80.0, 60.0)
    with pytest.raises(InputError, match="T_base_imu"):
        Odometry(Calibration(camera)).add_wheels(0, 0.5, 0.0)
    odometry, t_ns, states = Odometry(Calibration(camera, T_base_imu=np.eye(4))), np.arange(0, 3 * 10**9, 5 * 10**6), []
    odometry.add_imu(t_ns, np.zeros((len(t_ns), 3)), np.tile((0.0, 0.0, 9.81), (len(t_ns), 1)))
    odometry.add_wheels(t_ns[::4], np.full(len(t_ns) // 4, 0.5), np.zeros(len(t_ns) // 4))
    for stamp_ns in t_ns[:-40:20].tolist():
        states += odometry.add_image(stamp_ns, np.zeros((120, 160), np.uint8))
    travel_m = np.linalg.norm(states[-1].T_world_imu[:3, 3] - states[0].T_world_imu[:3, 3])
    assert states[0].t_ns < 1e9 and travel_m == pytest.approx(0.5e-9 * (states[-1].t_ns - states[0].t_ns), rel=0.02)
