"""The map's points measured again on a recording's final trajectory, and the map that is saved from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle.segment import Segment
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.mapping import pictures
from ct_sfm_ros.mapping.mapper import Mapper
from ct_sfm_ros.mapping.places import SHOT, VIEW, as_views, triangulate, views_of
from ct_sfm_ros.maps import RAY, Map, moved, rays_of, with_rays
from ct_sfm_ros.sensors import Tracks
from ct_sfm_ros.solver import rig
from ct_sfm_ros.solver.known_points import KnownPoints

_REACH_NS = 2_500_000_000  # of the frames whose tracks give a point its depth
_BATCH = 20_000  # points that are triangulated at once, which bounds the memory
_LOOSER = 1.5  # a known point has an error of its own


def segment_of(segments: Sequence[Segment], t_ns: Array) -> Array:
    """Return the segment that covers each time, or -1."""
    number = np.full(len(t_ns), -1)
    for k, segment in enumerate(segments):
        number[(t_ns >= segment.motion.spline.origin_ns) & (t_ns <= segment.motion.spline.end_ns)] = k
    return number


def middles_ns(segments: Sequence[Segment], shots: Array) -> Array:
    """Return when the middle row of each shot, or of each view's, was seen."""
    t_ns = np.empty(len(shots), np.int64)
    for own, rows in rig.Rig(segments[0].motion.calibration).sharing(shots["camera"]):
        t_ns[rows] = rig.row_times_ns(own, shots["stamp_ns"][rows], np.array(own.camera.height / 2))
    return t_ns


def sigmas_rad(segments: Sequence[Segment], views: Array) -> Array:
    cameras = segments[0].motion.calibration.cameras
    return np.array([pictures.sigma_rad(own.camera) for own in cameras])[views["camera"]]


def poses_at(segments: Sequence[Segment], t_ns: Array) -> Array:
    T, number = np.full((len(t_ns), 4, 4), np.nan), segment_of(segments, t_ns)
    for k, segment in enumerate(segments):
        T[number == k] = segment.motion.spline.at(t_ns[number == k]).T_world_imu
    return T


def rays_at(segments: Sequence[Segment], views: Array) -> tuple[Array, Array]:
    """Return each view's origin and direction in the world, from the pose of its own row."""
    rays, number = np.full((2, len(views), 3), np.nan), segment_of(segments, middles_ns(segments, views))
    for k, segment in enumerate(segments):
        part, motion = views[number == k], segment.motion
        rays[:, number == k] = rig.rays(
            motion.spline, motion.calibration, part["stamp_ns"], part["uv_px"], part["camera"]
        )
    return rays[0], rays[1]


