"""Procedural paint for the faces of a scene. No pattern repeats exactly, so a tracker cannot slip a period.

A painter returns (rows, columns, 3) float32 colours from 0 to 255. On an upright face, row 0 is at the bottom.
"""

from collections.abc import Callable, Sequence

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array

TEXELS_PER_M = 80
Shape = tuple[int, int]
Colour = tuple[int, int, int]
Painter = Callable[[np.random.Generator, Shape], Array]

_BRIGHT = ((28, 92, 168), (40, 164, 176), (240, 196, 70), (222, 84, 60), (238, 232, 214), (96, 166, 84), (132, 72, 148))


def paving(rng: np.random.Generator, shape: Shape) -> Array:
    palette = ((196, 176, 146), (168, 150, 132), (184, 122, 92), (140, 142, 146), (208, 194, 168))
    return _weathered(rng, _courses(rng, shape, 0.42, 0.6, palette, (84, 78, 68)))


def stone(rng: np.random.Generator, shape: Shape) -> Array:
    return _weathered(rng, _courses(rng, shape, 0.25, 0.4, ((226, 216, 194), (196, 186, 168)), (120, 112, 100)))


def bricks(rng: np.random.Generator, shape: Shape) -> Array:
    palette = ((176, 84, 60), (150, 68, 54), (200, 118, 80), (112, 62, 56))
    return _weathered(rng, _courses(rng, shape, 0.15, 0.36, palette, (200, 188, 168)))


def mosaic(rng: np.random.Generator, shape: Shape) -> Array:
    return _weathered(rng, _courses(rng, shape, 0.11, 0.13, (*_BRIGHT[:2], *_BRIGHT[:5]), (226, 222, 210)), 0.5)


def planks(colour: Colour) -> Painter:
    return lambda rng, shape: _weathered(rng, _courses(rng, shape, 0.16, 0.8, (colour,), (48, 38, 30)))


def flowers(rng: np.random.Generator, shape: Shape) -> Array:
    image = np.full((*shape, 3), (36, 74, 38), np.uint8)
    leaves, petals = ((62, 124, 52), (104, 160, 64), (44, 98, 50)), ((236, 92, 132), (248, 214, 84), (244, 240, 232))
    _scatter(rng, image, 260, (0.025, 0.06), leaves)
    _scatter(rng, image, 22, (0.02, 0.04), petals)
    return _weathered(rng, image)


def mural(rng: np.random.Generator, shape: Shape) -> Array:
    image = np.full((*shape, 3), (228, 220, 200), np.uint8)
    for per_m2, sizes_m in ((1.0, (0.5, 1.1)), (3.0, (0.18, 0.4)), (6.0, (0.06, 0.14))):
        _scatter(rng, image, per_m2, sizes_m, _BRIGHT, corners=(3, 4, 4, 24))
    return _weathered(rng, image, 0.7)


def facade(colour: Colour) -> Painter:
    """Coloured blocks with two storeys of shuttered windows."""

    def paint(rng: np.random.Generator, shape: Shape) -> Array:
        image = _courses(rng, shape, 0.3, 0.55, (colour,), (colour[0] * 3 // 4, colour[1] * 3 // 4, colour[2] * 3 // 4))
        for x_m in np.arange(1.1, shape[1] / TEXELS_PER_M - 0.9, 1.95):
            for y_m in np.arange(1.4, shape[0] / TEXELS_PER_M - 0.6, 2.05):
                shutter = _BRIGHT[rng.choice((0, 1, 5))]
                _rectangle(image, x_m, y_m, 0.68, 0.52, shutter)
                for slat_m in np.linspace(-0.42, 0.42, 7):
                    _rectangle(image, x_m, y_m + slat_m, 0.63, 0.01, np.multiply(shutter, 0.55))
                _rectangle(image, x_m, y_m, 0.4, 0.58, (240, 236, 224))
                for dx_m in (-0.175, 0.175):
                    for dy_m in (-0.34, 0.0, 0.34):
                        _rectangle(image, x_m + dx_m, y_m + dy_m, 0.145, 0.14, rng.uniform(0.5, 1.8) * _GLASS)
        return _weathered(rng, image)

    return paint


_GLASS = np.array([52.0, 72.0, 96.0])


def _rectangle(image: Array, x_m: float, y_m: float, half_x_m: float, half_y_m: float, colour: Colour | Array) -> None:
    edges_m = x_m - half_x_m, x_m + half_x_m, y_m - half_y_m, y_m + half_y_m
    left, right, low, high = (round(edge_m * TEXELS_PER_M) for edge_m in edges_m)
    image[low:high, left:right] = colour


def _courses(
    rng: np.random.Generator, shape: Shape, height_m: float, length_m: float, palette: Sequence[Colour], joint: Colour
) -> Array:
    """Lay rows of blocks of uneven length and shade."""
    image = np.full((*shape, 3), joint, np.uint8)
    height, length = round(height_m * TEXELS_PER_M), length_m * TEXELS_PER_M
    gap, count = 1 + (height > 16), int(shape[1] / (0.7 * length)) + 3
    for row in range(0, shape[0], height):
        starts = (np.cumsum(rng.uniform(0.7, 1.3, count)) - rng.uniform(1.3, 2.0)) * length
        colours = np.array(palette)[rng.integers(len(palette), size=count)] * rng.uniform(0.8, 1.1, (count, 1))
        block = starts.searchsorted(np.arange(shape[1]), "right") - 1
        is_joint = np.arange(shape[1]) - starts[block] < gap
        image[row + gap : row + height] = np.where(is_joint[:, None], joint, np.minimum(colours[block], 255))
    return image


def _scatter(
    rng: np.random.Generator,
    image: Array,
    per_m2: float,
    sizes_m: tuple[float, float],
    palette: Sequence[Colour],
    corners: Sequence[int] = (6,),
) -> None:
    """Paint regular polygons at random."""
    count = round(per_m2 * image.shape[0] * image.shape[1] / TEXELS_PER_M**2)
    centres = rng.uniform(0, image.shape[1::-1], (count, 2)) @ (1, 1j)
    spokes = rng.uniform(*sizes_m, count) * TEXELS_PER_M * np.exp(2j * np.pi * rng.random(count))
    outlines = [np.exp(2j * np.pi * np.arange(sides) / sides) for sides in corners]
    for k, colour in enumerate(rng.integers(len(palette), size=count)):
        vertices = (centres[k] + spokes[k] * outlines[k % len(outlines)]).view(float).reshape(-1, 2)
        cv2.fillConvexPoly(image, (16 * vertices).astype(np.int32), palette[colour], cv2.LINE_AA, 4)


def _weathered(rng: np.random.Generator, image: Array, strength: float = 1.0) -> Array:
    """Add stains and grain at every scale, so that no patch is blank."""
    rows, columns = image.shape[:2]
    gain = np.ones((rows, columns), np.float32)
    for cell, sigma in ((48, 0.04), (12, 0.045), (5, 0.05), (2, 0.04)):
        noise = rng.standard_normal((rows // cell + 2, columns // cell + 2), np.float32) * (strength * sigma)
        gain += cv2.resize(noise, None, fx=cell, fy=cell, interpolation=cv2.INTER_CUBIC)[:rows, :columns]
    return image * gain[..., None]
