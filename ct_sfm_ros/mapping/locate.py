"""Where a picture was taken among known points: a guess from descriptors, then proof from patches."""

from dataclasses import dataclass

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.frontend.features import stretches
from ct_sfm_ros.frontend.patches import Patches
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.mapping.pictures import Picture
from ct_sfm_ros.maps import PATCH_PX, misses, moved, positions_m, rays_of

_ALIKE_BITS, _DISTINCT = 64, 0.9
_TRIALS, _FEWEST_AGREEING, _AGREEING_SIGMAS = 96, 6, 10.0
_MOST_STRETCH, _WORST_MISFIT = 1.9, 0.4
_INLIER_SIGMAS = 3.0
_FEWEST_FOUND = 15
_TILT_SIGMA_RAD = 0.005
_MOST_PATCHES = 200


@dataclass(frozen=True)
class Match:
    """The points that were found in a picture."""

    T_map_odom: Array  # upright
    rows: Array  # of the points
    uv_px: Array
    share: float  # of those that should have been in view
    sigma_m: float  # of the camera's position


def guess(picture: Picture, uv_px: Array, descriptors: Array, points: Array) -> Array | None:
    """Return the T_map_odom that most descriptor matches agree on. With gravity known, two of them fix it."""
    nearest = cv2.BFMatcher(cv2.NORM_HAMMING).knnMatch(np.ascontiguousarray(points["descriptor"]), descriptors, k=2)
    pairs = [(m.queryIdx, m.trainIdx) for m, n in nearest if m.distance < min(_ALIKE_BITS, _DISTINCT * n.distance)]
    if len(pairs) < _FEWEST_AGREEING:
        return None
    known, seen = np.array(pairs).T
    points, (centres_m, rays) = rays_of(points)[known], picture.rays(uv_px[seen])
    xyz_m = positions_m(points)
    T = _from_two_points(xyz_m, centres_m, rays, np.random.default_rng(0).integers(len(pairs), size=(2, _TRIALS)))
    towards = (xyz_m - T[:, None, :3, 3]) @ T[:, :3, :3] - centres_m
    cosines = np.sum(towards * rays, axis=2) / np.linalg.norm(towards, axis=2)
    agree = cosines > np.cos(_AGREEING_SIGMAS * picture.sigma_rad)
    if agree.sum(axis=1).max(initial=0) < _FEWEST_AGREEING:
        return None
    best = agree.sum(axis=1).argmax()
    rows = agree[best]
    return _fitted(points[rows], centres_m[rows], rays[rows], T[best], 3.0 * picture.sigma_rad)[0]


def find(picture: Picture, points: Array, T_map_odom: Array, patches: Patches) -> Match | None:
    """Align the points' patches where they should appear, and fit the pose to those that are there."""
    rays_map, uv_px, found = rays_of(points), np.zeros((len(points), 2)), np.zeros(len(points), bool)
    mosaic = np.ascontiguousarray(points["patches"]).reshape(-1, PATCH_PX)
    for _ in range(2):  # the first round's pose brings more patches within reach
        expected_px, shapes = picture.project(moved(points, rotations.invert(T_map_odom)))
        level = (np.abs(np.linalg.det(np.nan_to_num(shapes))) < 0.5).astype(int)  # from far off, the coarser patch
        shapes *= 1 + level[:, None, None]
        in_view = np.flatnonzero(np.isfinite(expected_px[:, 0]) & (np.maximum(*stretches(shapes)) < _MOST_STRETCH))[
            :_MOST_PATCHES
        ]
        if len(in_view) < _FEWEST_FOUND:
            return None
        rows = in_view[~found[in_view]]
        slots, small_px = np.arange(len(rows)), picture.to_small(expected_px[rows])
        patches.capture(
            mosaic, slots, np.column_stack([0.0 * rows, PATCH_PX * (2 * rows + level[rows])]) + PATCH_PX // 2
        )
        found[rows] = patches.align(picture.gray, slots, small_px, shapes[rows]) < _WORST_MISFIT
        uv_px[rows], rows = picture.to_input(small_px), np.flatnonzero(found)
        if len(rows) < _FEWEST_AGREEING:
            return None
        off_px = np.nanmedian(np.abs(uv_px[rows] - expected_px[rows])) / picture.factor
        T_map_odom, sigmas, sigma_m = _fitted(rays_map[rows], *picture.rays(uv_px[rows]), T_map_odom, picture.sigma_rad)
        found[rows[sigmas > _INLIER_SIGMAS]] = False
        if (share := float(found[in_view].mean())) > 0.6 or off_px < 0.7:
            break
    if found.sum() < _FEWEST_FOUND:
        return None
    upright = rotations.heading_alignment(T_map_odom @ picture.T_odom_imu, picture.T_odom_imu)
    return Match(upright, np.flatnonzero(found), uv_px[found], share, sigma_m)


