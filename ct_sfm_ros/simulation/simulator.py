"""Feature tracks and IMU samples of a rig that follows a motion, with the truth behind them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.results import Poses
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.simulation import shutter
from ct_sfm_ros.simulation.motions import Motion

FIRST_FRAME_S = 0.05  # the IMU starts this long before the first frame
LAST_FRAME_S = 0.1  # and stops at least this long after the last
_CHUNK_S = 1.0
_TRUTH_STEP_NS = 5_000_000
_DIFFERENCE_STEP_S = 1e-3  # five-point differences are then good to 1e-6, even half an hour from the origin
_FIRST_DERIVATIVE = np.array([1.0, -8.0, 0.0, 8.0, -1.0]) / (12 * _DIFFERENCE_STEP_S)
_SECOND_DERIVATIVE = np.array([-1.0, 16.0, -30.0, 16.0, -1.0]) / (12 * _DIFFERENCE_STEP_S**2)


@dataclass(frozen=True)
class Simulation:
    """One seeded recording. Nothing is computed until it is asked for; `chunks` streams it in bounded memory.

    The IMU's noise and the walk of its biases follow `calibration.noise`.
    """

    motion: Motion
    calibration: Calibration  # complete: the true rig
    seed: int = 0
    exact: bool = False  # no noise and no walk of the biases
    start_ns: int = 0  # the motion's time 0, on the IMU's clock
    imu_rate_hz: float = 300.0
    gyro_bias_rad_s: tuple[float, float, float] = (0.0, 0.0, 0.0)  # at the start
    accel_bias_m_s2: tuple[float, float, float] = (0.0, 0.0, 0.0)
    frame_rate_hz: float = 30.0
    pixel_sigma_px: float = 0.5
    features: int = 150  # in each frame; a track that ends is replaced under a fresh id
    lifetime_s: float = 4.0  # mean life of a track that stays in view
    range_m: tuple[float, float] = (3.0, 25.0)  # of a landmark when first seen
    picture: Motion | None = None  # what a stabiliser makes of `motion`

    def __post_init__(self) -> None:
        if not self.calibration.is_complete:
            raise ValueError("a simulation needs the true T_cam_imu, time offset and readout")

    @cached_property
    def tracks(self) -> list[Tracks]:
        """Every frame's features."""
        return [frame for frames in self._track_chunks() for frame in frames]

    @cached_property
    def imu(self) -> ImuSamples:
        return ImuSamples.concatenate(list(self._imu_chunks()))

    @cached_property
    def landmarks_m(self) -> Array:
        """The true position (n, 3) of every track's landmark; the row is the track's id."""
        return np.concatenate([born for frames in self._frame_chunks() for _, born in frames])

    @cached_property
    def truth(self) -> Poses:
        """The IMU's true poses at 200 Hz."""
        t_ns = self.start_ns + np.arange(0, round(self.motion.duration_s * 1e9) + 1, _TRUTH_STEP_NS)
        return Poses(t_ns, self.pose(t_ns))

    @cached_property
    def frame_stamps_ns(self) -> Array:
        """On the camera's clock."""
        count = math.floor((self.motion.duration_s - FIRST_FRAME_S - LAST_FRAME_S) * self.frame_rate_hz) + 1
        since_start_ns = np.round((FIRST_FRAME_S + np.arange(count) / self.frame_rate_hz) * 1e9).astype(np.int64)
        return since_start_ns + (2 * self.start_ns - self.calibration.first_row_ns(self.start_ns))

    def chunks(self) -> Iterator[tuple[list[Tracks], ImuSamples]]:
        """Yield `tracks` and `imu` a second at a time, keeping neither."""
        return zip(self._track_chunks(), self._imu_chunks(), strict=True)

    def pose(self, t_ns: Array) -> Array:
        """Return the true T_world_imu (n, 4, 4) at times of the IMU's clock."""
        return self._T_world_imu(self._seconds(t_ns))

    def velocity(self, t_ns: Array) -> Array:
        """Return the IMU's true velocity (n, 3) in the world."""
        return np.einsum("k,nki->ni", _FIRST_DERIVATIVE, self._stencil(t_ns)[:, :, :3, 3])

    def ideal_imu(self, t_ns: Array) -> ImuSamples:
        """Return what an IMU with no error at all would read."""
        poses = self._stencil(t_ns)
        R_world_imu = poses[:, 2, :3, :3]
        spin = R_world_imu.transpose(0, 2, 1) @ np.einsum("k,nkij->nij", _FIRST_DERIVATIVE, poses[:, :, :3, :3])
        force_world = np.einsum("k,nki->ni", _SECOND_DERIVATIVE, poses[:, :, :3, 3] - poses[:, 2:3, :3, 3])
        force_world[:, 2] += self.calibration.gravity_m_s2
        gyro = np.column_stack([spin[:, 2, 1], spin[:, 0, 2], spin[:, 1, 0]])
        return ImuSamples(t_ns, gyro, np.einsum("nji,nj->ni", R_world_imu, force_world))

    def first_rows_s(self, stamps_ns: Array) -> Array:
        """Return the motion's time at the first row of each of these frames."""
        return self._seconds(np.array([self.calibration.first_row_ns(stamp) for stamp in stamps_ns.tolist()], np.int64))

    def _seconds(self, t_ns: Array) -> Array:
        return (np.atleast_1d(t_ns) - self.start_ns) * 1e-9

    def _T_world_imu(self, t_s: Array) -> Array:
        return self.motion.T_world_cam(t_s) @ np.asarray(self.calibration.T_cam_imu)

    def _stencil(self, t_ns: Array) -> Array:
        t_s = self._seconds(t_ns)[:, None] + _DIFFERENCE_STEP_S * np.arange(-2, 3)
        return self._T_world_imu(t_s.ravel()).reshape(-1, 5, 4, 4)

    def _chunk_edges_s(self) -> list[tuple[float, float]]:
        starts_s = np.arange(0.0, self.motion.duration_s, _CHUNK_S).tolist()
        return [(start_s, min(start_s + _CHUNK_S, self.motion.duration_s)) for start_s in starts_s]

    def _imu_chunks(self) -> Iterator[ImuSamples]:
        rng, noise, rate_hz = np.random.default_rng([self.seed, 1]), self.calibration.noise, self.imu_rate_hz
        sigma = np.repeat([noise.gyro_density, noise.accel_density], 3) * math.sqrt(rate_hz) * (not self.exact)
        walk = np.repeat([noise.gyro_walk, noise.accel_walk], 3) / math.sqrt(rate_hz) * (not self.exact)
        bias = np.array([*self.gyro_bias_rad_s, *self.accel_bias_m_s2])
        for start_s, end_s in self._chunk_edges_s():
            ticks = np.arange(math.ceil(start_s * rate_hz), math.ceil(end_s * rate_hz))
            ideal = self.ideal_imu(self.start_ns + np.round(ticks / rate_hz * 1e9).astype(np.int64))
            steps = walk * rng.standard_normal((len(ticks), 6))
            error = bias + np.cumsum(steps, axis=0) + sigma * rng.standard_normal((len(ticks), 6))
            bias = bias + steps.sum(axis=0)
            accel = self.calibration.accel_scale * ideal.accel_m_s2 + error[:, 3:]
            yield ImuSamples(ideal.t_ns, ideal.gyro_rad_s + error[:, :3], accel)

    def _track_chunks(self) -> Iterator[list[Tracks]]:
        return ([tracks for tracks, _ in frames] for frames in self._frame_chunks())

    def _frame_chunks(self) -> Iterator[list[tuple[Tracks, Array]]]:
        features, stamps_ns = _Features(self), self.frame_stamps_ns
        times_s = self.first_rows_s(stamps_ns)
        for edges_s in self._chunk_edges_s():
            rows = slice(*times_s.searchsorted(edges_s))
            sweeps = shutter.sweeps(self.picture or self.motion, times_s[rows], self.calibration.readout_s or 0.0)
            yield [features.step(*frame) for frame in zip(stamps_ns[rows].tolist(), sweeps, strict=True)]


