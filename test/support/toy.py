"""A small random problem, in which every parameter matters."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.solver import rig
from ct_sfm_ros.solver.parameters import Parameters
from ct_sfm_ros.solver.problem import Held, ImageModel, Observations, Problem, WeightedImu
from ct_sfm_ros.spline.knots import Knots
from ct_sfm_ros.spline.spline import Spline

START_NS = 1_700_000_000_000_000_000
CAMERAS = {
    "radtan": Camera("radtan", 640, 480, 420.0, 410.0, 325.0, 236.0, (-0.25, 0.07, 2e-3, -1e-3, 0.01)),
    "equidistant": Camera("equidistant", 640, 480, 320.0, 310.0, 325.0, 236.0, (0.05, 0.03, -0.02, 0.004)),
    "atan": Camera("atan", 640, 480, 320.0, 310.0, 325.0, 236.0, (0.003, -0.002, 0.89)),
    "rational": Camera("rational", 640, 480, 420.0, 410.0, 325.0, 236.0, (0.5, -2.8, 2e-3, -1e-3, 1.6, 0.4, -2.6, 1.5)),
    "modified_radtan": Camera(
        "modified_radtan", 640, 480, 420.0, 410.0, 325.0, 236.0, (-0.25, 0.07, 0.01, -0.02, 0.01)
    ),
    "unified": Camera("unified", 640, 480, 820.0, 810.0, 325.0, 236.0, (-0.1, 0.3, 2e-3, -1e-3, 1.6)),
    "extended_unified": Camera("extended_unified", 640, 480, 260.0, 255.0, 325.0, 236.0, (0.63, 1.05)),
    "double_sphere": Camera("double_sphere", 640, 480, 220.0, 215.0, 325.0, 236.0, (-0.17, 0.59)),
    "stretched": Camera(
        "stretched", 640, 480, 300.0, 340.0, 320.0, 236.0, (0.05, 0.02, 0.2, -0.1, 0.1, 0.02, -0.03, 0.04)
    ),
}


def random_spline(kind, seconds=1.0, seed=0, turn_rad=0.08):
    rng = np.random.default_rng(seed)
    spline = Spline.at_identity(kind, START_NS, START_NS + round(seconds * 1e9), 0.11, 0.17)
    R = rotations.exp(turn_rad * rng.normal(size=(len(spline.rotation), 3))) @ rotations.exp([1.0, -0.5, 0.3])
    return spline.with_points(R, np.array([3.0, -2.0, 1.0]) + 0.1 * rng.normal(size=(len(spline.position), 3)))


def further_camera(first, k):
    apart = rotations.rigid(rotations.exp([0.05, -0.1 * k, 0.2]), np.array([0.2 * k, 0.01, -0.03]))
    lens = CAMERAS["radtan"].resized(600, 400 + 20 * k)
    return Calibration(lens, apart @ first.T_cam_imu, 0.02 * k, -0.02, clock_drift=-2e-5, drift_origin_ns=START_NS)


def toy_problem(
    kind="split", projection="static", model="equidistant", seconds=1.0, landmarks=12, seed=0, noise=1.0, cameras=1
):
    """Further cameras have another lens, mounting and clock, and take each view by chance."""
    rng = np.random.default_rng(seed)
    spline = random_spline(kind, seconds, seed)
    T_cam_imu = rotations.rigid(rotations.exp([0.3, -1.0, 0.5]), np.array([0.05, -0.02, 0.1]))
    calibration = Calibration(CAMERAS[model], T_cam_imu, 0.01, 0.03, clock_drift=1e-5, drift_origin_ns=START_NS)
    calibration = replace(calibration, accel_scale=1.03, gyro_gain=(0.9, 1.05, 1.1), accel_gain=(1.04, 1.0, 0.95))
    more = [further_camera(calibration, k) for k in range(1, cameras)]
    calibration = replace(calibration, more_cameras=tuple(more))
    biases = Knots(START_NS, 400_000_000, 0.01 * noise * rng.normal(size=(int(seconds / 0.4) + 1, 6)))

    t_ns = START_NS + np.arange(0, round(seconds * 1e9), 12_000_000)
    now = spline.at(t_ns)
    force = rotations.rotate(now.R_world_imu.swapaxes(1, 2), now.acceleration_world_m_s2 + np.array([0, 0, 9.81]))
    values = np.hstack([now.angular_rate_imu_rad_s, 1.03 * force]) * calibration.imu_gains
    values += 0.02 * noise * rng.normal(size=(len(t_ns), 6))
    imu = WeightedImu(t_ns, values, rng.uniform(20, 60, values.shape))

    starts_s = np.sort(rng.uniform(0.0, seconds - 0.5, landmarks)).round(3)  # so that a drift gives whole nanoseconds
    stamps = START_NS + np.rint((starts_s[:, None] + [0.0, 0.07, 0.25, 0.42]) * 1e9).astype(np.int64)
    uv = np.repeat(rng.uniform([200, 150], [440, 330], (landmarks, 1, 2)), 4, axis=1)
    rho = rng.uniform(0.1, 0.5, landmarks)
    camera = np.random.default_rng(seed + 1).integers(cameras, size=stamps.shape)
    for _ in range(8):
        origins, directions = rig.rays(spline, calibration, stamps[:, 0], uv[:, 0], camera[:, 0])
        points = origins + directions / rho[:, None]
        for k, own in enumerate((calibration, *more)):
            T = spline.at(rig.row_times_ns(own, stamps, uv[..., 1])).T_world_imu @ rig.mount_of(own)
            in_camera = rotations.rotate(T[..., :3, :3].swapaxes(-1, -2), points[:, None] - T[..., :3, 3])
            uv[camera == k] = own.camera.project(in_camera[camera == k])
    uv += 0.5 * noise * rng.normal(size=uv.shape)
    problem = Problem(
        imu,
        Observations(4 * np.arange(landmarks + 1), stamps.ravel(), uv.reshape(-1, 2), camera.ravel()),
        ImageModel(projection, 0.5, 1.5, 0.4),
        Held(rig=np.zeros(rig.Rig(calibration).size, bool)),
        walk_information=np.full((len(biases) - 1, 6), 1e4),
        rest_information=np.full((2, 1), 30.0),
        depth_prior=np.column_stack([rho + 0.01 * noise, np.full(landmarks, 50.0)]),
    )
    return problem, Parameters(
        spline, biases, calibration, np.column_stack([rho, 0.1 * noise * rng.normal(size=(landmarks, 2))])
    )
