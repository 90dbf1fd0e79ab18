"""Seeded camera motions. They are closed-form functions of time, and owe nothing to the estimator's splines."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations

Spans = Sequence[tuple[float, float]]  # (from, to) in seconds

RAMP_S = 0.8  # a walk takes this long to enter or leave one of its spans


@dataclass(frozen=True)
class Motion:
    """A camera's path through a world with z up. It is smooth, and defined outside its duration too."""

    duration_s: float
    T_world_cam: Callable[[Array], Array]  # seconds (n,) to poses (n, 4, 4)


@dataclass(frozen=True)
class _Waves:
    """A sum of sines on each of three axes."""

    amplitude: Array  # (3, k)
    rate_rad_s: Array
    phase: Array

    @staticmethod
    def draw(rng: np.random.Generator, *bands: tuple[float, float, Sequence[float]]) -> "_Waves":
        """Draw three sines an axis from each band, given as (lowest Hz, highest Hz, RMS on each axis)."""
        amplitude = np.hstack([np.outer(rms, np.ones(3)) * math.sqrt(2 / 3) for _, _, rms in bands])
        f_hz = np.hstack([rng.uniform(low_hz, high_hz, (3, 3)) for low_hz, high_hz, _ in bands])
        return _Waves(amplitude, 2 * np.pi * f_hz, rng.uniform(0, 2 * np.pi, f_hz.shape))

    def __call__(self, t_s: Array) -> Array:
        return np.sum(self.amplitude * np.sin(self.rate_rad_s * t_s[:, None, None] + self.phase), axis=2)

    def derivative(self) -> "_Waves":
        return _Waves(self.amplitude * self.rate_rad_s, self.rate_rad_s, self.phase + np.pi / 2)


def free(seed: int, seconds: float = 5.0) -> Motion:
    """The paper's Free motion: a hand-held camera that turns independently of its path."""
    rng = np.random.default_rng(seed)
    path = _Waves.draw(rng, (0.05, 0.3, (0.7, 0.7, 0.2)), (0.3, 0.7, (0.07, 0.07, 0.04)), (1.5, 2.5, (0.009,) * 3))
    turns = _Waves.draw(rng, (0.03, 0.25, (0.35, 0.12, 0.1)), (0.3, 1.2, (0.02,) * 3), (1.2, 3.0, (0.007,) * 3))
    heading = np.array([rng.uniform(-np.pi, np.pi), 0.0, 0.0])
    return Motion(seconds, lambda t_s: _poses(heading + turns(t_s), path(t_s)))


def forward(seed: int, seconds: float = 5.0) -> Motion:
    """The paper's Forward motion: a dash camera."""
    return car(seed, seconds)


def sideways(seed: int, seconds: float = 5.0) -> Motion:
    """The paper's Sideways motion: a camera that looks out of a car's left or right side."""
    return car(seed, seconds, look_deg=90.0 if seed % 2 else -90.0)


def car(seed: int, seconds: float, *, look_deg: float = 0.0, flat: bool = False) -> Motion:
    """A car at 1 to 6 m/s that points along its path. On a `flat` road it turns about the vertical only."""
    rng = np.random.default_rng(seed)
    cruise_m_s = np.array([rng.uniform(1.0, 6.0), 0.0, 0.0])
    bumps = 0.0 if flat else rng.uniform(0.5, 1.0)
    bump_hz = rng.uniform(1.5, 5.0)
    # Along the road the waves change the speed by less than 80 %, so the car never stops or reverses.
    road = _Waves.draw(
        rng,
        (0.04, 0.16, cruise_m_s[0] * np.array([0.25, 0.5, 0.04 * bumps])),
        (0.2, 0.4, cruise_m_s[0] * np.array([0.02, 0.02, 0.004 * bumps])),
    )
    heave = _Waves.draw(rng, (0.5 * bump_hz, bump_hz, (0.0, 0.0, 0.02 * bumps / bump_hz)))
    rocking = _Waves.draw(rng, (0.5 * bump_hz, bump_hz, (0.0, 0.006 * bumps, 0.009 * bumps)))
    road_rate, look = road.derivative(), rotations.exp(np.radians([0.0, -look_deg, 0.0]))

    def T_world_cam(t_s: Array) -> Array:
        vx, vy, vz = (cruise_m_s + road_rate(t_s)).T
        angles = np.column_stack([np.arctan2(vy, vx), -np.arctan2(vz, np.hypot(vx, vy)), np.zeros(len(t_s))])
        poses = _poses(angles + rocking(t_s), np.outer(t_s, cruise_m_s) + road(t_s) + heave(t_s))
        poses[:, :3, :3] = poses[:, :3, :3] @ look
        return poses

    return Motion(seconds, T_world_cam)


