"""A keyframe's depths, from other pictures of the same scene: those of a second camera, or of another moment.

The first round tries every depth, against partners that are near. Each later one tries a few around the surface found
so far, against partners further away and at twice the resolution. So its windows follow that surface's slant.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.dense.depths import directions
from ct_sfm_ros.dense.exposure import Exposure, remappable
from ct_sfm_ros.dense.smoothing import smoothed_costs

_STEP_PX = 0.7  # from one trial to the next
_MAX_TRIALS, _LATER_TRIALS = 80, 9
_NOISE = 0.3  # grey levels squared; a window with no more variance than this matches nothing
_MAX_COST = 0.7  # one minus the correlation; a partner that sees something else costs no more
_SOUND_COST = 0.4
_SAMPLES = 10.0  # independent ones in a window
_MAX_TANGENT = 6.0  # of the angle between a ray and a surface's normal
_FLOOR_PX = 0.08  # what the trajectory and the lens add to any match


@dataclass(frozen=True)
class Shot:
    exposure: Exposure  # at the size of a depth map
    images: tuple[Array, Array]  # float32 about zero, at that size and at twice that; NaN where masked

    @staticmethod
    def of(gray: Array, exposure: Exposure, mask: Array | None) -> "Shot":
        size = exposure.camera.width, exposure.camera.height
        twice = 2 * size[0], 2 * size[1]
        fine = cv2.resize(gray.astype(np.float32) - np.float32(128.0), twice, interpolation=cv2.INTER_AREA)
        if mask is not None:
            fine[cv2.resize(mask, twice, interpolation=cv2.INTER_NEAREST) == 0] = np.nan
        return Shot(exposure, (cv2.resize(fine, size, interpolation=cv2.INTER_AREA), fine))


def match(key: Shot, rounds: Sequence[Sequence[Shot]], nearest_m: float) -> tuple[Array, Array]:
    """Return each pixel's range and its standard deviation; NaN where no partner shows it."""
    rays = directions(key.exposure)
    inverse: Array = np.full(rays.shape[:2], 0.5 / nearest_m, np.float32)
    found, sigma = np.full_like(inverse, np.nan), np.full_like(inverse, np.nan)
    for number, partners in enumerate(rounds):
        speed_px = _speed_px(key, rays, partners, inverse)
        if number == 0:
            count = int(np.clip(np.percentile(speed_px, 75) / nearest_m / _STEP_PX, _LATER_TRIALS, _MAX_TRIALS))
            step = np.full_like(inverse, 1.0 / (nearest_m * (count - 1)))
        else:
            count, step = _LATER_TRIALS, np.minimum(0.5 * _STEP_PX / speed_px, 0.1 * inverse + 0.005 / nearest_m)
        level = min(number, 1)
        costs = np.stack([_costs(key, rays, partner, level, inverse, step, count) for partner in partners])
        offset, spread = _best(costs)
        inverse = inverse + step * offset
        is_sound = np.isfinite(spread)
        found[is_sound], sigma[is_sound] = inverse[is_sound], np.hypot(spread * step, _FLOOR_PX / speed_px)[is_sound]
        inverse = cv2.blur(cv2.medianBlur(inverse.clip(0.0), 5), (3, 3))
    found[~(found > 3.0 * sigma) | _is_web(inverse, rays, key.exposure.camera.fx)] = np.nan
    return 1.0 / found, sigma / found**2


