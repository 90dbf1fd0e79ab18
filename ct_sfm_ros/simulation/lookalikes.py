"""Scenes whose places look alike, to tempt a mapper into a false loop."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.simulation import materials
from ct_sfm_ros.simulation.motions import Motion, orbit
from ct_sfm_ros.simulation.scene import Scene, courtyard

_CORRIDOR_M, _WIDE_M = 9.0, 2000.0
_TILE_TEXELS = 2 * materials.TEXELS_PER_M


def twin_corridors(seed: int) -> Scene:
    """Return corridors that follow each other along x, the same to the last texel."""
    parts = [
        ((0.0, -1.5, -0.2), (_CORRIDOR_M, 1.5, 0.0), materials.paving),
        ((0.0, -1.7, 0.0), (_CORRIDOR_M, -1.5, 2.8), materials.mural),
        ((0.0, 1.5, 0.0), (_CORRIDOR_M, 1.7, 2.8), materials.bricks),
        ((2.0, -1.5, 0.0), (2.8, -0.9, 1.6), materials.mosaic),
        ((5.0, 0.9, 0.0), (6.2, 1.5, 1.1), materials.flowers),
        ((7.5, -1.5, 2.3), (7.8, 1.5, 2.8), materials.mosaic),
    ]
    corners_m = np.array([part[:2] for part in parts])
    boxes_m = np.concatenate([corners_m + np.array([k * _CORRIDOR_M, 0.0, 0.0]) for k in range(-1, 4)])
    return Scene(boxes_m, 5 * tuple(_always_the_same(part[2], seed) for part in parts), seed)


def down_the_corridors(seed: int, seconds: float) -> Motion:
    """Return a hand-held walk along x, looking ahead: a short piece of a very wide orbit."""
    wide = orbit(seed, seconds, _WIDE_M).T_world_cam
    x, y, _ = wide(np.linspace(0.0, seconds, 100))[:, :3, 2].mean(axis=0)
    to_ahead, to_x = rotations.about_z(-np.arctan2(y, x)), rotations.about_z(-np.pi / 2)

    def T_world_cam(t_s: Array) -> Array:
        T = wide(t_s)
        return rotations.rigid(to_ahead @ T[:, :3, :3], (T[:, :3, 3] - (_WIDE_M, 0.0, 0.0)) @ to_x.T)

    return Motion(seconds, T_world_cam)


def tiled_courtyard(seed: int) -> Scene:
    """Return the courtyard with one tile of paint, repeated on every face."""
    tile = materials.mural(np.random.default_rng(seed), (_TILE_TEXELS, _TILE_TEXELS))

    def paint(rng: np.random.Generator, shape: materials.Shape) -> Array:
        return tile[np.ix_(*(np.arange(size) % _TILE_TEXELS for size in shape))]

    scene = courtyard(seed)
    return replace(scene, painters=(paint,) * len(scene.painters))


def _always_the_same(painter: materials.Painter, seed: int) -> materials.Painter:
    return lambda rng, shape: painter(np.random.default_rng(seed), shape)
