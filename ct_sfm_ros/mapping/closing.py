"""Bending a recording's trajectory until every point that it saw again is where it saw it first.

A landmark seen twice would break the band of the spline problem. So this small problem comes first: a similarity at
each picture, which changes slowly along the way. It leaves the spline problem only local work.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle.segment import Segment
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.mapping.judge import Fix
from ct_sfm_ros.mapping.least_squares import Rows, least_squares
from ct_sfm_ros.mapping.places import SHOT
from ct_sfm_ros.mapping.survey import Survey, middles_ns, poses_at, rays_at, segment_of, sigmas_rad
from ct_sfm_ros.maps import misses

_TURN, _SHIFT, _SCALE, _SIZE = slice(0, 3), slice(3, 6), 6, 7
# How a trajectory errs: random walks in a root second, and in a root metre; then tilt and scale, each second anew.
_WALK = np.array([3e-4, 3e-4, 3e-4, 1e-3, 1e-3, 1e-3, 3e-3])
_WALK_A_METRE = np.array([0.0, 0.0, 0.0, 2e-3, 2e-3, 2e-3, 0.0])
_ERROR = np.array([0.01, 0.01, np.inf, np.inf, np.inf, np.inf, 0.05])
_ACROSS_A_LOSS = np.array([1.0, 1.0, 1.0, 100.0, 100.0, 100.0, 10.0])
_ROBUST_SIGMAS = (20.0, 6.0, 2.0, 2.0)  # a step for each
_SHARED_ERROR = 2.0  # the views of one point share its error


@dataclass(frozen=True)
class Bend:
    """A similarity at each of some times. It takes x to `new_m + scale R (x - old_m)`."""

    t_ns: Array
    old_m: Array
    new_m: Array
    R: Array
    scale: Array

    def carry(self, node: Array, xyz_m: Array) -> Array:
        return self.new_m[node] + self.scale[node, None] * rotations.rotate(self.R[node], xyz_m - self.old_m[node])

    def at(self, t_ns: Array, xyz_m: Array, nodes: Array) -> tuple[Array, Array]:
        """Return the turn at any times, and where points then go, blending between some of the nodes."""
        x = np.interp(t_ns - self.t_ns[0], self.t_ns[nodes] - self.t_ns[0], nodes)
        before, after, share = np.floor(x).astype(int), np.ceil(x).astype(int), (x % 1.0)[:, None]
        R = rotations.exp(share * rotations.log(self.R[after] @ self.R[before].swapaxes(1, 2))) @ self.R[before]
        return R, (1.0 - share) * self.carry(before, xyz_m) + share * self.carry(after, xyz_m)


def closed(segments: Sequence[Segment], survey: Survey, fixes: Sequence[Fix]) -> list[Segment]:
    """Return the segments in the map's frame, with their loops closed."""
    ends_ns = [t_ns for s in segments for t_ns in (s.motion.spline.origin_ns, s.motion.spline.end_ns)]
    t_ns = np.union1d(middles_ns(segments, survey.pictures), ends_ns)
    t_ns = t_ns[segment_of(segments, t_ns) >= 0]
    number = segment_of(segments, t_ns)
    bend = _solved(_as_live(segments, survey, fixes, t_ns), segments, survey, number)
    return [_bent(segment, bend, np.flatnonzero(number == k)) for k, segment in enumerate(segments)]


def _as_live(segments: Sequence[Segment], survey: Survey, fixes: Sequence[Fix], t_ns: Array) -> Bend:
    """Return the bend that takes each node to where the live map has its nearest picture."""
    T_map_place = survey.live.T_map_place
    known_ns = np.array([*middles_ns(segments, survey.shots), *(fix.t_ns for fix in fixes)], np.int64)
    T_map_imu = [
        *(T_map_place[survey.saved :] @ survey.T_place_imu),
        *(T_map_place[f.place] @ f.T_place_imu for f in fixes),
    ]
    T_old_imu, number = poses_at(segments, known_ns), segment_of(segments, known_ns)
    order = np.flatnonzero(number >= 0)[np.argsort(known_ns[number >= 0])]
    T = np.array([rotations.heading_alignment(T_map_imu[k], T_old_imu[k]) for k in order])
    nearest = np.rint(np.interp(t_ns - t_ns[0], known_ns[order] - t_ns[0], np.arange(len(order)))).astype(int)
    for k in np.unique(number[order]):  # never from across a loss
        rows, within = segment_of(segments, t_ns) == k, np.flatnonzero(number[order] == k)
        nearest[rows] = nearest[rows].clip(within[0], within[-1])
    old_m, R = poses_at(segments, t_ns)[:, :3, 3], T[nearest, :3, :3]
    return Bend(t_ns, old_m, rotations.rotate(R, old_m) + T[nearest, :3, 3], R, np.ones(len(t_ns)))


