"""A lens and a rig, fitted together to the turns of the gyro."""

import math
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.turns.gyro_fit import PRIOR_SIGMA, GyroFit, RigProblem
from ct_sfm_ros.calibration.turns.gyro_log import GyroLog
from ct_sfm_ros.calibration.turns.pairs import Pairs
from ct_sfm_ros.calibration.turns.rig import DRIFT, GAIN, SIZE, Alignment
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.sensors import ImuNoise

# Standard deviations of the log of the focal length, the centre in focal lengths, the log of the pixels' aspect,
# and the model's coefficients. Zero holds a number.
PLAIN = np.array([0.5, 0.05, 0.05, 0.0, 0.3, 0.1])
SQUEEZED = np.array([0.5, 0.0, 0.0, 0.3, 0.3, 0.1])  # a free centre would stray in place of the aspect
STRETCHED = np.array([0.5, 0.01, 0.05, 0.3, 0.3, 0.05, 0.5, 0.5, 0.3, 0.1, 0.1, 0.1])
_GAIN_SIGMA, _WARP_SIGMA = 0.003, 0.3
_ITERATIONS, _WARP_ITERATIONS, _NUDGE = 20, 50, 1e-5


def refine(
    pairs: Pairs, gyro: GyroLog, start: Camera, rig: Alignment, noise: ImuNoise, lens_sigma: Array
) -> tuple[Camera, Alignment, float]:
    """Return lens and rig, with the focal length's relative standard deviation."""
    uv_px, problem = start.project(pairs.bearings), RigProblem(pairs, gyro, rig, noise)
    sigma, freed = _sigmas(lens_sigma)
    travelled = np.zeros(len(sigma))
    for iteration in range(_ITERATIONS if lens_sigma is PLAIN else _WARP_ITERATIONS):
        bearings, by_lens = _bearings(start, travelled[SIZE:] @ freed, freed, uv_px, pairs.bearings.shape)
        valid = pairs.valid & np.isfinite(by_lens).all(axis=(1, 3, 4))
        valid[:, 0] = True  # a pair needs one feature
        problem.pairs = replace(pairs, bearings=np.where(np.isnan(bearings), pairs.bearings, bearings), valid=valid)
        H, gradients = problem.linearise(rig.moved(travelled), iteration % 3 == 0, np.nan_to_num(by_lens))
        covariance = np.linalg.inv(H + np.diag(sigma**-2))
        step = -covariance @ (gradients.sum(axis=0) + travelled / sigma**2)
        step /= max(1.0, 2.0 * np.abs(step / sigma)[SIZE:].max())
        problem.follow(step)
        travelled += step
        if iteration >= 3 and (np.abs(step) < 2.0 * np.sqrt(covariance.diagonal())).all():
            break
    return _moved(start, travelled[SIZE:] @ freed), rig.moved(travelled), float(np.sqrt(covariance[SIZE, SIZE]))


def warp_promise(fit: GyroFit, gyro: GyroLog, camera: Camera, noise: ImuNoise) -> float:
    """Return what a sideways warp would take off the cost of each feature, to first order."""
    pairs, uv_px = fit.pairs, camera.project(fit.pairs.bearings)
    sigma, freed = _sigmas(np.append(PLAIN, [_WARP_SIGMA] * 2))
    bearings, by_lens = _bearings(camera, np.zeros(len(PLAIN)), freed[:-2, :-2], uv_px, pairs.bearings.shape)
    across, by_warp = uv_px[:, 0] / camera.width - 0.5, np.zeros((*by_lens.shape[:-1], 2))
    for k, shift in enumerate((across, across * np.abs(across))):
        nudged = camera.unproject(uv_px + np.outer(shift, (_NUDGE * camera.width, 0.0)))
        by_warp[..., :3, k] = rotations.cross(bearings, nudged.reshape(bearings.shape)) / _NUDGE
    slopes = np.nan_to_num(np.concatenate([by_lens, by_warp], axis=4))
    H, gradients = RigProblem(pairs, gyro, fit.rig, noise).linearise(fit.rig, True, slopes)
    H, g = H + np.diag(sigma**-2), gradients.sum(axis=0)
    warped, plain = (g[:n] @ np.linalg.solve(H[:n, :n], g[:n]) for n in (len(g), len(g) - 2))
    return float((warped - plain) / pairs.valid.sum())


def _sigmas(lens_sigma: Array) -> tuple[Array, Array]:
    """Return those of the rig and of the freed numbers of the lens, and a row that picks each of these."""
    sigma = np.concatenate([PRIOR_SIGMA, lens_sigma[lens_sigma > 0.0]])
    sigma[GAIN], sigma[DRIFT] = _GAIN_SIGMA, 0.3 * sigma[DRIFT]
    return sigma, np.eye(len(lens_sigma))[lens_sigma > 0.0]


def _moved(camera: Camera, step: Array) -> Camera:
    zoom, across, down, aspect, *changes = step.tolist()
    fx, fy = camera.fx * math.exp(zoom + aspect), camera.fy * math.exp(zoom - aspect)
    distortion = tuple(old + new for old, new in zip_longest(camera.coefficients, changes, fillvalue=0.0))
    cx, cy = camera.cx + across * camera.fx, camera.cy + down * camera.fx
    return replace(camera, fx=fx, fy=fy, cx=cx, cy=cy, distortion=distortion)


def _bearings(start: Camera, step: Array, freed: Array, uv_px: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Return the bearings under a moved lens, and their slopes by its freed numbers as `RigProblem` takes them."""
    camera = _moved(start, step)
    bearings = camera.unproject(uv_px)
    beside = bearings @ rotations.about_z(1e-3)

    def log_size(lens: Camera) -> Array:
        return np.log(np.linalg.norm(lens.project(beside) - lens.project(bearings), axis=1) + 1e-9)

    by_lens, size = np.empty((len(uv_px), 4, len(freed))), log_size(camera)
    for k, nudge in enumerate(_NUDGE * freed):
        nudged = _moved(start, step + nudge)
        by_lens[:, :3, k] = rotations.cross(bearings, nudged.unproject(uv_px)) / _NUDGE
        # Noise is in pixels. Left in radians, it would shrink with any lens that magnifies more, and pull that way.
        by_lens[:, 3, k] = (log_size(nudged) - size) / _NUDGE
    return bearings.reshape(shape), by_lens.reshape(*shape[:-1], 4, len(freed))
