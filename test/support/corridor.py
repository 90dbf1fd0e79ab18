"""A rolling-shutter camera in a textured corridor, where the true path of every pixel is known."""

from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.sensors import Calibration, Frame, ImuSamples

WIDTH, HEIGHT = 400, 300
CAMERA = Camera("equidistant", WIDTH, HEIGHT, 260.0, 260.0, 201.0, 148.0, (0.03,))
R_CAM_IMU = rotations.exp(np.array([1.2, -1.1, 1.3]))
RIG = Calibration(CAMERA, rotations.rigid(R_CAM_IMU, np.zeros(3)), time_offset_s=0.012, readout_s=0.03)
STEP_NS = 33_000_000
_HALF_M = np.array([2.0, 1.5, 6.0])
_AXIS = np.array([0.48, 0.8, 0.36])


@cache
def texture(seed=0):
    noise = np.random.default_rng(seed).normal(size=(1024, 1024)).astype(np.float32)
    layers = sum(sigma * cv2.GaussianBlur(noise, (0, 0), sigma) for sigma in (2.5, 6.0))
    return np.clip(128 + 45 * layers / layers.std(), 0, 255).astype(np.uint8)


@dataclass(frozen=True)
class Walk:
    """Steady travel, while swinging about one axis."""

    velocity_m_s: tuple = (0.5, -0.1, 0.8)
    swing_rad: float = 0.12
    swing_rad_s: float = 5.0

    def pose(self, t_s):
        angle = self.swing_rad * np.sin(self.swing_rad_s * t_s)
        return rotations.exp(angle[:, None] * _AXIS), (t_s[:, None] - 0.5) * self.velocity_m_s

    def imu(self):
        t_ns = np.arange(-150, 1200) * 3_333_333
        rate = self.swing_rad * self.swing_rad_s * np.cos(self.swing_rad_s * 1e-9 * t_ns)
        return ImuSamples(t_ns, rate[:, None] * (_AXIS @ R_CAM_IMU), np.zeros((len(t_ns), 3)))

    def frames(self, count):
        return [Frame(k * STEP_NS, _render(self, k * STEP_NS).copy()) for k in range(count)]

    def points(self, stamp_ns, uv_px):
        """Return the points on the walls that these pixels show."""
        R, p = self.pose(_row_time_s(stamp_ns, uv_px[:, 1]))
        return _hit(p, rotations.rotate(R, CAMERA.unproject(uv_px)))

    def errors_px(self, tracks):
        """Return each observation's distance from the point that its track began on, and its age in frames."""
        born, errors, ages = {}, [], []
        for k, frame in enumerate(tracks):
            uv_px = frame.uv_px.astype(float)
            for key, point in zip(frame.ids.tolist(), self.points(frame.stamp_ns, uv_px), strict=True):
                born.setdefault(key, (k, point))
            if len(frame):
                first, points = map(np.array, zip(*(born[key] for key in frame.ids.tolist()), strict=True))
                R, p = self.pose(_row_time_s(frame.stamp_ns, uv_px[:, 1]))
                errors.append(np.linalg.norm(CAMERA.project(np.einsum("nji,nj->ni", R, points - p)) - uv_px, axis=1))
                ages.append(k - first)
        errors, ages = np.concatenate(errors), np.concatenate(ages)
        return errors[ages > 0], ages[ages > 0]


def _row_time_s(stamp_ns, row):
    return 1e-9 * RIG.first_row_ns(stamp_ns) + RIG.readout_s * row / HEIGHT


def _hit(origin, ray):
    reach = (np.copysign(_HALF_M, ray) - origin) / ray
    return origin + np.minimum(np.minimum(reach[..., :1], reach[..., 1:2]), reach[..., 2:]) * ray


@cache
def _bearings():
    return CAMERA.unproject(np.mgrid[:HEIGHT, :WIDTH][::-1].reshape(2, -1).T).reshape(HEIGHT, WIDTH, 3)


@cache
def _render(walk, stamp_ns):
    R, p = walk.pose(_row_time_s(stamp_ns, np.arange(HEIGHT)))
    points = _hit(p[:, None], _bearings() @ R.transpose(0, 2, 1) + 1e-12)
    texels = (points @ np.array([[60.0, 0.0], [0.0, 60.0], [25.0, -25.0]]) + 512.0).astype(np.float32)
    return cv2.remap(texture(), texels, None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)