def _solved(bend: Bend, segments: Sequence[Segment], survey: Survey, number: Array) -> Bend:
    views, count = survey.returns, len(bend.t_ns)
    points, (centres_m, rays) = survey.points(views["point"], segments, *survey.tracked), rays_at(segments, views)
    here = bend.t_ns.searchsorted(middles_ns(segments, views))
    place = survey.live.rays["place"][views["point"]]
    is_own = place >= survey.saved
    there = np.zeros(len(views), int)
    there[is_own] = bend.t_ns.searchsorted(middles_ns(segments, survey.shots[place[is_own] - survey.saved]))
    columns = (_SIZE * np.column_stack([here, there])[:, :, None] + np.arange(_SIZE)).reshape(-1, 2 * _SIZE)
    sigma_rad = sigmas_rad(segments, views)
    gauge = np.full(_SIZE * count, 1e-9)
    gauge[2:6] = 1e8 if is_own.all() else 1e-9
    for robust in _ROBUST_SIGMAS:
        now, own = points.copy(), there[is_own]
        now["origin_m"][is_own] = bend.carry(own, points["origin_m"][is_own])
        now["direction"][is_own] = rotations.rotate(bend.R[own], points["direction"][is_own])
        now["inverse_depth"][is_own] /= bend.scale[own]
        cameras_m = bend.carry(here, centres_m)
        errors, by_turn, by_shift = misses(now, cameras_m, rotations.rotate(bend.R[here], rays), sigma_rad)
        # Moving a point is moving its viewer the other way, about the point's node.
        arms_m, blocks = (cameras_m - bend.new_m[there])[:, None], np.zeros((len(views), 2, 2, _SIZE))
        blocks[:, :, 0, _TURN], blocks[:, :, 0, _SHIFT] = by_turn, by_shift
        blocks[:, :, 1, _TURN], blocks[:, :, 1, _SHIFT] = -by_turn - np.cross(arms_m, by_shift), -by_shift
        blocks[:, :, 1, _SCALE] = -np.sum(by_shift * arms_m, axis=2)
        blocks[~is_own, :, 1] = 0.0
        weights = (1.0 + np.sum(errors**2, axis=1, keepdims=True) / robust**2) ** -0.5 / _SHARED_ERROR
        seen = Rows(weights[..., None] * blocks.reshape(len(views), 2, -1), columns, (weights * errors)[..., None])
        step = -least_squares([seen, *_stiffness(bend, number)], gauge).reshape(-1, _SIZE)
        R, scale = rotations.exp(step[:, _TURN]) @ bend.R, bend.scale * np.exp(step[:, _SCALE])
        bend = replace(bend, new_m=bend.new_m + step[:, _SHIFT], R=R, scale=scale)
    return bend


def _stiffness(bend: Bend, number: Array) -> tuple[Rows, Rows]:
    """Return the residuals that keep the bend smooth, and those that keep it upright and of the right size."""
    count, log_scale = len(bend.t_ns), np.log(bend.scale)[:, None]
    elapsed_s, nodes = np.diff(bend.t_ns)[:, None] * 1e-9 + 1e-3, np.arange(count - 1)
    steps_m = bend.carry(nodes, bend.old_m[1:]) - bend.new_m[:-1]
    turns = rotations.log(bend.R[1:] @ bend.R[:-1].swapaxes(1, 2))
    errors = np.hstack([turns, np.diff(bend.new_m, axis=0) - steps_m, np.diff(log_scale, axis=0)])
    sigma = np.sqrt(_WALK**2 * elapsed_s + _WALK_A_METRE**2 * np.linalg.norm(steps_m, axis=1, keepdims=True))
    sigma[np.diff(number) != 0] = _ACROSS_A_LOSS
    blocks = np.tile(np.hstack([-np.eye(_SIZE), np.eye(_SIZE)]), (count - 1, 1, 1))
    blocks[:, _SHIFT, _TURN], blocks[:, _SHIFT, _SCALE] = rotations.hat(steps_m), -steps_m
    walk = Rows(blocks / sigma[..., None], _SIZE * nodes[:, None] + np.arange(2 * _SIZE), (errors / sigma)[..., None])
    weights = (np.sqrt(np.append(elapsed_s, 0.0).clip(max=1.0))[:, None] / _ERROR).reshape(-1, 1, 1)
    off = np.column_stack([-bend.R[:, 1, 2], bend.R[:, 0, 2], np.zeros((count, 4)), log_scale]).reshape(-1, 1, 1)
    return walk, Rows(weights, np.arange(_SIZE * count)[:, None], weights * off)


def _bent(segment: Segment, bend: Bend, nodes: Array) -> Segment:
    spline, cloud, seen = segment.motion.spline, segment.cloud, segment.sightings
    p = bend.at(spline.position.times_ns - spline.position.spacing_ns, spline.position.points, nodes)[1]
    spline = spline.turned(lambda knots: bend.at(knots.times_ns - knots.spacing_ns, np.zeros(3), nodes)[0], p)
    ids, first = np.unique(seen.ids, return_index=True)
    born = seen[first[ids.searchsorted(cloud.ids).clip(max=len(ids) - 1)]]
    born_ns = middles_ns([segment], np.rec.fromarrays([born.stamp_ns, born.camera], SHOT))
    cloud = replace(cloud, xyz_m=bend.at(born_ns, cloud.xyz_m, nodes)[1])
    return replace(segment, cloud=cloud).with_spline(spline)
