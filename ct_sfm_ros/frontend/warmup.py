"""Compiling the front end's kernels before any data arrives."""

import numpy as np

from ct_sfm_ros import jit
from ct_sfm_ros.frontend.epipolar import _refine
from ct_sfm_ros.frontend.imu.lowpass import _filter
from ct_sfm_ros.frontend.resampler import resample
from ct_sfm_ros.frontend.tracker import Tracker
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.sensors import Calibration, Frame, ImuSamples
from ct_sfm_ros.settings.frontend import ResamplerSettings, TrackerSettings


def is_compiled() -> bool:
    """Tell whether `compile_kernels` will only have to read the cache."""
    return jit.is_cached(_filter) and jit.is_cached(_refine)


def compile_resampler() -> ImuSamples:
    """Resample a fifth of a second of rest."""
    t_ns = 1_000_000 * np.arange(200, dtype=np.int64)
    return resample(ImuSamples(t_ns, np.zeros((200, 3)), np.zeros((200, 3))), ResamplerSettings())[0]


def compile_kernels() -> None:
    """Track a still image for two frames, which calls every kernel."""
    gray = np.random.default_rng(0).integers(0, 256, (30, 40), np.uint8).repeat(4, axis=0).repeat(4, axis=1)
    camera = Camera("radtan", 160, 120, 100.0, 100.0, 80.0, 60.0)
    tracker = Tracker(TrackerSettings(features=30), Calibration(camera, np.eye(4), 0.0, 0.0))
    tracker.add_imu(compile_resampler())
    for stamp_ns in (0, 100_000_000):
        tracker.track(Frame(stamp_ns, gray))
