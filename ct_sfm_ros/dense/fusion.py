"""Signed distances to the surface, averaged over depth maps in a cube of voxels.

Each pixel is a small flat patch, which is drawn whole into the voxels before and behind it. So a floor that is seen at
a grazing angle, where one row of pixels covers half a metre, is as complete as a wall.
"""

import math

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.dense.depths import DepthMap, directions
from ct_sfm_ros.geometry.algebra import Vec, add, cross, dot, norm, scale, sub
from ct_sfm_ros.jit import inner, kernel

_BAND = 2.0, 6.0  # voxels on each side of a patch: the least, and the most for a vague one
_MAX_SIGMA = 4.0  # voxels, along the ray
_MAX_BEND = 0.03  # of the range; in a vague depth map, a step would pass for a slope
_MAX_LENGTH = 24.0  # voxels
_SPACING = 0.7  # voxels between a patch's samples


class Volume:
    def __init__(self, corner_m: Array, side: int, voxel_m: float) -> None:
        self._corner_m, self._voxel_m = corner_m, voxel_m
        self._sums = np.zeros((side, side, side, 2), np.float32)  # of weighted distances, and of weights

    def add(self, depths: DepthMap) -> None:
        origins = (depths.exposure.p_world_cam - self._corner_m) / self._voxel_m
        inverse = np.float32(self._voxel_m) / depths.range_m
        _draw(origins, directions(depths.exposure), inverse, depths.sigma_m / np.float32(self._voxel_m), self._sums)

    def distances(self) -> Array:
        """In voxels, positive on the side that was seen; NaN away from any surface."""
        with np.errstate(invalid="ignore"):
            return self._sums[..., 0] / self._sums[..., 1]


@inner
def _ray(rays: Array, row: int, column: int) -> Vec:
    return float(rays[row, column, 0]), float(rays[row, column, 1]), float(rays[row, column, 2])


@inner
def _is_near(point: Vec, side: int, reach: float) -> bool:
    return min(point[0], point[1], point[2]) > -reach and max(point[0], point[1], point[2]) < side + reach


@inner
def _slope(inverse: Array, row: int, column: int, down: int, right: int, noise: float) -> float:
    """Return the step in inverse range to the next pixel, from the side where it is even; NaN if neither is."""
    slope, least = math.nan, math.inf
    for side in (-1, 1):
        far_row, far_column = row + 2 * side * down, column + 2 * side * right
        if 0 <= far_row < inverse.shape[0] and 0 <= far_column < inverse.shape[1]:
            near, far = inverse[row + side * down, column + side * right], inverse[far_row, far_column]
            step, bend = 0.5 * side * (far - inverse[row, column]), abs(far - 2.0 * near + inverse[row, column])
            if bend < min(least, min(4.0 * noise, _MAX_BEND * near) + 0.3 * abs(step)):
                slope, least = step, bend
    return slope**3 / (slope**2 + noise**2)  # where noise is all there is, the patch faces the camera


@kernel
def _draw(origins: Array, rays: Array, inverse: Array, sigmas: Array, sums: Array) -> None:
    """All lengths are in voxels."""
    side = sums.shape[0]
    for row in range(inverse.shape[0] - 1):
        origin = origins[row, 0], origins[row, 1], origins[row, 2]
        for column in range(inverse.shape[1] - 1):
            ray, distance = _ray(rays, row, column), 1.0 / inverse[row, column]
            point = add(origin, scale(distance, ray))
            if not (
                distance > 0.0
                and sigmas[row, column] < _MAX_SIGMA
                and _is_near(point, side, 0.5 * _MAX_LENGTH + _BAND[1] + 1.0)
            ):
                continue
            noise = sigmas[row, column] / distance**2
            by_u = sub(
                _ray(rays, row, column + 1), scale(1.0 + distance * _slope(inverse, row, column, 0, 1, noise), ray)
            )
            by_v = sub(
                _ray(rays, row + 1, column), scale(1.0 + distance * _slope(inverse, row, column, 1, 0, noise), ray)
            )
            normal = cross(by_v, by_u)
            normal = scale(1.0 / norm(normal), normal)
            by_u, by_v = scale(distance, by_u), scale(distance, by_v)
            sigma = sigmas[row, column] * max(-dot(normal, ray), 0.2)
            length, band = norm(by_u) + norm(by_v), min(_BAND[0] + 2.0 * sigma, _BAND[1])
            if not (length < _MAX_LENGTH and _is_near(point, side, 0.5 * length + band + 1.0)):
                continue
            across, down = int(norm(by_u) / _SPACING) + 1, int(norm(by_v) / _SPACING) + 1
            weight = 1.0 / ((sigma**2 + 0.01) * across * down)
            for i in range(across):
                for j in range(down):
                    offset = add(scale((i + 0.5) / across - 0.5, by_u), scale((j + 0.5) / down - 0.5, by_v))
                    _pierce(add(point, offset), normal, band, weight, sums)


@inner
def _pierce(point: Vec, normal: Vec, band: float, weight: float, sums: Array) -> None:
    """Add to the voxels along the normal through a point."""
    steepest = max(abs(normal[0]), abs(normal[1]), abs(normal[2]))
    for step in range(-int(band + 0.5), int(band + 0.5) + 1):
        at = add(point, scale(step / steepest, normal))
        x, y, z = math.floor(at[0] + 0.5), math.floor(at[1] + 0.5), math.floor(at[2] + 0.5)
        if min(x, y, z) >= 0 and max(x, y, z) < sums.shape[0]:
            distance = dot(normal, (x - point[0], y - point[1], z - point[2]))
            share = weight * max(1.0 - (distance / (band + 1.0)) ** 2, 0.0)
            sums[x, y, z, 0] += share * distance
            sums[x, y, z, 1] += share
