"""A map as plain tables: places, the points seen from each, and the links along which they were reached."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations

PATCH_PX = 25

# A point lies at origin + direction / inverse_depth, so that one with no parallax still gives a bearing.
RAY = np.dtype(
    [("origin_m", "<f8", 3), ("direction", "<f8", 3), ("inverse_depth", "<f8"), ("inverse_depth_sigma", "<f8")]
)
PLACED_RAY = np.dtype(
    [
        *RAY.descr,
        ("place", "<i4"),  # in whose frame it is given; ascending
        ("track", "<u4"),  # the same for all points that show one landmark
    ]
)
POINT = np.dtype(
    [
        *PLACED_RAY.descr,
        ("by_pixel", "<f4", (2, 3)),  # how the direction changes along the patch's rows and columns
        ("rgb", "u1", 3),
        ("descriptor", "u1", 32),
        ("patches", "u1", (2, PATCH_PX, PATCH_PX)),  # at the picture's size and at half of it
    ]
)
LINK = np.dtype([("places", "<i4", 2), ("length_m", "<f8")])  # the travel in which odometry drifts as much


@dataclass(frozen=True)
class Map:
    """A place's frame has z up, and its origin where the camera was.

    A point's looks are 95 % of its size and never change. So they are kept apart, and all versions of a map share them.
    """

    T_map_place: Array = field(default_factory=lambda: np.zeros((0, 4, 4)))
    axes: Array = field(default_factory=lambda: np.zeros((0, 3)))  # the camera's optical axis at each place
    rays: Array = field(default_factory=lambda: np.zeros(0, PLACED_RAY))  # of all points
    looks: tuple[ArrayLike, ...] = ()  # each place's points as they were made, with the rays of that time
    links: Array = field(default_factory=lambda: np.zeros(0, LINK))
    file: Path | None = None  # from which it was read
    left_out: Path | None = None  # the file of a map that was given and not recognised

    @staticmethod
    def of(T_map_place: Array, axes: Array, points: Array, links: Array) -> "Map":
        return Map(T_map_place, axes, rays_of(points, PLACED_RAY), tuple(_by_place(points, len(axes))), links)

    @property
    def points(self) -> Array:
        """A copy of all points."""
        return np.concatenate([np.zeros(0, POINT), *self.points_by_place()])

    def points_by_place(self) -> Iterator[Array]:
        return map(with_rays, self.looks, _by_place(self.rays, len(self.axes)))

    def select(self, kept: Array) -> "Map":
        """Keep the places of a mask."""
        if kept.all():
            return self
        number, looks = np.cumsum(kept) - 1, tuple(self.looks[k] for k in np.flatnonzero(kept))
        rays, links = self.rays[kept[self.rays["place"]]], self.links[kept[self.links["places"]].all(axis=1)]
        rays["place"], links["places"] = number[rays["place"]], number[links["places"]]
        tables = {"T_map_place": self.T_map_place[kept], "axes": self.axes[kept], "rays": rays, "links": links}
        return replace(self, looks=looks, **tables)


def _by_place(points: Array, count: int) -> list[Array]:
    return np.split(points, points["place"].searchsorted(np.arange(count) + 1))[:count]


def moved(points: Array, T_new_old: Array) -> Array:
    """Return points in another frame, given one transform or one for each."""
    points, R = points.copy(), T_new_old[..., :3, :3]
    points["origin_m"] = rotations.rotate(R, points["origin_m"]) + T_new_old[..., :3, 3]
    points["direction"] = rotations.rotate(R, points["direction"])
    if "by_pixel" in (points.dtype.names or ()):
        points["by_pixel"] = points["by_pixel"] @ R.swapaxes(-1, -2)
    return points


def rays_of(points: Array, kind: "np.dtype[np.void]" = RAY) -> Array:
    """Return the points without their appearance."""
    return points[list(kind.names or ())].astype(kind)


def with_rays(points: ArrayLike, rays: Array) -> Array:
    """Return a copy of the points, with the columns that `rays` has taken from there."""
    points = np.array(points)
    points[list(rays.dtype.names or ())] = rays
    return points


def positions_m(points: Array) -> Array:
    """Return where points are, with those of no parallax 100 m off."""
    return points["origin_m"] + points["direction"] / np.maximum(points["inverse_depth"], 0.01)[:, None]


def seen_from(points: Array, centres_m: Array) -> Array:
    """Return the vectors from cameras to points, each times its inverse depth."""
    return points["direction"] + points["inverse_depth"][:, None] * (points["origin_m"] - centres_m)


def misses(points: Array, centres_m: Array, rays: Array, sigma_rad: Array | float) -> tuple[Array, Array, Array]:
    """Return by how many standard deviations (n, 2) rays miss their points: along the epipolar line, then across it.

    Also return the Jacobians (n, 2, 3) by a small turn of the camera about the world's axes, and by its position.
    """
    towards, baseline = seen_from(points, centres_m), points["origin_m"] - centres_m
    distance = np.linalg.norm(towards, axis=1)
    across = rotations.cross(rays, baseline + 1e-9)
    parallax = np.linalg.norm(across, axis=1)
    across /= parallax[:, None]
    along_sigma = np.hypot(sigma_rad * distance, points["inverse_depth_sigma"] * parallax)
    axes = np.stack(
        [rotations.cross(across, rays) / along_sigma[:, None], across / (sigma_rad * distance)[:, None]], axis=1
    )
    by_position = -points["inverse_depth"][:, None, None] * axes
    return rotations.rotate(axes, towards), rotations.cross(axes, towards[:, None]), by_position