def simulate(motion: Motion, calibration: Calibration, seed: int = 0, **options: Any) -> Simulation:
    """Return a simulation; `options` are the other fields of `Simulation`."""
    return Simulation(motion, calibration, seed, **options)


class _Features:
    """The landmarks in view, as an ideal tracker would keep them."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._rng = np.random.default_rng([simulation.seed, 2])
        self._points_m = np.empty((0, 3))
        self._ids = np.empty(0, np.uint32)
        self._next_id = 0

    def step(self, stamp_ns: int, sweep: Array) -> tuple[Tracks, Array]:
        """Return the next frame's tracks, and the landmarks that it is the first to see."""
        simulation, camera, rng = self._simulation, self._simulation.calibration.camera, self._rng
        uv_px = shutter.observe(camera, sweep, self._points_m)
        survival = math.exp(-1.0 / (simulation.lifetime_s * simulation.frame_rate_hz))
        kept = np.isfinite(uv_px[:, 0]) & (rng.random(len(uv_px)) < survival)

        wanted = simulation.features - int(kept.sum())
        new_px = rng.uniform(0.0, (camera.width - 1.0, camera.height - 1.0), (wanted, 2))
        near, far = np.log(simulation.range_m)
        born_m = shutter.place(camera, sweep, new_px, np.exp(rng.uniform(near, far, wanted)))
        has_bearing = np.isfinite(born_m[:, 0])
        new_px, born_m = new_px[has_bearing], born_m[has_bearing]

        self._points_m = np.concatenate([self._points_m[kept], born_m])
        self._ids = np.concatenate([self._ids[kept], self._next_id + np.arange(len(born_m), dtype=np.uint32)])
        self._next_id += len(born_m)
        uv_px = np.concatenate([uv_px[kept], new_px])
        uv_px += simulation.pixel_sigma_px * (not simulation.exact) * rng.standard_normal(uv_px.shape)
        return Tracks(stamp_ns, self._ids, uv_px.astype(np.float32)), born_m
