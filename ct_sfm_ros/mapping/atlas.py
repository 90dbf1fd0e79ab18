"""The map as it grows: its places, and the search for a picture among them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from ct_sfm_ros.arrays import Array, is_among
from ct_sfm_ros.frontend.corners import CornerFinder
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.mapping import locate
from ct_sfm_ros.mapping.graph import Graph, could_drift, disagreement
from ct_sfm_ros.mapping.index import Index
from ct_sfm_ros.mapping.pictures import Picture
from ct_sfm_ros.mapping.places import Place, as_views
from ct_sfm_ros.mapping.shelf import Shelf
from ct_sfm_ros.maps import LINK, PLACED_RAY, Map, moved, positions_m, rays_of, with_rays

# Views this far apart are different places: in where they look, from which side, and in the log of their distance.
_APART = np.array([0.35, 0.2, 0.18])
_WITHIN_SIGHT, _WIDEST_RAD = 5.5, 0.9  # in those units; and off the optical axis
_PLACES_A_SEARCH, _CANDIDATES = 3, 2
_CORNERS, _MARGIN_PX = 300, 12
_MEASURED = 10.0  # standard deviations by which an inverse depth exceeds zero
_LEAST_SHARE, _WORST_SIGMA = 0.25, 0.05  # of the points in view; of the scene's depth


@dataclass(frozen=True)
class Sighting:
    """A picture, recognised."""

    place: int  # the one that it shows most of
    T_place_odom: Array
    views: Array  # of points, by their row in the whole map
    match: locate.Match


class Atlas:
    def __init__(self, saved: Map, shelf: Shelf | None = None) -> None:
        self._given, self._shelf = saved, shelf
        self.places: list[Place] = []
        self.saved = len(saved.T_map_place)  # how many of the first places are from an earlier run
        self.unbroken = self.saved  # from this place on, tracks may still be alive
        self.graph = Graph(saved.T_map_place.copy(), held=max(self.saved, 1))
        self._starts = [0]  # of each place's points
        self._outlooks = np.empty((0, 4))  # each place's optical axis, and its typical depth
        self._index, self._patches = Index(), locate.patch_store()
        self._finders: dict[tuple[int, ...], CornerFinder] = {}  # for each size of picture
        self.tracked: dict[int, Array] = {}  # the ids in each camera's newest picture
        for points, looks, axis in zip(saved.points_by_place(), saved.looks, saved.axes, strict=True):
            self._enter(Place(looks, axis), points)
        for (a, b), length_m in zip(saved.links["places"].tolist(), saved.links["length_m"].tolist(), strict=True):
            self.graph.links[a, b] = rotations.invert(saved.T_map_place[a]) @ saved.T_map_place[b], length_m

    def add(self, place: Place, T_map_place: Array) -> int:
        points = place.points
        points["place"] = len(self.places)
        self._enter(replace(place, looks=self._shelf.put(points)) if self._shelf else place, points)
        return self.graph.add(T_map_place)

    def go_back_to(self, graph: Graph) -> None:
        """Take an earlier graph, and forget the places that were added since."""
        self.graph, count = graph, len(graph.T_map_place)
        del self.places[count:], self._starts[count + 1 :]
        self._outlooks = self._outlooks[:count]
        self.unbroken = min(self.unbroken, count)
        self._index.forget_from(count)

    def to_map(self, knows_saved_map: bool) -> Map:
        """Return all places, with a note if the saved ones are to be left out."""
        links = np.array([(pair, length_m) for pair, (_, length_m) in self.graph.links.items()], LINK)
        given, own = self._given.rays, (rays_of(place.points, PLACED_RAY) for place in self.places[self.saved :])
        rays = np.concatenate([given, *own])
        tracks = rays["track"][len(given) :]
        tracks[:] = np.unique(tracks, return_inverse=True)[1] + (int(given["track"].max()) + 1 if len(given) else 0)
        looks, left_out = tuple(place.looks for place in self.places), None if knows_saved_map else self._given.file
        return Map(self.graph.T_map_place.copy(), self._outlooks[:, :3], rays, looks, links, left_out=left_out)

    def cloud(self) -> tuple[Array, Array]:
        """Return the position and the colour of each landmark whose depth is measured."""
        xyz_m, rgb = [np.empty((0, 3))], [np.empty((0, 3), np.uint8)]
        for points, T in zip(map(self._points, range(len(self.places))), self.graph.T_map_place, strict=True):
            is_measured = points["inverse_depth"] > _MEASURED * points["inverse_depth_sigma"]
            xyz_m.append(positions_m(points)[is_measured] @ T[:3, :3].T + T[:3, 3])
            rgb.append(points["rgb"][is_measured])
        return np.concatenate(xyz_m), np.concatenate(rgb)

    def remoteness(self, picture: Picture, T_map_odom: Array) -> Array:
        """Return how unlike each place's view the picture's is: under 1 is the same place."""
        differences = self._differences(picture, T_map_odom)
        return np.where(differences[:, 0] < _WIDEST_RAD, np.linalg.norm(differences / _APART, axis=1), np.inf)

    def near(self, picture: Picture, T_map_odom: Array, count: int) -> Sighting | None:
        """Look for the points that this pose expects, among the first `count` places."""
        if not (nearest := self._nearest(picture, T_map_odom, count)):
            return None
        points = np.concatenate([self._points_in_map(k) for k in nearest])
        rows = np.concatenate([np.arange(*self._starts[k : k + 2]) for k in nearest])
        # Each landmark counts once, and one that is still tracked is the odometry's.
        is_own = points["place"] >= self.unbroken
        chosen = np.sort(np.unique(2 * points["track"].astype(np.int64) + is_own, return_index=True)[1])
        is_tracked = is_among(points["track"], np.concatenate([picture.frame.ids, *self.tracked.values()]))
        chosen = chosen[~(is_own & is_tracked)[chosen]]
        match = locate.find(picture, points[chosen], T_map_odom, self._patches)
        if match is None or match.share < _LEAST_SHARE or match.sigma_m > _WORST_SIGMA * self._outlooks[nearest[0], 3]:
            return None
        found = chosen[match.rows]
        place = int(np.bincount(points["place"][found]).argmax())
        T_place_odom = rotations.invert(self.graph.T_map_place[place]) @ match.T_map_odom
        return Sighting(place, T_place_odom, as_views(rows[found], picture.frame, match.uv_px), match)

    def far(
        self, picture: Picture, T_map_odom: Array, count: int, is_possible: Callable[[int, Array], bool]
    ) -> Sighting | None:
        """Look the picture up by its appearance. If it fits two places that are both possible, it tells nothing."""
        uv_px = self._corners(picture)
        describe = cache(partial(picture.describe, uv_px))
        alike = self._index.alike(describe(1.0), np.arange(len(self.places)) < count)
        zooms = 2.0 ** (np.rint(2.0 * self._differences(picture, T_map_odom)[:, 2] / np.log(2.0)).clip(-2, 2) / 2.0)
        nearest = [(place, float(zooms[place])) for place in self._nearest(picture, T_map_odom, count)]
        found: list[Sighting] = []
        for place, zoom in dict.fromkeys([*nearest, *((place, 1.0) for place in self._apart(alike))]):
            T = locate.guess(picture, uv_px, describe(zoom), self._points_in_map(place))
            if T is None or not is_possible(place, T):
                continue
            if found and could_drift(10.0, *disagreement(T, found[0].match.T_map_odom, picture.centre_m)):
                continue
            if (sighting := self.near(picture, T, count)) and is_possible(sighting.place, sighting.match.T_map_odom):
                found.append(sighting)
        found.sort(key=lambda sighting: -sighting.match.share)
        is_clear = len(found) == 1 or (len(found) > 1 and found[1].match.share < 0.6 * found[0].match.share)
        return found[0] if is_clear else None

    def _differences(self, picture: Picture, T_map_odom: Array) -> Array:
        """Compare the picture's view of what each place looks at with the place's own, as `_APART` does."""
        T, R, depths_m = self.graph.T_map_place, T_map_odom[:3, :3], self._outlooks[:, 3:]
        axes = rotations.rotate(T[:, :3, :3], self._outlooks[:, :3])
        towards_m = T[:, :3, 3] + depths_m * axes - R @ picture.centre_m - T_map_odom[:3, 3]
        distances_m = np.linalg.norm(towards_m, axis=1, keepdims=True) + 1e-6
        cosines = np.column_stack([towards_m @ (R @ picture.axis), np.sum(towards_m * axes, axis=1)]) / distances_m
        return np.hstack([np.arccos(cosines.clip(-1.0, 1.0)), np.log(distances_m / depths_m)])

    def _enter(self, place: Place, points: Array) -> None:
        self._index.add(len(self.places), points["descriptor"])
        self.places.append(place)
        self._starts.append(self._starts[-1] + len(points))
        depth_m = 1.0 / max(float(np.median(points["inverse_depth"])), 0.01)
        self._outlooks = np.vstack([self._outlooks, [*place.axis, depth_m]])

    def _points(self, place: int) -> Array:
        points, rows = self.places[place].points, slice(*self._starts[place : place + 2])
        return with_rays(points, self._given.rays[rows]) if place < self.saved else points

    def _points_in_map(self, place: int) -> Array:
        return moved(self._points(place), self.graph.T_map_place[place])

    def _nearest(self, picture: Picture, T_map_odom: Array, count: int) -> list[int]:
        remoteness = self.remoteness(picture, T_map_odom)[:count]
        return [k for k in np.argsort(remoteness)[:_PLACES_A_SEARCH].tolist() if remoteness[k] < _WITHIN_SIGHT]

    def _apart(self, places: Array) -> list[int]:
        """Return the first few places that are not each other's neighbours, so that a look-alike gets its say."""
        chosen: list[int] = []
        while len(places) and len(chosen) < _CANDIDATES:
            chosen.append(int(places[0]))
            centres_m = self.graph.T_map_place[places, :3, 3]
            places = places[np.linalg.norm(centres_m - centres_m[0], axis=1) > _APART[1] * self._outlooks[places[0], 3]]
        return chosen

    def _corners(self, picture: Picture) -> Array:
        """Return the picture's tracks, and more corners between them."""
        if (shape := picture.gray.shape) not in self._finders:
            allowed = np.pad(np.full(np.subtract(shape, 2 * _MARGIN_PX), 255, np.uint8), _MARGIN_PX)
            self._finders[shape] = CornerFinder(allowed, _CORNERS)
        tracked_px = picture.frame.uv_px.astype(float)
        more_px = self._finders[shape].find((picture.gray, picture.half), picture.to_small(tracked_px), _CORNERS)
        return np.vstack([tracked_px, picture.to_input(more_px)])
