"""A wrong lens, lever arm or gyro on a real recording."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from ct_sfm_ros import Calibration
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import Frame
from ct_sfm_ros.verdict.grade import is_trusted


def with_rig(take, **changes):
    return replace(take, calibration=replace(take.calibration, **changes))


def no_distortion(take):
    return with_rig(take, camera=replace(take.calibration.camera, distortion=()))


def rectified_twice(take):
    camera = take.calibration.camera
    pixels = np.stack(np.meshgrid(np.arange(camera.width), np.arange(camera.height)), axis=2).reshape(-1, 2)
    source_px = camera.project(replace(camera, distortion=()).unproject(pixels)).astype(np.float32)
    source_px = source_px.reshape(camera.height, camera.width, 2)
    frames = [Frame(frame.stamp_ns, cv2.remap(frame.gray, source_px, None, cv2.INTER_LINEAR)) for frame in take.frames]
    return replace(take, frames=frames)


def lever_arm(take):
    return with_rig(take, T_cam_imu=rotations.rigid(np.eye(3), (0.0, 0.0, -0.3)) @ take.calibration.T_cam_imu)


def gyro_scale(take):
    return take.with_imu(gyro_rad_s=0.92 * take.imu.gyro_rad_s)


def no_calibration(take):
    return replace(take, calibration=Calibration(take.calibration.camera, has_lens=False))


@pytest.mark.parametrize(
    ("fault", "causes"),
    [
        (no_distortion, ["lens"]),
        (rectified_twice, ["lens"]),
        (lever_arm, ["lever arm"]),
        (gyro_scale, ["gyro"]),
        (no_calibration, []),
    ],
)
def test_a_wrong_number_is_repaired_and_named(drone, clean_drone, fault, causes):
    outcome = fault(drone).run()
    assert outcome.score.ate_m < 2 * clean_drone.score.ate_m + 0.02 and outcome.has_pose.mean() > 0.9
    assert outcome.found.warnings == [outcome.warning(cause) for cause in causes]
    assert is_trusted(outcome.found)