def patch_store() -> Patches:
    return Patches(_MOST_PATCHES)


def _from_two_points(xyz_m: Array, centres_m: Array, rays: Array, pairs: Array) -> Array:
    """Return every upright transform that puts the rays of a pair through its points.

    The points' difference in height ties the two ranges to a line, on which their level distance is a quadratic.
    """
    a, b = pairs
    apart_m, offset_m = xyz_m[a] - xyz_m[b], centres_m[a] - centres_m[b]
    with np.errstate(all="ignore"):
        rise = (apart_m[:, 2] - offset_m[:, 2]) / (rays[a, 2] ** 2 + rays[b, 2] ** 2)
        start, slope = rise * np.stack([rays[a, 2], -rays[b, 2]]), np.stack([rays[b, 2], rays[a, 2]])
        level = rays[:, 0] + 1j * rays[:, 1]
        w0 = offset_m[:, 0] + 1j * offset_m[:, 1] + start[0] * level[a] - start[1] * level[b]
        w1, wanted = slope[0] * level[a] - slope[1] * level[b], apart_m[:, 0] + 1j * apart_m[:, 1]
        middle = -(w0 / w1).real
        along = middle + np.array([[1.0], [-1.0]]) * np.sqrt(np.abs(wanted / w1) ** 2 - (w0 / w1).imag ** 2)
        ranges_m = start[:, None] + slope[:, None] * along
        root, pair = np.nonzero((np.isfinite(ranges_m) & (ranges_m > 0)).all(axis=0))
    R = rotations.exp(np.angle(wanted[pair] * (w0[pair] + along[root, pair] * w1[pair]).conj())[:, None] * (0, 0, 1.0))
    reached_m = centres_m[a[pair]] + ranges_m[0, root, pair, None] * rays[a[pair]]
    return rotations.rigid(R, xyz_m[a[pair]] - rotations.rotate(R, reached_m))


def _fitted(points: Array, centres_m: Array, rays: Array, T: Array, sigma_rad: float) -> tuple[Array, Array, float]:
    """Return the robust fit of T_map_odom, each miss in standard deviations, and that of the camera's position."""
    for scale in (6.0, 2.0, 2.0):
        R, centres_map = T[:3, :3], centres_m @ T[:3, :3].T + T[:3, 3]
        errors, by_turn, by_position = misses(points, centres_map, rays @ R.T, sigma_rad)
        sigmas, J = np.linalg.norm(errors, axis=1), np.concatenate([by_turn, by_position], axis=2).reshape(-1, 6)
        weighted = J.T * np.repeat(1.0 / (1.0 + (sigmas / scale) ** 2), 2)
        hessian = weighted @ J + np.diag([_TILT_SIGMA_RAD**-2, _TILT_SIGMA_RAD**-2, 1.0, 1.0, 1.0, 1.0])
        gradient = weighted @ errors.ravel()
        gradient[:2] += np.array([-R[1, 2], R[0, 2]]) / _TILT_SIGMA_RAD**2
        covariance = np.linalg.inv(hessian)
        step = -covariance @ gradient
        turn = rotations.exp(step[:3])
        T = rotations.rigid(turn @ R, turn @ (T[:3, 3] - centres_map[0]) + centres_map[0] + step[3:])
    return T, np.linalg.norm(errors + (J @ step).reshape(-1, 2), axis=1), float(np.sqrt(np.trace(covariance[3:, 3:])))
