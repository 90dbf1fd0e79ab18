"""The rigs that simulations use."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.files.problems import problem_noise
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.sensors import Calibration, ImuNoise


def paper_rig() -> Calibration:
    """A 1080p pinhole camera with a GoPro's readout, in the frame and on the clock of a 300 Hz IMU."""
    camera = Camera("radtan", 1920, 1080, 868.0, 868.0, 960.0, 540.0)
    return Calibration(camera, np.eye(4), time_offset_s=0.0, readout_s=0.0317, noise=problem_noise(300.0))


def action_rig() -> Calibration:
    """A 640x360 fisheye with a consumer IMU. Nothing in it is zero or aligned, so no wrong sign can hide."""
    camera = Camera("equidistant", 640, 360, 330.0, 331.0, 322.5, 177.0, (0.04, 0.02, -0.01, 0.002))
    T_cam_imu = rotations.rigid(rotations.exp(np.array([1.25, -1.15, 1.2])), np.array([0.03, -0.02, -0.05]))
    noise = ImuNoise(gyro_density=2e-4, gyro_walk=2e-5, accel_density=3e-3, accel_walk=5e-4)
    return Calibration(camera, T_cam_imu, time_offset_s=0.008, readout_s=0.028, noise=noise)


def beside_first(first: Calibration, place_m: tuple[float, float, float], turn_deg: float = 0.0) -> Calibration:
    """Return a camera like the first, at a place in its frame and turned about its y axis."""
    T_first_own = rotations.rigid(rotations.exp(np.radians([0.0, turn_deg, 0.0])), np.array(place_m))
    return replace(first, T_cam_imu=rotations.invert(T_first_own) @ np.asarray(first.T_cam_imu), more_cameras=())
