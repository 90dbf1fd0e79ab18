"""A picture turned into a place: its tracks as points, with their depth and their appearance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle import depth
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.mapping.pictures import Picture
from ct_sfm_ros.maps import POINT, moved, rays_of, seen_from
from ct_sfm_ros.sensors import Tracks
from ct_sfm_ros.solver import rig

VIEW = np.dtype([("point", int), ("stamp_ns", np.int64), ("uv_px", float, 2)])
_FEWEST_POINTS, _MOST_POINTS = 20, 200
_WORST_FIT = 2.5  # in standard deviations; beyond it the point moves, or its track slides
_DEPTH_FLOOR = 0.003  # the odometry's own errors, which more views do not average out


@dataclass(frozen=True)
class Place:
    looks: ArrayLike  # its points, which may be on a shelf; in the place's frame, as is the optical axis
    axis: Array
    frame: Tracks | None = None  # the points' tracks; None in a saved map
    T_place_imu: Array | None = None  # likewise

    @property
    def points(self) -> Array:
        return np.asarray(self.looks)


def make_place(picture: Picture, neighbours: Sequence[Tracks]) -> Place | None:
    """Return the picture as a place, unless too few of its tracks hold still over the neighbouring frames."""
    frame = picture.frame[picture.holds_patch(picture.frame.uv_px)][:_MOST_POINTS]
    if len(frame) < _FEWEST_POINTS:
        return None
    points, views, uv_px = np.zeros(len(frame), POINT), views_of(frame, neighbours), frame.uv_px.astype(float)
    points["origin_m"], points["direction"] = picture.rays(uv_px)
    rays = rig.rays(picture.spline, picture.calibration, views["stamp_ns"], views["uv_px"])
    is_sound = triangulate(points, views["point"], *rays, picture.sigma_rad)
    if is_sound.sum() < _FEWEST_POINTS:
        return None
    frame, points, uv_px = frame[is_sound], points[is_sound], uv_px[is_sound]
    points["track"], points["rgb"] = frame.ids, 160 if frame.rgb is None else frame.rgb
    points["descriptor"] = picture.describe(uv_px)
    points["patches"], points["by_pixel"] = picture.patches(uv_px)
    T_place_odom = rotations.rigid(np.eye(3), -picture.centre_m)
    return Place(moved(points, T_place_odom), picture.axis, frame, T_place_odom @ picture.T_odom_imu)


def views_of(own: Tracks, neighbours: Sequence[Tracks]) -> Array:
    """Return where other frames show the tracks of this one."""
    ids, uv_px = (np.concatenate([getattr(frame, name) for frame in neighbours]) for name in ("ids", "uv_px"))
    stamps_ns = np.repeat([frame.stamp_ns for frame in neighbours], [len(frame) for frame in neighbours])
    owner = own.ids.searchsorted(ids).clip(max=len(own) - 1)
    rows = (own.ids[owner] == ids) & (stamps_ns != own.stamp_ns)
    return as_views(owner[rows], stamps_ns[rows], uv_px[rows])


def as_views(point: Array, stamp_ns: Array | int, uv_px: Array) -> Array:
    views = np.zeros(len(point), VIEW)
    views["point"], views["stamp_ns"], views["uv_px"] = point, stamp_ns, uv_px
    return views


def triangulate(points: Array, owner: Array, centres_m: Array, rays: Array, sigma_rad: float) -> Array:
    """Give the points the inverse depths that fit other rays best. Return which have such rays, and fit them all."""
    parallax = rotations.cross(rays, points["direction"][owner])
    by_depth = rotations.cross(rays, points["origin_m"][owner] - centres_m)
    information = np.bincount(owner, np.sum(by_depth**2, axis=1), len(points)) / sigma_rad**2
    pull = -np.bincount(owner, np.sum(by_depth * parallax, axis=1), len(points)) / sigma_rad**2
    measured = pull > 10.0 * np.sqrt(information)
    usual = float(np.median(pull[measured] / information[measured])) if measured.any() else depth.USUAL_INVERSE_DEPTH
    information = information + usual**-2
    points["inverse_depth"] = np.maximum((pull + 1.0 / usual) / information, 0.0)
    points["inverse_depth_sigma"] = np.hypot(information**-0.5, _DEPTH_FLOOR * points["inverse_depth"])
    towards = seen_from(rays_of(points)[owner], centres_m)
    misses_rad = np.linalg.norm(rotations.cross(rays, towards), axis=1) / np.linalg.norm(towards, axis=1)
    misfits = np.bincount(owner, ~(misses_rad < _WORST_FIT * sigma_rad), len(points))
    return (misfits == 0) & (np.bincount(owner, minlength=len(points)) > 0)
