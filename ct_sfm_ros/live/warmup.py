"""Compiling the kernels before any data arrives."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros import jit
from ct_sfm_ros.bundle.priors import Belief
from ct_sfm_ros.frontend.gyro import GyroPath
from ct_sfm_ros.geometry import epipolar
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.live.dead_reckoning import _integrate, propagate
from ct_sfm_ros.live.start.first_bundle import start_at_rest
from ct_sfm_ros.sensors import GRAVITY_M_S2, Calibration, ImuSamples, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver.reprojection import add_reprojections


def is_compiled() -> bool:
    """Tell whether `compile_kernels` will only have to read the cache."""
    return jit.is_cached(add_reprojections) and jit.is_cached(_integrate)


def compile_kernels() -> None:
    """Estimate half a second of rest, which calls every kernel of the estimator and the checks."""
    camera = Camera("radtan", 64, 48, 50.0, 50.0, 32.0, 24.0)
    t_ns = 5_000_000 * np.arange(101, dtype=np.int64)
    imu = ImuSamples(t_ns, np.zeros((101, 3)), np.tile([0.0, 0.0, GRAVITY_M_S2], (101, 1)))
    frame = Tracks(0, np.arange(3, dtype=np.uint32), camera.project(np.eye(3) + 2.0))
    belief = Belief(Calibration(camera, np.eye(4), 0.0, 0.0), {})
    bundle = start_at_rest([frame, replace(frame, stamp_ns=int(t_ns[-1]))], imu, belief, Settings(), (0, int(t_ns[-1])))
    propagate(bundle.state_at(0), imu, int(t_ns[-1]))
    GyroPath(imu).rotation(t_ns)
    epipolar.linearise(np.eye(3)[None], np.eye(3)[None], np.eye(3)[:1])
