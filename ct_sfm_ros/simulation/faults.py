"""A simulated recording with what users really bring: numbers that are wrong, and look right."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks


@dataclass(frozen=True)
class Take:
    """What a run is given."""

    tracks: list[Tracks]
    imu: ImuSamples
    calibration: Calibration
    R_world_imu: Callable[[np.ndarray], np.ndarray] | None = None  # the truth, for faults of the world

    @property
    def imu_s(self) -> np.ndarray:
        return (self.imu.t_ns - self.tracks[0].stamp_ns) * 1e-9

    @property
    def seconds(self) -> float:
        return (self.tracks[-1].stamp_ns - self.tracks[0].stamp_ns) * 1e-9

    def with_lens(self, **changes: object) -> "Take":
        camera = replace(self.calibration.camera, **changes)  # type: ignore[arg-type]
        return replace(self, calibration=replace(self.calibration, camera=camera))

    def with_stamps(self, shift_s: Callable[[float], float]) -> "Take":
        """Move each frame's stamp by a function of the seconds since the first."""
        first_ns = self.tracks[0].stamp_ns
        moved = (frame.stamp_ns + round(1e9 * shift_s((frame.stamp_ns - first_ns) * 1e-9)) for frame in self.tracks)
        return replace(self, tracks=[replace(f, stamp_ns=t_ns) for f, t_ns in zip(self.tracks, moved, strict=True)])


def _size(rng: Generator, least: float, most: float) -> float:
    """Draw either sign, and every order of magnitude equally often."""
    return float(rng.choice((-1, 1)) * np.exp(rng.uniform(np.log(least), np.log(most))))


def _direction(rng: Generator) -> np.ndarray:
    vector = rng.standard_normal(3)
    return vector / np.linalg.norm(vector)


def _gains(rng: Generator, error: float) -> np.ndarray:
    return 1.0 + error * (np.ones(3) if rng.random() < 0.5 else np.eye(3)[rng.integers(3)])


def focal_length(take: Take, rng: Generator) -> Take:
    camera, zoom = take.calibration.camera, 1.0 + _size(rng, 0.005, 0.25)
    return take.with_lens(fx=zoom * camera.fx, fy=zoom * camera.fy)


def centre(take: Take, rng: Generator) -> Take:
    camera, (across, down, _) = take.calibration.camera, _size(rng, 4.0, 70.0) * _direction(rng)
    return take.with_lens(cx=camera.cx + across, cy=camera.cy + down)


def distortion(take: Take, rng: Generator) -> Take:
    k1, *others = take.calibration.camera.distortion
    return take.with_lens(distortion=() if rng.random() < 0.3 else (k1 + _size(rng, 0.02, 0.2), *others))


def lens_model(take: Take, _: Generator) -> Take:
    return take.with_lens(model="radtan" if take.calibration.camera.model == "equidistant" else "equidistant")


def no_lens(take: Take, _: Generator) -> Take:
    return replace(take, calibration=Calibration(take.calibration.camera, noise=take.calibration.noise, has_lens=False))


def _remounted(take: Take, turn_rad: np.ndarray, shift_m: np.ndarray) -> Take:
    T_cam_imu = take.calibration.T_cam_imu
    T_cam_imu = None if T_cam_imu is None else rotations.rigid(rotations.exp(turn_rad), shift_m) @ T_cam_imu
    return replace(take, calibration=replace(take.calibration, T_cam_imu=T_cam_imu))


def lever_arm(take: Take, rng: Generator) -> Take:
    return _remounted(take, np.zeros(3), _size(rng, 0.02, 0.6) * _direction(rng))


def rotation(take: Take, rng: Generator) -> Take:
    return _remounted(take, np.radians(_size(rng, 0.5, 7.0)) * _direction(rng), np.zeros(3))


def gyro_scale(take: Take, rng: Generator) -> Take:
    return replace(take, imu=replace(take.imu, gyro_rad_s=take.imu.gyro_rad_s * _gains(rng, _size(rng, 0.01, 0.25))))


def accel_scale(take: Take, rng: Generator) -> Take:
    return replace(take, imu=replace(take.imu, accel_m_s2=take.imu.accel_m_s2 * _gains(rng, _size(rng, 0.03, 0.12))))


def accel_sign(take: Take, _: Generator) -> Take:
    return replace(take, imu=replace(take.imu, accel_m_s2=-take.imu.accel_m_s2))


def with_accel_filter(take: Take, delay_s: float) -> Take:
    """Pass the accelerometer through a first-order low-pass filter."""
    accel_m_s2, share = take.imu.accel_m_s2, 1.0 / (1.0 + 1e9 * delay_s / np.diff(take.imu.t_ns).mean())
    filtered_m_s2 = accel_m_s2[0] + lfilter([share], [1.0, share - 1.0], accel_m_s2 - accel_m_s2[0], axis=0)
    return replace(take, imu=replace(take.imu, accel_m_s2=filtered_m_s2))


