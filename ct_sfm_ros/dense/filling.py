"""Plain stretches of a flat surface, which match nothing, bridged from the depths around them."""

from dataclasses import replace

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.dense.depths import DepthMap, bearings

_STRIDE = 2  # the planes are fitted on a coarser lattice
_REACHES = (3, 8, 18)  # on that lattice, from a hole to the depths on either side of it
_FLATNESS = 0.025  # RMS distance of those from their plane, over their range
_LIKENESS = 25.0  # grey levels between their colour and the hole's; the sky in a gateway is further


def filled(depths: DepthMap) -> DepthMap:
    """Inverse range is linear in the ray on a plane, whatever the lens."""
    rays, coarse = bearings(depths.exposure.camera).astype(float), (slice(None, None, _STRIDE),) * 2
    values = np.dstack([rays[coarse], 1.0 / depths.range_m[coarse]])
    is_known, colour = np.isfinite(values).all(axis=2), depths.rgba[coarse].astype(float)
    values[~is_known] = 0.0
    planes, is_open = np.full((*is_known.shape, 3), np.nan), colour[..., 3] > 0
    is_open &= cv2.dilate(np.isnan(depths.range_m).astype(np.uint8), np.ones((3, 3), np.uint8))[coarse] > 0
    for reach in _REACHES:
        count = _sums(is_known.astype(float), reach)
        at = is_open & _lies_between(is_known, reach) & (count > 4 * reach)
        at &= (
            np.abs(_sums(colour * is_known[..., None], reach) - colour * count[..., None]).max(axis=2)
            < _LIKENESS * count
        )
        scatter = np.stack([_sums(values * values[..., k, None], reach)[at] for k in range(4)], axis=1)
        normals = np.linalg.solve(scatter[:, :3, :3] + 1e-9 * np.eye(3), scatter[:, :3, 3:])[..., 0]
        misfit = 1.0 - np.einsum("ni,ni->n", normals, scatter[:, :3, 3]) / scatter[:, 3, 3]
        planes[at] = np.where((misfit < _FLATNESS**2)[:, None], normals, np.nan)
        is_open &= np.isnan(planes[..., 0])
    planes = planes.repeat(_STRIDE, axis=0).repeat(_STRIDE, axis=1)[: rays.shape[0], : rays.shape[1]]
    inverse = np.einsum("ijk,ijk->ij", planes, rays).astype(np.float32)
    is_new = np.isnan(depths.range_m) & (inverse > 0.0)
    range_m, sigma_m = depths.range_m.copy(), depths.sigma_m.copy()
    range_m[is_new], sigma_m[is_new] = 1.0 / inverse[is_new], _FLATNESS / inverse[is_new]
    return replace(depths, range_m=range_m, sigma_m=sigma_m)


def _sums(values: Array, reach: int) -> Array:
    return cv2.boxFilter(values, -1, (2 * reach + 1,) * 2, normalize=False, borderType=cv2.BORDER_CONSTANT)


def _lies_between(is_known: Array, reach: int) -> Array:
    def has(width: int, height: int, anchor: tuple[int, int]) -> Array:
        return cv2.dilate(is_known.astype(np.uint8), np.ones((height, width), np.uint8), anchor=anchor) > 0

    across = has(reach + 1, 1, (0, 0)) & has(reach + 1, 1, (reach, 0))
    return across | (has(1, reach + 1, (0, 0)) & has(1, reach + 1, (0, reach)))
