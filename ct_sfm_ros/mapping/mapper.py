"""The live mapper: it follows the odometry, adds places where there are none, and says where the map is."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable
from functools import partial

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle.instants import new_views
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.mapping.atlas import Atlas, Sighting
from ct_sfm_ros.mapping.judge import Hint, Judge, Tie
from ct_sfm_ros.mapping.odometer import Odometer
from ct_sfm_ros.mapping.pictures import Picture
from ct_sfm_ros.mapping.places import make_place
from ct_sfm_ros.mapping.shelf import Shelf
from ct_sfm_ros.maps import Map
from ct_sfm_ros.results import Glance
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.solver import rig
from ct_sfm_ros.spline.spline import Spline

_WAITING_PICTURES = 16
_RIPE_NS = 800_000_000  # a picture becomes a place this late, when later views have given its points depth
_OLD_NS = 6 * 10**9  # a younger place is no news to the odometry
_SEARCH_NS = 5 * 10**9  # after a loss, the odometry's own guess of where it is counts only from then on
_VOUCHED_NS = 250_000_000  # one camera's sighting spares the others a search, so those of a streak are never together
_LONGEST_REST_NS = 1_300_000_000  # from searching, where the map keeps proving right; a streak outlasts it
_LEAST_REACH = (1.5, 0.8)  # of a hint, in metres and radians: three of RViz's standard deviations


class Mapper:
    """Only reads the odometry, so that nothing here can delay it or make it jump."""

    def __init__(
        self,
        saved: Map | None = None,
        keep_ns: int = 10**18,
        imu: Callable[[], ImuSamples] = ImuSamples.empty,
        shelf: Shelf | None = None,
        grows: bool = True,
    ) -> None:
        """`keep_ns` is for how long what was recognised is remembered; a recording needs all of it.

        `imu` gives the samples so far. With them, dead reckoning across a loss rules out far more places.
        Unless it `grows`, it only locates the rig in the saved map.
        """
        self.atlas = Atlas(saved or Map(), shelf)
        self.judge, self._odometer = Judge(self.atlas, keep_ns), Odometer(imu)
        self.grows = grows
        self._cameras: dict[int, Calibration] = {}
        self._waiting: dict[int, deque[Tracks]] = defaultdict(lambda: deque(maxlen=_WAITING_PICTURES))
        self._seen: dict[int, deque[Tracks]] = defaultdict(lambda: deque(maxlen=_WAITING_PICTURES))
        self._unripe: deque[tuple[Picture, bool]] = deque()  # and whether it was recognised
        self._young_ns: deque[int] = deque()  # when the newest places were made
        self._misses: Counter[int] = Counter()
        self._last: Tracks | None = None
        self._sighted: Picture | None = None
        self._lost_ns: int | None = None
        self._rest_until_ns = 0

    def follow(self, glance: Glance) -> Array | None:
        """Take a frame with its odometry. Return its T_map_imu, if that is known."""
        for view in new_views(glance.frame, self._last):
            self.add(view)
        self._last = glance.frame
        if glance.spline is None or glance.T_world_imu is None:
            return None
        self.update(glance.spline, glance.calibration)
        return None if (T_map_odom := self.T_map_odom) is None else T_map_odom @ glance.T_world_imu

    def add(self, frame: Tracks) -> None:
        if frame.picture is not None:
            if (waiting := self._waiting[frame.camera]) and frame.stamp_ns < waiting[-1].stamp_ns:
                waiting.clear()
            waiting.append(frame)

    def update(self, spline: Spline, calibration: Calibration) -> None:
        """Take the odometry's newest spline with the whole rig, and work off the pictures that it covers."""
        self._cameras = {k: own for k, own in enumerate(calibration.cameras) if own.is_complete}
        if self._odometer.follow(spline, calibration) and self.atlas.places:
            self._lost_ns, self.atlas.unbroken, self._rest_until_ns = spline.end_ns, len(self.atlas.places), 0
            for stale in (self._unripe, self._seen, self._young_ns, self.atlas.tracked):
                stale.clear()
        covered = []
        for camera, own in self._cameras.items():
            waiting, span_ns = self._waiting[camera], partial(rig.frame_span_ns, own)
            while waiting and span_ns(waiting[0].stamp_ns)[1] <= spline.end_ns:
                if span_ns((frame := waiting.popleft()).stamp_ns)[0] >= spline.origin_ns:
                    covered.append(Picture(frame, spline.transformed(self._odometer.T_reckoned_odom), own))
        for picture in sorted(covered, key=lambda picture: picture.t_ns):
            self._take(picture)
        if self._lost_ns is not None and spline.end_ns - self._lost_ns > _SEARCH_NS:
            self._lost_ns = None

    def take_hint(self, t_ns: int, T_map_body: Array, T_odom_body: Array, sigmas: Array) -> None:
        """Look near this pose for a while, and nowhere else. Its height does not count; the map must have places."""
        T_reckoned_body, places_m = self._odometer.T_reckoned_odom @ T_odom_body, self.atlas.graph.T_map_place[:, :3, 3]
        T_map_odom = rotations.heading_alignment(T_map_body, T_reckoned_body)
        nearest = np.linalg.norm(places_m[:, :2] - T_map_body[:2, 3], axis=1).argmin()
        T_map_odom[2, 3] += places_m[nearest, 2] - T_map_body[2, 3]
        reach_m, reach_rad = np.maximum(3.0 * sigmas, _LEAST_REACH)
        self.judge.take_hint(Hint(T_map_odom, T_reckoned_body[:3, 3], reach_m, reach_rad, t_ns))

    @property
    def T_map_odom(self) -> Array | None:
        """None while the way back is sought after a loss. It means little until `is_in_map`."""
        return self.judge.T_map_odom @ self._odometer.T_reckoned_odom if self._lost_ns is None else None

    @property
    def is_in_map(self) -> bool:
        """Whether poses are in the frame that was asked for: a saved map must be recognised first."""
        return self.judge.knows_saved_map or not self.atlas.saved

    def anchored(self, T_odom_imu: Array) -> tuple[int, Array] | None:
        """Return a pose as a place and T_place_imu, which stay true when a loop moves the place."""
        tie, T_reckoned_imu = self.judge.tie, self._odometer.T_reckoned_odom @ T_odom_imu
        return None if tie is None else (tie.place, tie.T_place_odom @ T_reckoned_imu)

    def to_map(self) -> Map:
        """Return the map. A saved one that was not recognised is left out, since nothing ties the two."""
        is_own = np.arange(len(self.atlas.places)) >= self.atlas.saved
        return self.atlas.to_map(self.is_in_map).select(self.is_in_map | is_own)

    @property
    def _old_places(self) -> int:
        return len(self.atlas.places) - len(self._young_ns)

    def _take(self, picture: Picture) -> None:
        self._odometer.go_to(picture)
        while self._young_ns and self._young_ns[0] < picture.t_ns - _OLD_NS:
            self._young_ns.popleft()
        camera, last = picture.frame.camera, self._sighted
        self.atlas.tracked[camera] = picture.frame.ids
        is_known = last is not None and last.frame.camera != camera and abs(picture.t_ns - last.t_ns) < _VOUCHED_NS
        is_known |= 0 < self._rest_until_ns - picture.t_ns <= _LONGEST_REST_NS and self.judge.hint is None
        if not is_known and (sighting := self._recognise(picture)) is not None:
            is_known, self._sighted = True, picture
            self._misses.clear()
            if self.judge.weigh(sighting, picture, self._odometer.travel_m):
                self._lost_ns = None
                known_for_ns = picture.t_ns - self.judge.streak_since_ns
                self._rest_until_ns = picture.t_ns + min(known_for_ns // 2, _LONGEST_REST_NS)
        elif not is_known and (self._places_like(picture) < self._old_places).any() and self.judge.doubt():
            self._young_ns.clear()
        if not self.grows:
            return
        self._seen[camera].append(picture.frame)
        self._unripe.append((picture, is_known))
        while self._unripe[0][0].t_ns < picture.t_ns - _RIPE_NS:
            early, was_recognised = self._unripe.popleft()
            self._remember(
                early.on(picture.spline, self._cameras.get(early.frame.camera, early.calibration)), was_recognised
            )

    def _recognise(self, picture: Picture) -> Sighting | None:
        if not self._old_places:
            return None
        expected = self.judge.expected(picture)
        is_possible = partial(self.judge.is_possible, picture, self._odometer.travel_m)
        near = self.atlas.near(picture, expected, self._old_places)
        if near is not None and is_possible(near.place, near.match.T_map_odom):
            return near
        self._misses[picture.frame.camera] += 1
        # A look-up is dear, and a loop can wait for the next picture.
        if self._lost_ns is None and self._misses[picture.frame.camera] % 2:
            return None
        return self.atlas.far(picture, expected, self._old_places, is_possible)

    def _places_like(self, picture: Picture) -> Array:
        """Return the places that are believed to have the picture's view."""
        places = np.flatnonzero(self.atlas.remoteness(picture, self.judge.T_map_odom) < 1.0)
        return places if self.is_in_map else places[places >= self.atlas.saved]

    def _remember(self, picture: Picture, was_recognised: bool) -> None:
        """Make a place of the picture unless there is one. One that was not recognised may get a second."""
        same = self._places_like(picture)
        if len(same) > 1 or (len(same) == 1 and (was_recognised or same[0] >= self._old_places)):
            return
        start_ns, span_ns = picture.spline.origin_ns, partial(rig.frame_span_ns, picture.calibration)
        covered = [frame for frame in self._seen[picture.frame.camera] if span_ns(frame.stamp_ns)[0] >= start_ns]
        if span_ns(picture.frame.stamp_ns)[0] >= start_ns and (place := make_place(picture, covered)):
            T_odom_place = rotations.rigid(np.eye(3), picture.centre_m)
            number = self.atlas.add(place, self.judge.T_map_odom @ T_odom_place)
            self._young_ns.append(picture.t_ns)
            self.judge.tie_to(Tie(number, rotations.invert(T_odom_place), self._odometer.travel_m))