def accel_delay(take: Take, rng: Generator) -> Take:
    return with_accel_filter(take, abs(_size(rng, 0.005, 0.05)))


def with_bias_step(take: Take, at_s: float, size_rad_s: np.ndarray) -> Take:
    gyro_rad_s = take.imu.gyro_rad_s + np.outer(take.imu_s > at_s, size_rad_s)
    return replace(take, imu=replace(take.imu, gyro_rad_s=gyro_rad_s))


def bias_step(take: Take, rng: Generator) -> Take:
    return with_bias_step(
        take, rng.uniform(0.2, 0.8) * take.seconds, np.radians(_size(rng, 0.1, 5.0)) * _direction(rng)
    )


def moving_platform(take: Take, rng: Generator) -> Take:
    """The whole scene gathers speed for a while, in a train or a lift. Only the accelerometer notices."""
    t_s, (start_s, end_s) = take.imu_s, (rng.uniform(0.1, 0.4) + np.array([0.0, rng.uniform(0.2, 0.5)])) * take.seconds
    size_m_s2 = _size(rng, 0.05, 1.0) * np.interp(t_s, [start_s, start_s + 1.0, end_s, end_s + 1.0], [0, 1, 1, 0])
    assert take.R_world_imu is not None
    felt_m_s2 = size_m_s2[:, None] * take.R_world_imu(take.imu.t_ns)[:, rng.integers(3)]
    return replace(take, imu=replace(take.imu, accel_m_s2=take.imu.accel_m_s2 + felt_m_s2))


def flexing_mount(take: Take, rng: Generator) -> Take:
    """The camera nods against the IMU, as on a soft bracket."""
    camera, reach_rad = take.calibration.camera, np.radians(_size(rng, 0.05, 1.5)) * _direction(rng)
    rate_rad_s = 2 * np.pi * rng.uniform(0.1, 3.0)

    def flexed(frame: Tracks) -> Tracks:
        R = rotations.exp(reach_rad * np.sin(rate_rad_s * (frame.stamp_ns - take.tracks[0].stamp_ns) * 1e-9))
        uv_px = camera.project(camera.unproject(frame.uv_px.astype(float)) @ R.T).astype(np.float32)
        is_inside = ((uv_px >= 0) & (uv_px < (camera.width, camera.height))).all(axis=1)
        return replace(frame, uv_px=uv_px)[np.flatnonzero(is_inside)]

    return replace(take, tracks=[flexed(frame) for frame in take.tracks])


def clock_step(take: Take, rng: Generator) -> Take:
    at_s = rng.uniform(0.3, 0.7) * take.seconds
    step_s = abs(_size(rng, 0.01, 0.2))
    return take.with_stamps(lambda t_s: step_s * (t_s > at_s))


def frame_rate(take: Take, rng: Generator) -> Take:
    error = _size(rng, 0.001, 0.02)
    return take.with_stamps(lambda t_s: error * t_s)


def slow_imu(take: Take, rng: Generator) -> Take:
    """The IMU is polled with no filter, so that vibration folds onto the motion."""
    t_ns = take.imu.t_ns
    return replace(take, imu=take.imu[t_ns.searchsorted(np.arange(t_ns[0], t_ns[-1], 1e9 / rng.uniform(35.0, 70.0)))])


def wobbling_zoom(take: Take, rng: Generator) -> Take:
    return with_breathing(take, _size(rng, 0.003, 0.04), rng.uniform(0.1, 1.0))


def with_breathing(take: Take, depth: float, rate_hz: float) -> Take:
    """The focal length breathes, as under a hunting autofocus."""
    camera, rate_rad_s = take.calibration.camera, 2 * np.pi * rate_hz
    middle_px = np.array([camera.cx, camera.cy], np.float32)

    def zoomed(frame: Tracks) -> Tracks:
        zoom = 1.0 + depth * float(np.sin(rate_rad_s * (frame.stamp_ns - take.tracks[0].stamp_ns) * 1e-9))
        return replace(frame, uv_px=middle_px + zoom * (frame.uv_px - middle_px))

    return replace(take, tracks=[zoomed(frame) for frame in take.tracks])


FAULTS: tuple[Callable[[Take, Generator], Take], ...] = (
    *(focal_length, centre, distortion, lens_model, no_lens, lever_arm, rotation),
    *(gyro_scale, accel_scale, accel_sign, accel_delay, bias_step, clock_step, frame_rate),
    *(slow_imu, wobbling_zoom, moving_platform, flexing_mount),  # which no repair fits
)
