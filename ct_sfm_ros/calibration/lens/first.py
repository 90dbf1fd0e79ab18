"""A first lens, good to a per cent or so: the gyro gives a turn in radians, and the image gives it in pixels."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.lens.models import guess, refitted
from ct_sfm_ros.calibration.turns.correlation import FEWEST_PAIRS, find_peaks
from ct_sfm_ros.calibration.turns.gyro_fit import PRIOR_SIGMA, GyroFit, RigProblem, fit_gyro
from ct_sfm_ros.calibration.turns.gyro_log import GyroLog
from ct_sfm_ros.calibration.turns.pairs import FramePair, Pairs, measure_pairs
from ct_sfm_ros.calibration.turns.rig import DRIFT, GAIN, SIZE, Rig
from ct_sfm_ros.calibration.turns.search import fit_given, fit_peak
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.sensors import Calibration, ImuSamples

_FOCAL_SHARES = (0.6, 1.2, 0.33)  # of the image's longer side: wide, narrow, fisheye
_LENS_SIGMA = np.array([0.5, 0.05, 0.05, 0.3, 0.1])  # log focal length; centre, in focal lengths; k1, k2
_SHOWN_FOCAL = 0.04  # standard deviation
_GAIN_SIGMA = 0.003
_ITERATIONS, _MOST_PAIRS, _FEATURES = 20, 240, 32


def find_lens(frame_pairs: list[FramePair], imu: ImuSamples, given: Calibration) -> tuple[Camera, GyroFit] | None:
    """Return the lens under which the images turn as the gyro does, if the motion shows one."""
    if len(imu) < 2:
        return None
    camera, gyro = given.camera, GyroLog(imu)
    frame_pairs = frame_pairs[:: len(frame_pairs) // _MOST_PAIRS + 1]
    for share in _FOCAL_SHARES:
        start = guess(camera.width, camera.height, share)
        pairs = measure_pairs(frame_pairs, start, _FEATURES)
        if (rough := _rough_fit(pairs, gyro, given)) is None or not 0.3 < abs(rough.rig.gain) < 3.0:
            continue
        rig = replace(rough.rig, gain=np.sign(rough.rig.gain))
        found, rig, focal_sigma = _refine(rough.pairs, gyro, start, rig, given)
        pairs = measure_pairs(frame_pairs, found, _FEATURES)
        fit = fit_gyro(pairs, gyro, rig, given.noise) if len(pairs) >= FEWEST_PAIRS else None
        if fit and fit.explains and fit.correlates and focal_sigma < _SHOWN_FOCAL and abs(abs(fit.rig.gain) - 1) < 0.1:
            return _in_plainest_model(found, camera if given.has_lens else None), fit
    return None


def _rough_fit(pairs: Pairs, gyro: GyroLog, given: Calibration) -> GyroFit | None:
    """Return the best rig for a lens that may be far out, so that no fit need explain the images yet."""
    if len(pairs) < FEWEST_PAIRS or pairs.lively(pairs.rate_cam_rad_s).sum() < FEWEST_PAIRS:
        return None
    fits = [fit_peak(pairs, gyro, given, peak) for peak in find_peaks(pairs, gyro)[:2]]
    return min(filter(None, [fit_given(pairs, gyro, given), *fits]), key=lambda fit: fit.misfit, default=None)


def _refine(pairs: Pairs, gyro: GyroLog, start: Camera, rig: Rig, given: Calibration) -> tuple[Camera, Rig, float]:
    """Fit lens and rig together. Return them with the focal length's relative standard deviation."""
    uv_px, problem = start.project(pairs.bearings), RigProblem(pairs, gyro, rig, given.noise)
    sigma, travelled = np.concatenate([PRIOR_SIGMA, _LENS_SIGMA]), np.zeros(SIZE + len(_LENS_SIGMA))
    sigma[GAIN], sigma[DRIFT] = _GAIN_SIGMA, 0.3 * sigma[DRIFT]
    for iteration in range(_ITERATIONS):
        bearings, by_lens = _bearings(start, travelled[SIZE:], uv_px, pairs.bearings.shape)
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
    return _moved(start, travelled[SIZE:]), rig.moved(travelled), float(np.sqrt(covariance[SIZE, SIZE]))


def _moved(camera: Camera, step: Array) -> Camera:
    zoom, across, down, k1, k2 = step.tolist()
    focal = camera.fx * float(np.exp(zoom))
    centre = camera.cx + across * camera.fx, camera.cy + down * camera.fx
    distortion = (camera.distortion[0] + k1, camera.distortion[1] + k2, 0.0, 0.0)
    return Camera("equidistant", camera.width, camera.height, focal, focal, *centre, distortion)


def _bearings(start: Camera, step: Array, uv_px: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Return the bearings under a moved lens, and their slopes by its numbers as `RigProblem` takes them."""
    bearings, *nudged = (
        _moved(start, step + nudge).unproject(uv_px).reshape(shape) for nudge in 1e-5 * np.eye(6, 5, -1)
    )
    by_lens = np.zeros((*shape[:-1], 4, len(step)))
    for k, other in enumerate(nudged):
        by_lens[..., :3, k] = np.cross(bearings, other) / 1e-5
    # Noise is in pixels. Left in radians, it would shrink with any lens that magnifies more, and pull that way.
    angle_sq = np.arccos(bearings[..., 2]) ** 2
    by_lens[..., 3, 0], by_lens[..., 3, 3], by_lens[..., 3, 4] = 1.0, angle_sq, angle_sq**2
    return bearings, by_lens


def _in_plainest_model(found: Camera, stated: Camera | None) -> Camera:
    """Prefer the stated model, or else a pinhole, where it describes the lens about as well."""
    if stated is not None and stated.model == found.model:
        return found
    return refitted(found, "radtan") or found
