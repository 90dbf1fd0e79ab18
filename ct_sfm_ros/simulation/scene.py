"""A sunlit courtyard of upright boxes, 14 m square, with a clear ring to walk in from 2.6 to 4.9 m off its centre."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.simulation import materials

_HALF_M = 7.0
_WALL_M = 0.3
_SUN = np.array([0.45, 0.33, 0.83])  # towards the sun
_SUNLIGHT, _SKYLIGHT = np.array([0.56, 0.5, 0.4]), np.array([0.68, 0.7, 0.76])


@dataclass(frozen=True)
class Scene:
    boxes_m: Array  # (n, 2, 3): the lowest and the highest corner of each
    painters: tuple[materials.Painter, ...]  # one a box
    seed: int

    def distance_m(self, points_m: Array) -> Array:
        """Return each point's distance (n,) to the nearest surface, from outside or inside."""
        return np.abs(self.signed_distance_m(points_m))

    def signed_distance_m(self, points_m: Array) -> Array:
        """As `distance_m`, but negative inside a box."""
        nearest_m, by_axis = np.full(len(points_m), np.inf), np.ascontiguousarray(points_m.T)
        for low, high in self.boxes_m[..., None]:
            beyond = np.maximum(low - by_axis, by_axis - high)
            outside_m = np.sqrt(np.sum(np.maximum(beyond, 0.0) ** 2, axis=0))
            nearest_m = np.minimum(nearest_m, outside_m + np.minimum(beyond.max(axis=0), 0.0))
        return nearest_m

    def light(self, points_m: Array, normals: Array) -> Array:
        """Return the colour (n, 3) of the light on surface points: the sun unless shaded, and less sky in corners."""
        sunlit = np.maximum(normals @ _SUN, 0.0)
        starts = np.ascontiguousarray((points_m + 1e-3 * normals).T) / _SUN[:, None]
        for low, high in (self.boxes_m / _SUN)[..., None]:
            sunlit *= np.maximum((low - starts).max(axis=0), 0.0) >= (high - starts).min(axis=0)
        openness = np.clip(self.signed_distance_m(points_m + 0.4 * normals) / 0.4, 0.0, 1.0)
        skylit = (0.62 + 0.38 * openness) * (0.97 + normals @ (0.05, -0.07, 0.0))
        return np.outer(sunlit, _SUNLIGHT) + np.outer(skylit, _SKYLIGHT)


def courtyard(seed: int = 0) -> Scene:
    """Return the scene. The seed changes its paint, not its shape."""
    corners, painters = zip(*(((low, high), painter) for low, high, painter in _parts()), strict=True)
    return Scene(np.array(corners, float), painters, seed)


Corner = tuple[float, float, float]
Part = tuple[Corner, Corner, materials.Painter]


def _parts() -> Iterator[Part]:
    near, far = _HALF_M, _HALF_M + _WALL_M
    yield (-near, -near, -0.2), (near, near, 0.0), materials.paving
    yield (-far, -near, 0.0), (-near, near, 4.6), materials.facade((226, 168, 84))
    yield (-near, -far, 0.0), (near, -near, 3.4), materials.mural
    yield (near, -near, 0.0), (far, near, 4.2), materials.facade((206, 116, 104))
    yield (-near, near, 0.0), (near, far, 3.8), materials.bricks

    # A tiled monument in the middle.
    yield _block(0.0, 0.0, 1.25, 1.25, 0.0, 0.25, materials.stone)
    yield _block(0.0, 0.0, 0.85, 0.85, 0.25, 0.65, materials.mosaic)
    yield _block(0.0, 0.0, 0.28, 0.28, 0.65, 1.9, materials.mosaic)

    # A colonnade before the ochre house.
    for y in (-4.8, -2.4, 0.0, 2.4, 4.8):
        yield _block(-5.4, y, 0.2, 0.2, 0.0, 2.7, materials.stone)
    yield _block(-5.4, 0.0, 0.26, 5.2, 2.7, 3.0, materials.planks((150, 98, 58)))

    for x, y, half_x, half_y in ((-2.4, -6.1, 1.2, 0.4), (2.6, -6.1, 1.2, 0.4), (6.1, 1.0, 0.4, 1.6)):
        yield _block(x, y, half_x, half_y, 0.0, 0.45, materials.bricks)
        yield _block(x, y, half_x - 0.08, half_y - 0.08, 0.45, 1.0, materials.flowers)

    yield _block(5.4, -4.6, 0.55, 0.55, 0.0, 1.1, materials.planks((58, 132, 168)))
    yield _block(5.5, -4.5, 0.35, 0.35, 1.1, 1.8, materials.planks((226, 176, 66)))
    yield _block(0.2, -5.6, 0.4, 0.4, 0.0, 0.8, materials.planks((196, 72, 58)))
    yield _block(-2.6, 5.8, 0.5, 0.5, 0.0, 1.0, materials.planks((72, 150, 112)))
    yield _block(1.0, 6.2, 1.1, 0.3, 0.0, 0.5, materials.planks((170, 116, 66)))
    for angle in (0.25 * math.pi, 1.3 * math.pi):
        x, y = 7.0 * math.cos(angle), 7.0 * math.sin(angle)
        yield _block(x, y, 0.11, 0.11, 0.0, 1.7, materials.planks((110, 78, 52)))
        yield _block(x, y, 0.65, 0.65, 1.7, 3.0, materials.flowers)


def _block(x: float, y: float, half_x: float, half_y: float, low: float, high: float, paint: materials.Painter) -> Part:
    return (x - half_x, y - half_y, low), (x + half_x, y + half_y, high), paint
