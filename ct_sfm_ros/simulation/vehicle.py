"""A wheeled base, and what its wheels and a GNSS receiver read."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline
from scipy.signal import lfilter

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import Fixes
from ct_sfm_ros.simulation.motions import RAMP_S, Motion, Spans
from ct_sfm_ros.simulation.simulator import Simulation
from ct_sfm_ros.wheels.samples import WheelSamples

# The camera looks ahead, from above and in front of the axle.
T_BASE_CAM = np.array([[0.0, 0.0, 1.0, 0.15], [-1.0, 0.0, 0.0, 0.02], [0.0, -1.0, 0.0, 0.3], [0.0, 0.0, 0.0, 1.0]])
_STEP_S = 0.01
_HALF_BASE_M = 0.1
_WHEEL_NOISE = 0.005  # m/s and rad/s
_WANDER_S = 30.0


def drive(legs: Sequence[tuple[float, float, float]], height_m: Callable[[Array], Array] = np.zeros_like) -> Motion:
    """Drive legs of (seconds, m/s, rad/s). The first is under way at time 0, and each eases into the next.

    `height_m` gives the height of the ground along the world's x.
    """
    seconds, twists = np.array(legs)[:, 0], np.array(legs)[:, 1:]
    t_s = np.arange(-1.0, seconds.sum() + 1.0, _STEP_S)
    x = np.clip((t_s[:, None] - np.cumsum(seconds)[:-1]) / RAMP_S, 0.0, 1.0)
    speed_m_s, turn_rad_s = (twists[0] + (x - np.sin(2 * np.pi * x) / (2 * np.pi)) @ np.diff(twists, axis=0)).T
    heading_rad = cumulative_trapezoid(turn_rad_s, t_s, initial=0.0)
    place_m = cumulative_trapezoid(speed_m_s * np.exp(1j * heading_rad), t_s, initial=0.0)
    curve = make_interp_spline(t_s, np.column_stack([place_m.real, place_m.imag, heading_rad]), k=5)

    def T_world_cam(t_s: Array) -> Array:
        x_m, y_m, yaw_rad = curve(t_s).T
        slope_rad = np.arctan2(height_m(x_m + _HALF_BASE_M) - height_m(x_m - _HALF_BASE_M), 2 * _HALF_BASE_M)
        R = rotations.exp(np.outer(slope_rad, (0.0, -1.0, 0.0))) @ rotations.exp(np.outer(yaw_rad, (0.0, 0.0, 1.0)))
        return rotations.rigid(R, np.column_stack([x_m, y_m, height_m(x_m)])) @ T_BASE_CAM

    return Motion(float(seconds.sum()), T_world_cam)


def wheel_readings(
    simulation: Simulation, gains: tuple[float, float] = (1.0, 1.0), slips: Spans = (), rate_hz: float = 50.0
) -> WheelSamples:
    """Return the odometry of a base that carries the camera at T_BASE_CAM. In `slips` it reads 0.5 m/s too much."""
    t_s = np.arange(0.0, simulation.motion.duration_s, 1.0 / rate_hz)
    t_ns, T_base_imu = _stamps_ns(simulation, t_s), T_BASE_CAM @ np.asarray(simulation.calibration.T_cam_imu)
    R_world_base = simulation.pose(t_ns)[:, :3, :3] @ T_base_imu[:3, :3].T
    rate = simulation.ideal_imu(t_ns).gyro_rad_s @ T_base_imu[:3, :3].T
    velocity = rotations.rotate(R_world_base.swapaxes(1, 2), simulation.velocity(t_ns))
    twist = np.column_stack([(velocity - np.cross(rate, T_base_imu[:3, 3]))[:, 0], rate[:, 2]]) * gains
    twist += _WHEEL_NOISE * (not simulation.exact) * _random(simulation, 3).standard_normal(twist.shape)
    twist[:, 0] += 0.5 * _is_within(t_s, slips)
    return WheelSamples(t_ns, twist, T_base_imu)


def gnss_fixes(
    simulation: Simulation,
    origin: tuple[float, float, float],
    wander_m: float = 1.0,
    jumps: Spans = (),
    rate_hz: float = 5.0,
) -> Fixes:
    """Return fixes of the IMU, with the world's axes east, north and up of `origin`. In `jumps` they are 15 m out."""
    import pymap3d

    t_s, kept = np.arange(0.0, simulation.motion.duration_s, 1.0 / rate_hz), math.exp(-1.0 / (rate_hz * _WANDER_S))
    t_ns, (steps, white) = _stamps_ns(simulation, t_s), _random(simulation, 4).standard_normal((2, len(t_s), 3))
    steps[1:] *= math.sqrt(1.0 - kept**2)
    errors_m = wander_m * (not simulation.exact) * (lfilter([1.0], [1.0, -kept], steps, axis=0) + 0.1 * white)
    places_m = simulation.pose(t_ns)[:, :3, 3] + errors_m + np.outer(_is_within(t_s, jumps), (12.0, -9.0, 0.0))
    return Fixes(t_ns, np.column_stack(pymap3d.enu2geodetic(*places_m.T, *origin)), np.full(len(t_s), np.nan))


def _stamps_ns(simulation: Simulation, t_s: Array) -> Array:
    return simulation.start_ns + np.round(t_s * 1e9).astype(np.int64)


def _random(simulation: Simulation, stream: int) -> np.random.Generator:
    return np.random.default_rng([simulation.seed, stream])


def _is_within(t_s: Array, spans: Spans) -> Array:
    return np.searchsorted(np.ravel(spans), t_s) % 2 == 1