@dataclass(frozen=True)
class Survey:
    """All that a run saw of the map's points. Points are numbered by their row in `live`."""

    live: Map  # as the live mapper left it
    saved: int  # how many of its first places are from an earlier run
    is_kept: Array  # for each place: it is on the trajectory, or in a saved map that was recognised
    pictures: Array  # the shots of all pictures
    shots: Array  # of each own place
    T_place_imu: Array  # likewise
    anchors: Array  # the view that defines each own point
    tracked: list[Array]  # further views, while its track lasted; a table for each place
    returns: Array  # and after coming back

    @staticmethod
    def of(mapper: Mapper, segments: Sequence[Segment], tracks: Sequence[Tracks]) -> "Survey":
        def usable(views: Array) -> Array:
            is_covered = segment_of(segments, middles_ns(segments, views)) >= 0
            return views[is_covered & is_kept[live.rays["place"][views["point"]]]]

        live, saved = mapper.atlas.to_map(mapper.is_in_map), mapper.atlas.saved
        own = [(place.frame, place.T_place_imu) for place in mapper.atlas.places if place.frame is not None]
        shots = np.array([(frame.stamp_ns, frame.camera) for frame, _ in own], SHOT)
        is_covered = segment_of(segments, middles_ns(segments, shots)) >= 0
        is_kept = np.concatenate([np.full(saved, mapper.judge.knows_saved_map), is_covered])
        pictured = sorted((frame for frame in tracks if frame.picture is not None), key=attrgetter("stamp_ns"))
        taken = np.array([(frame.stamp_ns, frame.camera) for frame in pictured], SHOT)
        pictured_ns = taken["stamp_ns"].copy()
        anchors, tracked, start = [np.zeros(0, VIEW)], [np.zeros(0, VIEW)], int(np.sum(live.rays["place"] < saved))
        for frame, _ in own:
            anchors.append(usable(as_views(start + np.arange(len(frame)), frame, frame.uv_px)))
            around = pictured_ns.searchsorted((frame.stamp_ns - _REACH_NS, frame.stamp_ns + _REACH_NS))
            views = views_of(frame, pictured[slice(*around)])
            views["point"] += start
            tracked.append(usable(views))
            start += len(frame)
        returns = usable(np.concatenate([np.zeros(0, VIEW), *(fix.views for fix in mapper.judge.fixes)]))
        T_place_imu = np.array([T for _, T in own]).reshape(-1, 4, 4)
        return Survey(live, saved, is_kept, taken, shots, T_place_imu, np.concatenate(anchors), tracked, returns)

    def points(self, rows: Array, segments: Sequence[Segment], *views: Array) -> Array:
        """Return some points in the world, with depths from these views. Those of a saved map stay where they are."""
        wanted, order = np.unique(rows, return_inverse=True)
        points = moved(rays_of(self.live.rays[wanted]), self.live.T_map_place[self.live.rays["place"][wanted]])
        anchors = self.anchors[np.isin(self.anchors["point"], wanted)]
        own = np.zeros(len(anchors), RAY)
        own["origin_m"], own["direction"] = rays_at(segments, anchors)
        is_wanted = np.zeros(len(self.live.rays), bool)
        is_wanted[anchors["point"]] = True
        seen = np.concatenate([part[is_wanted[part["point"]]] for part in views])
        owner = anchors["point"].searchsorted(seen["point"])
        triangulate(own, owner, *rays_at(segments, seen), sigmas_rad(segments, seen))
        points[wanted.searchsorted(anchors["point"])] = own
        return points[order]

    def known_points(self, segments: Sequence[Segment]) -> KnownPoints:
        """Return the first and the later views of the points that were seen again, each point fitted to them all."""
        views = np.concatenate([self.returns, self.anchors[np.isin(self.anchors["point"], self.returns["point"])]])
        sigma_rad = _LOOSER * sigmas_rad(segments, views)
        points = self.points(views["point"], segments, *self.tracked, self.returns)
        return KnownPoints(points, views["stamp_ns"], views["uv_px"], views["camera"], sigma_rad)

    def pieces(self, segments: Sequence[Segment]) -> int:
        """Return into how many groups the segments fall that no loop ties together."""
        count, place = len(segments), self.live.rays["place"][self.returns["point"]]
        here = segment_of(segments, middles_ns(segments, self.returns))
        there = np.append(np.full(self.saved, count), segment_of(segments, middles_ns(segments, self.shots)))[place]
        groups = np.arange(count + 1)
        for a, b in set(zip(here.tolist(), there.tolist(), strict=True)):
            groups[groups == groups[a]] = groups[b]
        return len(set(groups[:count]))

    def places(self, segments: Sequence[Segment]) -> Array:
        """Return T_map_place of every place, with the run's own on its trajectory."""
        T_map_place = self.live.T_map_place.copy()
        for k, T_map_imu in enumerate(poses_at(segments, middles_ns(segments, self.shots))):
            if self.is_kept[self.saved + k]:
                T_map_place[self.saved + k] = rotations.heading_alignment(T_map_imu, self.T_place_imu[k])
        return T_map_place

    def final_map(self, segments: Sequence[Segment]) -> Map:
        """Return the map in the trajectory's frame."""
        T_map_place, rays, own = self.places(segments), self.live.rays.copy(), self.anchors["point"]
        for rows in np.split(own, np.arange(_BATCH, len(own), _BATCH)):
            in_map = self.points(rows, segments, *self.tracked, self.returns)
            rays[rows] = with_rays(rays[rows], moved(in_map, rotations.invert(T_map_place)[rays["place"][rows]]))
        return replace(self.live, T_map_place=T_map_place, rays=rays).select(self.is_kept)
