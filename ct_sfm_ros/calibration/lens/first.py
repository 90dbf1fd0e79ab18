"""A first lens, good to a per cent or so: the gyro gives a turn in radians, and the image gives it in pixels."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.lens.fit import PLAIN, SQUEEZED, STRETCHED, refine, warp_promise
from ct_sfm_ros.calibration.lens.models import guess, refitted
from ct_sfm_ros.calibration.turns.correlation import FEWEST_PAIRS, find_peaks
from ct_sfm_ros.calibration.turns.gyro_fit import GyroFit, fit_gyro
from ct_sfm_ros.calibration.turns.gyro_log import GyroLog
from ct_sfm_ros.calibration.turns.pairs import FramePair, Pairs, measure_pairs
from ct_sfm_ros.calibration.turns.search import fit_given, fit_peak
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.sensors import Calibration, ImuSamples

_FOCAL_SHARES = (0.6, 1.2, 0.33)  # of the image's longer side: wide, narrow, fisheye
_SHOWN_FOCAL = 0.04  # standard deviation
_WIDEST = 0.12  # focal length, in widths; a fit that cannot follow a warp strays below it
_MOST_PAIRS, _FEATURES = 240, 32
_WORST_MISFIT, _WORST_GAIN, _SECOND_AXIS = 3.0, 1.6, 0.15
_PLAIN_GAIN, _PROMISING = 0.02, 0.03  # real lenses with no warp give up to 0.01 and 0.02
_BETTER = 0.95  # the share of the error that a richer model may leave


class _Found(NamedTuple):
    camera: Camera
    fit: GyroFit
    focal_sigma: float

    @property
    def error(self) -> float:
        """Over the size of the field, so that no lens gains by magnifying."""
        return float(np.median(self.fit.error_rad) / np.arccos(self.fit.pairs.bearings[..., 2]).mean())

    @property
    def is_sound(self) -> bool:
        fit, is_shown = self.fit, self.focal_sigma < _SHOWN_FOCAL and self.camera.fx > _WIDEST * self.camera.width
        return is_shown and fit.explains and fit.correlates and abs(abs(fit.rig.gain) - 1) < 0.1


def find_lens(frame_pairs: list[FramePair], imu: ImuSamples, given: Calibration) -> tuple[Camera, GyroFit] | None:
    """Return the lens under which the images turn as the gyro does, if the motion shows one."""
    if len(imu) < 2:
        return None
    camera, gyro = given.camera, GyroLog(imu)
    frame_pairs = frame_pairs[:: len(frame_pairs) // _MOST_PAIRS + 1]
    for share in _FOCAL_SHARES:
        start = guess(camera.width, camera.height, share)
        rough = _rough_fit(measure_pairs(frame_pairs, start, _FEATURES), gyro, given)
        if rough is None or not 0.3 < abs(rough.rig.gain) < 3.0:
            continue
        if (found := _best_model(frame_pairs, gyro, start, rough, given)) and found.is_sound:
            return _in_plainest_model(found.camera, camera if given.has_lens else None), found.fit
    return None


def _rough_fit(pairs: Pairs, gyro: GyroLog, given: Calibration) -> GyroFit | None:
    """Return the best rig for a lens that may be far out, so that no fit need explain the images yet."""
    if len(pairs) < FEWEST_PAIRS or pairs.lively(pairs.rate_cam_rad_s).sum() < FEWEST_PAIRS:
        return None
    fits = [fit_peak(pairs, gyro, given, peak) for peak in find_peaks(pairs, gyro)[:2]]
    return min(filter(None, [fit_given(pairs, gyro, given), *fits]), key=lambda fit: fit.misfit, default=None)


def _best_model(
    frame_pairs: list[FramePair], gyro: GyroLog, start: Camera, rough: GyroFit, given: Calibration
) -> _Found | None:
    """Fit a plain lens. Let the picture be squeezed sideways, or stretched at its edges, if that explains much more."""

    def fitted(sigma: Array, first: Camera = start) -> _Found | None:
        rig = replace(rough.rig, gain=np.sign(rough.rig.gain))
        bearings = first.unproject(start.project(rough.pairs.bearings)).reshape(rough.pairs.bearings.shape)
        pairs = replace(rough.pairs, bearings=np.where(np.isnan(bearings), rough.pairs.bearings, bearings))
        camera, rig, focal_sigma = refine(pairs, gyro, first, rig, given.noise, sigma)
        pairs = measure_pairs(frame_pairs, camera, _FEATURES)
        fit = fit_gyro(pairs, gyro, rig, given.noise) if len(pairs) >= FEWEST_PAIRS else None
        return _Found(camera, fit, focal_sigma) if fit else None

    best = fitted(PLAIN)
    # Each model starts afresh, since one that cannot follow the warp strays far in trying.
    for sigma, first in ((SQUEEZED, _by_axis(start, rough)), (STRETCHED, replace(start, model="stretched"))):
        if best is None or given.has_lens or not _may_be_warped(best, gyro, given):
            break
        if (richer := fitted(sigma, first)) and richer.error < _BETTER * best.error:
            best = richer
    return best


def _by_axis(camera: Camera, fit: GyroFit) -> Camera:
    """Return the lens with the focal lengths at which the images pan and tilt as fast as the gyro."""
    seen, felt = (rates - rates.mean(axis=0) for rates in (fit.pairs.rate_cam_rad_s, fit.gyro_cam_rad_s))
    tilt, pan, _ = ((seen * felt).sum(axis=0) / (abs(fit.rig.gain) * (felt**2).sum(axis=0) + 1e-12)).clip(0.3, 3.0)
    return replace(camera, fx=float(pan * camera.fx), fy=float(tilt * camera.fy))


def _may_be_warped(found: _Found, gyro: GyroLog, given: Calibration) -> bool:
    """Turns about one axis cannot tell width from height, and no lens mends a fit that is as bad as a stabiliser's."""
    fit = found.fit
    first, second, _ = np.linalg.svd(fit.gyro_rad_s - fit.gyro_rad_s.mean(axis=0), compute_uv=False)
    is_near = fit.correlates and fit.misfit < _WORST_MISFIT and 1 / _WORST_GAIN < abs(fit.rig.gain) < _WORST_GAIN
    if not (is_near and second > _SECOND_AXIS * first):
        return False
    is_plain = found.is_sound and abs(abs(fit.rig.gain) - 1) < _PLAIN_GAIN
    return not is_plain or warp_promise(fit, gyro, found.camera, given.noise) > _PROMISING


def _in_plainest_model(found: Camera, stated: Camera | None) -> Camera:
    """Prefer the stated model, or else a pinhole, where it describes the lens about as well."""
    if found.model == "stretched" or (stated is not None and stated.model == found.model):
        return found
    return refitted(found, "radtan") or found
