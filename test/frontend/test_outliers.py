import numpy as np
import pytest
from support.corridor import CAMERA, HEIGHT, RIG, WIDTH, Walk

from ct_sfm_ros.frontend.camera_gyro import CameraGyro
from ct_sfm_ros.frontend.outliers import MotionCheck

FROM_PX = np.random.default_rng(0).uniform((20, 20), (WIDTH - 20, HEIGHT - 20), (150, 2))
DEPTH_M = np.where(FROM_PX[:, 1] > 0.75 * HEIGHT, 2.0, 20.0)


def seen_after(travel_m):
    noise_px = np.random.default_rng(1).normal(0, 0.05, FROM_PX.shape)
    return CAMERA.project(CAMERA.unproject(FROM_PX) * DEPTH_M[:, None] - travel_m) + noise_px


def outliers(to_px):
    gyro = CameraGyro(RIG)
    gyro.add(Walk(swing_rad=0.0).imu())
    gyro.forget_before(0)
    check = MotionCheck(CAMERA, gyro, lens_is_known=True)
    return np.flatnonzero(check.outliers(0, FROM_PX, 100_000_000, to_px, np.ones(len(to_px), bool)))


@pytest.mark.parametrize("speed_m_s", [0.0, 0.05, 0.12, 0.3, 3.0])
@pytest.mark.parametrize("direction", [(1, 0, 0), (0, 0, 1)])
def test_near_ground_under_a_distant_scene_is_kept_at_any_speed(speed_m_s, direction):
    assert len(outliers(seen_after(0.1 * speed_m_s * np.array(direction)))) == 0


def test_features_off_their_epipolar_lines_or_on_the_wrong_half_are_rejected():
    to_px = seen_after(np.array([0.2, 0.0, 0.0]))
    to_px[:10, 1] += 2.5
    to_px[10:15, 0] = FROM_PX[10:15, 0] + 15.0
    assert outliers(to_px).tolist() == list(range(15))