def _is_web(inverse: Array, rays: Array, focal_px: float) -> Array:
    """Windows smear a step in depth into a steep ramp. Of real surfaces, only the ground is often seen so steeply."""

    def is_steep(values: Array) -> Array:
        spread = cv2.morphologyEx(values, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
        return ~(spread < 2.0 * _MAX_TANGENT / focal_px * values)

    return is_steep(inverse) & is_steep(inverse / np.where(rays[..., 2] < 0.0, -rays[..., 2], -1.0))


def _speed_px(key: Shot, rays: Array, partners: Sequence[Shot], inverse: Array) -> Array:
    """Return about how far each pixel's match moves with its inverse range, in the partner where that is most."""
    speeds = []
    for partner in partners:
        shift = (key.exposure.middle[1] - partner.exposure.middle[1]).astype(np.float32)
        along = np.nan_to_num(rays @ shift)
        across_sq = np.maximum(shift @ shift - along**2, 1e-12)
        squared = (1.0 + inverse * along) ** 2 + inverse**2 * across_sq
        speeds.append(np.float32(key.exposure.camera.fx) * np.sqrt(across_sq / np.maximum(squared, 0.25)))
    return np.max(speeds, axis=0)


def _costs(key: Shot, rays: Array, partner: Shot, level: int, inverse: Array, step: Array, count: int) -> Array:
    """Return how ill each trial fits (count, height, width). Trials are `step` apart, around `inverse`."""
    own, image, half = key.images[level], partner.images[level], 0.5 * (count - 1)
    origins, flat = key.exposure.p_world_cam.repeat(rays.shape[1], axis=0), rays.reshape(-1, 3).astype(float)

    def pixels(trial: float) -> Array:
        uv_px = partner.exposure.project(origins, flat, (inverse + trial * step).ravel())
        uv_px = remappable(uv_px, inverse.shape)
        return cv2.resize(2.0 * uv_px + 0.5, own.shape[::-1]) if level else uv_px

    def mean(values: Array) -> Array:
        """Unlike a box filter's running sums, this keeps a NaN to its own windows."""
        values = cv2.resize(values, inverse.shape[::-1], interpolation=cv2.INTER_AREA) if level else values
        taps = np.full(3 if level else 5, 1 / 3 if level else 1 / 5, np.float32)
        return cv2.sepFilter2D(values, -1, taps, taps)

    before, middle, after = pixels(-half), pixels(0.0), pixels(half)
    slope, bend = 0.5 * (after - before), 0.5 * (after + before) - middle
    own_mean = mean(own)
    own_variance = mean(own * own) - own_mean**2 + _NOISE
    costs = np.empty((count, *inverse.shape), np.float32)
    for k, share in enumerate(np.linspace(-1.0, 1.0, count).tolist()):
        uv_px = cv2.scaleAdd(cv2.scaleAdd(bend, share, slope), share, middle)
        seen = cv2.remap(image, uv_px, None, cv2.INTER_LINEAR, borderValue=(math.nan,))
        seen_mean = mean(seen)
        variances = own_variance * (mean(seen * seen) - seen_mean**2 + _NOISE)
        costs[k] = 1.0 - (mean(seen * own) - seen_mean * own_mean) / np.sqrt(variances)
    return costs


def _best(costs: Array) -> tuple[Array, Array]:
    """Return the best trial, counted from the middle, and its standard deviation; NaN if it is only a guess."""
    count = costs.shape[1]
    total = smoothed_costs(np.ascontiguousarray(np.fmin(costs, _MAX_COST).mean(axis=0).transpose(1, 2, 0)))
    index = total.argmin(axis=2)
    around = index.clip(1, count - 2) + np.arange(-1, 2)[:, None, None]
    near = np.take_along_axis(costs, around[None], axis=1)
    agrees = (near[:, 1] < _SOUND_COST) & np.isfinite(near).all(axis=1)
    before, at, after = np.where(agrees[:, None], near, 0.0).sum(axis=0)
    with np.errstate(all="ignore"):
        curvature = before + after - 2.0 * at
        shift = 0.5 * (before - after) / curvature
        least = np.maximum(at - 0.5 * curvature * shift**2, 0.0) / agrees.sum(axis=0)
        spread = np.sqrt(2.0 * (least + 0.005) / (_SAMPLES * curvature))
    is_sound = (curvature > 0.0) & (np.abs(shift) < 1.0) & (index == around[1])
    offset = index - 0.5 * (count - 1) + np.where(is_sound, shift, 0.0)
    return offset.astype(np.float32), np.where(is_sound, spread, np.nan)