def walk(seed: int, seconds: float, *, rests: Spans = (), steady: Spans = (), pivots: Spans = ()) -> Motion:
    """A hand-held walk at about 1 m/s, of any length.

    The camera is exactly still during `rests`, moves at constant velocity without turning during `steady`, and only
    turns about its own centre during `pivots`. Spans must be `RAMP_S` apart.
    """
    spans = sorted((*rests, *steady, *pivots))
    if any(end <= start for start, end in spans) or any(b[0] - a[1] < RAMP_S - 1e-9 for a, b in pairwise(spans)):
        raise ValueError(f"the spans {spans} must each run forwards, and be {RAMP_S} s apart")
    rng = np.random.default_rng(seed)
    sway, turns = _hand_held(rng)
    wander = _Waves.draw(rng, (0.03, 0.15, (0.4, 0.8, 0.1)))
    cruise_m_s, heading = np.array([0.9, 0.0, 0.0]), np.array([rng.uniform(0.4, 0.9), 0.0, 0.0])

    def T_world_cam(t_s: Array) -> Array:
        sway_s = _paused(t_s, spans)
        position = np.outer(_paused(t_s, (*rests, *pivots)), cruise_m_s) + wander(sway_s) + sway(sway_s)
        return _poses(heading + turns(_paused(t_s, (*rests, *steady))), position)

    return Motion(seconds, T_world_cam)


def orbit(seed: int, seconds: float, radius_m: float = 3.8) -> Motion:
    """A hand-held walk around the origin at eye height, looking inwards and a little ahead."""
    sway, turns = _hand_held(np.random.default_rng(seed))

    def T_world_cam(t_s: Array) -> Array:
        bearing, ones = 1.15 * t_s / radius_m, np.ones(len(t_s))
        position = np.column_stack([radius_m * np.cos(bearing), radius_m * np.sin(bearing), 1.6 * ones])
        angles = np.column_stack([bearing + 0.88 * np.pi, 0.1 * ones, 0.0 * ones])
        return _poses(angles + turns(t_s) * (0.7, 0.6, 0.6), position + sway(t_s))

    return Motion(seconds, T_world_cam)


def shaken(motion: Motion, seed: int) -> Motion:
    """The same motion under a motor's vibration of up to 2 m/s^2 and 0.05 rad/s, between 25 and 60 Hz."""
    rng = np.random.default_rng([seed, 6])
    strength, rate_rad_s = rng.random(), 2 * np.pi * 40.0
    shift = _Waves.draw(rng, (25.0, 60.0, (2.0 * strength / rate_rad_s**2,) * 3))
    turn = _Waves.draw(rng, (25.0, 60.0, (0.05 * strength / rate_rad_s,) * 3))
    return Motion(
        motion.duration_s, lambda t_s: motion.T_world_cam(t_s) @ rotations.rigid(rotations.exp(turn(t_s)), shift(t_s))
    )


def rough(seed: int, seconds: float) -> Motion:
    """A model car that weaves over rough ground, which rocks it by 0.2 rad/s at up to 25 Hz."""
    rng = np.random.default_rng([seed, 7])
    road = _Waves.draw(rng, (0.05, 0.2, (0.6, 1.0, 0.0)))
    bands_hz = list(pairwise((1.0, 4.0, 10.0, 25.0)))
    rocking = _Waves.draw(rng, *((a, b, (0.1 / (np.pi * (a + b)),) * 3) for a, b in bands_hz))
    heave = _Waves.draw(rng, *((a, b, (0.0, 0.0, 0.6 / (np.pi * (a + b)) ** 2)) for a, b in bands_hz))
    cruise_m_s, road_rate = np.array([1.8, 0.0, 0.0]), road.derivative()

    def T_world_cam(t_s: Array) -> Array:
        vx, vy, _ = (cruise_m_s + road_rate(t_s)).T
        angles = np.outer(np.arctan2(vy, vx), (1.0, 0.0, 0.0)) + rocking(t_s)
        return _poses(angles, np.outer(t_s, cruise_m_s) + road(t_s) + heave(t_s))

    return Motion(seconds, T_world_cam)


def _hand_held(rng: np.random.Generator) -> tuple[_Waves, _Waves]:
    """Return the sway in metres and the turns in radians of a camera carried by a walker."""
    sway = _Waves.draw(rng, (0.25, 0.7, (0.07, 0.07, 0.04)), (1.5, 2.2, (0.005, 0.005, 0.01)))
    turns = _Waves.draw(rng, (0.05, 0.3, (0.3, 0.12, 0.1)), (0.4, 1.2, (0.03,) * 3), (1.5, 4.0, (0.005,) * 3))
    return sway, turns


def _paused(t_s: Array, spans: Spans) -> Array:
    """Return the reading of a clock that slows to a stop before each span and picks up after it."""

    def ramp_integral(since_s: Array) -> Array:
        x = np.clip(since_s / RAMP_S, 0.0, 1.0)
        return RAMP_S * x**4 * (2.5 - 3.0 * x + x * x) + np.maximum(since_s - RAMP_S, 0.0)

    return t_s - sum(ramp_integral(t_s - start + RAMP_S) - ramp_integral(t_s - end) for start, end in spans)


def _poses(yaw_pitch_roll: Array, position_m: Array) -> Array:
    """Return T_world_cam. Zero angles look along x; a positive yaw turns left, and a positive pitch down."""
    (cy, cp, cr), (sy, sp, sr) = np.cos(yaw_pitch_roll.T), np.sin(yaw_pitch_roll.T)
    ahead = np.column_stack([cy * cp, sy * cp, -sp])
    right = np.column_stack([sy * cr - cy * sp * sr, -cy * cr - sy * sp * sr, -cp * sr])
    return rotations.rigid(np.stack([right, np.cross(ahead, right), ahead], axis=2), position_m)
