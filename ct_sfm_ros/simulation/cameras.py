"""The further cameras of a simulated rig, and a depth camera."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.frontend.looks import SIDE
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import DepthFilm, DepthFrame, Tracks
from ct_sfm_ros.simulation import shutter
from ct_sfm_ros.simulation.motions import Motion
from ct_sfm_ros.simulation.simulator import Simulation
from ct_sfm_ros.solver import rig

_FIRST_SHARED_ID = 10**7
_LOOK_FRAMES, _TEXTURES = 9, 4096
_DEPTH_FRAMES, _SPOT_PX = 3, 5


def rig_tracks(simulation: Simulation, rates_hz: Sequence[float] = ()) -> list[list[Tracks]]:
    """Return every camera's frames on its own clock. `rates_hz` are the further ones', if they differ from the first's.

    Each follows points of its own, and every other one of the first camera's that it has in view.
    """
    noise = np.random.default_rng([simulation.seed, 4]).integers(0, 256, (_TEXTURES * SIDE, SIDE), np.uint8)
    textures = cv2.GaussianBlur(noise, (0, 0), 1.0).reshape(-1, SIDE, SIDE)
    films = [simulation.tracks]
    for k in range(1, len(simulation.calibration.cameras)):
        films.append(list(_further(simulation, k, rates_hz[k - 1] if rates_hz else simulation.frame_rate_hz)))

    def with_looks(frame: Tracks, k: int) -> Tracks:
        point = np.where(frame.ids < _FIRST_SHARED_ID, frame.ids + 1009 * k, frame.ids - _FIRST_SHARED_ID)
        return replace(frame, looks=textures[point % _TEXTURES])

    return [[f if n % _LOOK_FRAMES else with_looks(f, k) for n, f in enumerate(film)] for k, film in enumerate(films)]


def depth_film(simulation: Simulation, unit: float = 1.0) -> DepthFilm:
    """Return a depth camera that is aligned with the first, and reads only round its features."""
    first = simulation.calibration.cameras[0]

    def frames() -> Iterator[DepthFrame]:
        for frame in simulation.tracks[::_DEPTH_FRAMES]:
            T_world_cam = simulation.pose(rig.row_times_ns(first, frame.stamp_ns, frame.uv_px[:, 1])) @ rig.mount_of(
                first
            )
            depths_m = ((simulation.landmarks_m[frame.ids] - T_world_cam[:, :3, 3]) * T_world_cam[:, :3, 2]).sum(axis=1)
            z_m = np.zeros((first.camera.height, first.camera.width), np.float32)
            for (u, v), depth_m in zip(np.rint(frame.uv_px).astype(int).tolist(), depths_m.tolist(), strict=True):
                cv2.circle(z_m, (u, v), _SPOT_PX, (unit * depth_m,), -1)
            yield DepthFrame(frame.stamp_ns, z_m)

    return DepthFilm(frames, len(simulation.tracks[::_DEPTH_FRAMES]), first)


def _further(simulation: Simulation, k: int, rate_hz: float) -> Iterator[Tracks]:
    first, own = simulation.calibration, simulation.calibration.cameras[k]
    T_first_own = rotations.invert(rig.mount_of(first)) @ rig.mount_of(own)

    def T_world_cam(t_s: Array) -> Array:
        return simulation.motion.T_world_cam(t_s) @ T_first_own

    motion, seed = Motion(simulation.motion.duration_s, T_world_cam), simulation.seed + 1000 * k
    alone = replace(simulation, motion=motion, calibration=own, seed=seed, frame_rate_hz=rate_hz)
    times_s, first_s = (each.first_rows_s(each.frame_stamps_ns) for each in (alone, simulation))
    rng, sigma_px = np.random.default_rng([seed, 5]), simulation.pixel_sigma_px * (not simulation.exact)
    for frame, t_s, sweep in zip(
        alone.tracks, times_s, shutter.sweeps(motion, times_s, own.readout_s or 0.0), strict=True
    ):
        theirs = simulation.tracks[int(np.abs(first_s - t_s).argmin())].ids
        theirs = theirs[theirs % 2 == 0]
        uv_px = shutter.observe(own.camera, sweep, simulation.landmarks_m[theirs])
        is_seen = np.isfinite(uv_px[:, 0])
        uv_px = (uv_px + sigma_px * rng.standard_normal(uv_px.shape))[is_seen].astype(np.float32)
        ids = np.concatenate([frame.ids, theirs[is_seen] + np.uint32(_FIRST_SHARED_ID)])
        yield Tracks(frame.stamp_ns, ids, np.concatenate([frame.uv_px, uv_px]))
