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

SHOT = np.dtype([("stamp_ns", np.int64), ("camera", np.uint8)])
VIEW = np.dtype([*SHOT.descr, ("point", int), ("uv_px", float, 2)])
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
    """Return where other frames of its camera show the tracks of this one."""
    views = [np.zeros(0, VIEW)]
    for frame in neighbours:
        if frame.camera == own.camera and frame.stamp_ns != own.stamp_ns:
            _, owner, rows = np.intersect1d(own.ids, frame.ids, return_indices=True)
            views.append(as_views(owner, frame, frame.uv_px[rows]))
    return np.concatenate(views)


def as_views(point: Array, frame: Tracks, uv_px: Array) -> Array:
    views = np.zeros(len(point), VIEW)
    views["point"], views["stamp_ns"], views["camera"], views["uv_px"] = point, frame.stamp_ns, frame.camera, uv_px
    return views


def triangulate(points: Array, owner: Array, centres_m: Array, rays: Array, sigma_rad: Array | float) -> Array:
    """Give the points the inverse depths that fit other rays best. Return which have such rays, and fit them all."""
    parallax = rotations.cross(rays, points["direction"][owner])
    by_depth = rotations.cross(rays, points["origin_m"][owner] - centres_m)
    information: Array = np.bincount(owner, np.sum(by_depth**2, axis=1) / sigma_rad**2, len(points))
    pull = -np.bincount(owner, np.sum(by_depth * parallax, axis=1) / sigma_rad**2, len(points))
    measured = pull > 10.0 * np.sqrt(information)
    usual = float(np.median(pull[measured] / information[measured])) if measured.any() else depth.USUAL_INVERSE_DEPTH
    information = information + usual**-2
    points["inverse_depth"] = np.maximum((pull + 1.0 / usual) / information, 0.0)
    points["inverse_depth_sigma"] = np.hypot(information**-0.5, _DEPTH_FLOOR * points["inverse_depth"])
    towards = seen_from(rays_of(points)[owner], centres_m)
    misses_rad = np.linalg.norm(rotations.cross(rays, towards), axis=1) / np.linalg.norm(towards, axis=1)
    misfits = np.bincount(owner, ~(misses_rad < _WORST_FIT * sigma_rad), len(points))
    return (misfits == 0) & (np.bincount(owner, minlength=len(points)) > 0)
