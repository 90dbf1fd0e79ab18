"""The live mapper: it follows the odometry, adds places where there are none, and says where the map is."""

from collections import deque
from dataclasses import dataclass
from functools import partial

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.mapping.atlas import Atlas, Sighting
from ct_sfm_ros.mapping.graph import LOOSE_M, Graph, could_drift, disagreement
from ct_sfm_ros.mapping.odometer import Odometer
from ct_sfm_ros.mapping.pictures import Picture
from ct_sfm_ros.mapping.places import make_place
from ct_sfm_ros.maps import Map
from ct_sfm_ros.results import Glance
from ct_sfm_ros.sensors import Calibration, Tracks
from ct_sfm_ros.solver import rig
from ct_sfm_ros.spline.spline import Spline

_WAITING_PICTURES = 16
_RIPE_NS = 800_000_000  # a picture becomes a place this late, when later views have given its points depth
_OLD_NS = 6 * 10**9  # a younger place is no news to the odometry
_STREAK_GAP_NS, _NEW_LOOP_NS = 2 * 10**9, 5 * 10**9
_SEARCH_NS = 5 * 10**9  # after a loss, the odometry's own guess of where it is counts only from then on
# A leap corrects more than the odometry errs from one picture to the next, and needs more proof.
_AGREEING, _AGREEING_FOR_A_LEAP, _SHARE_FOR_A_LEAP = 2, 3, 0.4
_MOST_CREDIT, _PROVEN = 8, 30


@dataclass(frozen=True)
class Tie:
    """Where the odometry stood against a place."""

    place: int
    T_place_odom: Array
    travel_m: float  # the odometer then


@dataclass(frozen=True)
class Fix(Tie):
    t_ns: int
    T_place_imu: Array
    views: Array
    share: float


@dataclass(frozen=True)
class Loop:
    """A return to a known place."""

    t_ns: int
    place: int


@dataclass
class _Trial:
    """What is needed to take a leap back, and how it has fared."""

    graph: Graph
    tie: Tie
    since_ns: int
    credit: int = _MOST_CREDIT // 2
    fixes: int = 0


class Mapper:
    """Only reads the odometry, so that nothing here can delay it or make it jump."""

    def __init__(self, saved: Map | None = None, keep_ns: int = 10**18) -> None:
        self.atlas = Atlas(saved or Map())
        self.fixes: deque[Fix] = deque()
        self.loops: list[Loop] = []
        self._keep_ns = keep_ns
        self._tie = Tie(0, rotations.invert(saved.T_map_place[0]), -LOOSE_M) if saved and self.atlas.saved else None
        self._waiting: deque[Tracks] = deque(maxlen=_WAITING_PICTURES)
        self._seen: deque[Tracks] = deque(maxlen=_WAITING_PICTURES)
        self._unripe: deque[tuple[Picture, bool]] = deque()  # and whether it was recognised
        self._young_ns: deque[int] = deque()  # when the newest places were made
        self._streak: list[Fix] = []
        self._trial: _Trial | None = None
        self._odometer, self._pictures = Odometer(), 0
        self._lost_ns: int | None = None

    @property
    def T_map_odom(self) -> Array | None:
        """None while the way back is sought after a loss. Until a saved map is recognised, it is only a guess."""
        if self._lost_ns is not None:
            return None
        return self._believed @ rotations.rigid(np.eye(3), self._odometer.offset_m)

    @property
    def knows_saved_map(self) -> bool:
        return any(loop.place < self.atlas.saved for loop in self.loops)

    @property
    def is_in_map(self) -> bool:
        """Whether poses are in the frame that was asked for."""
        return self.knows_saved_map or not self.atlas.saved

    def anchored(self, T_odom_imu: Array) -> tuple[int, Array] | None:
        """Return a pose as a place and T_place_imu, which stay true when a loop moves the place."""
        if self._tie is None:
            return None
        return self._tie.place, self._tie.T_place_odom @ rotations.rigid(
            np.eye(3), self._odometer.offset_m
        ) @ T_odom_imu

    def to_map(self) -> Map:
        """Return the map. A saved one that was not recognised is left out, since nothing ties the two."""
        return self.atlas.to_map().select(self.is_in_map | (np.arange(len(self.atlas.places)) >= self.atlas.saved))

    def follow(self, glance: Glance) -> Array | None:
        """Take a frame with its odometry. Return its T_map_imu, if that is known."""
        self.add(glance.frame)
        if glance.spline is None or glance.T_world_imu is None:
            return None
        self.update(glance.spline, glance.calibration)
        return None if (T_map_odom := self.T_map_odom) is None else T_map_odom @ glance.T_world_imu

    def add(self, frame: Tracks) -> None:
        if frame.picture is not None:
            if self._waiting and frame.stamp_ns < self._waiting[-1].stamp_ns:
                self._waiting.clear()
            self._waiting.append(frame)

    def update(self, spline: Spline, calibration: Calibration) -> None:
        """Take the odometry's newest spline, and work off the pictures that it covers."""
        if self._odometer.breaks_at(spline) and self._tie is not None:
            self._lost_ns, self.atlas.unbroken = spline.end_ns, len(self.atlas.places)
            for stale in (self._unripe, self._seen, self._young_ns):
                stale.clear()
        while (
            self._waiting and (span_ns := rig.frame_span_ns(calibration, self._waiting[0].stamp_ns))[1] <= spline.end_ns
        ):
            frame = self._waiting.popleft()
            if span_ns[0] >= spline.origin_ns:
                offset = rotations.rigid(np.eye(3), self._odometer.offset_m)
                self._take(Picture(frame, spline.transformed(offset) if offset[:3, 3].any() else spline, calibration))
        if self._lost_ns is not None and spline.end_ns - self._lost_ns > _SEARCH_NS:
            self._lost_ns = None

    def _take(self, picture: Picture) -> None:
        self._odometer.go_to(picture)
        while self._young_ns and self._young_ns[0] < picture.t_ns - _OLD_NS:
            self._young_ns.popleft()
        if self._streak and not 0 < picture.t_ns - self._streak[-1].t_ns < _STREAK_GAP_NS:
            self._streak = []
        sighting = self._recognise(picture)
        if sighting is not None:
            self._weigh(sighting, picture)
        elif self._trial is not None:
            self._doubt(self._trial, picture)
        self._seen.append(picture.frame)
        self._unripe.append((picture, sighting is not None))
        while self._unripe[0][0].t_ns < picture.t_ns - _RIPE_NS:
            early, was_recognised = self._unripe.popleft()
            self._remember(early.on(picture.spline, picture.calibration), was_recognised)

    @property
    def _believed(self) -> Array:
        return np.eye(4) if self._tie is None else self._in_map(self._tie)

    def _in_map(self, tie: Tie) -> Array:
        return self.atlas.graph.T_map_place[tie.place] @ tie.T_place_odom

    @property
    def _old_places(self) -> int:
        return len(self.atlas.places) - len(self._young_ns)

    def _recognise(self, picture: Picture) -> Sighting | None:
        if self._tie is None or not self._old_places:
            return None
        expected, is_possible = (
            self._in_map(self._streak[-1] if self._streak else self._tie),
            partial(self._is_possible, self._tie, picture),
        )
        near = self.atlas.near(picture, expected, self._old_places)
        if near is not None and is_possible(near.place, near.match.T_map_odom):
            return near
        self._pictures += 1
        if self._lost_ns is None and self._pictures % 2:  # a look-up is dear, and a loop can wait for the next picture
            return None
        return self.atlas.far(picture, expected, self._old_places, is_possible)

    def _is_possible(self, tie: Tie, picture: Picture, place: int, T_map_odom: Array) -> bool:
        """Tell whether the odometry can have drifted this far on the shortest way from the tie to the place."""
        error, travel_m = (
            disagreement(T_map_odom, self._in_map(tie), picture.centre_m),
            self._odometer.travel_m - tie.travel_m,
        )
        return could_drift(travel_m, *error) or could_drift(
            travel_m + self.atlas.graph.length_m(tie.place, place), *error
        )

    def _weigh(self, sighting: Sighting, picture: Picture) -> None:
        """Believe a sighting once several in a row agree with each other."""
        assert self._tie is not None
        match, T_place_imu = sighting.match, sighting.T_place_odom @ picture.T_odom_imu
        fix = Fix(
            sighting.place,
            sighting.T_place_odom,
            self._odometer.travel_m,
            picture.t_ns,
            T_place_imu,
            sighting.views,
            match.share,
        )

        def follows(tie: Tie, travel_m: float) -> bool:
            return could_drift(travel_m, *disagreement(match.T_map_odom, self._in_map(tie), picture.centre_m))

        streak = (
            self._streak if self._streak and follows(self._streak[-1], fix.travel_m - self._streak[-1].travel_m) else []
        )
        is_going_on = bool(streak and self.fixes and streak[-1] is self.fixes[-1])
        self._streak = streak = [fix] if is_going_on else [*streak[1 - _AGREEING_FOR_A_LEAP :], fix]
        if not is_going_on:
            if not follows(self._tie, 0.0) or self._tie.travel_m < 0:
                if len(streak) < _AGREEING_FOR_A_LEAP or np.mean([fix.share for fix in streak]) < _SHARE_FOR_A_LEAP:
                    return
                self._trial = _Trial(self.atlas.graph.copy(), self._tie, streak[0].t_ns)
            elif len(streak) < _AGREEING:
                return
        self._believe(streak)

    def _believe(self, streak: list[Fix]) -> None:
        assert self._tie is not None
        fix, last = streak[-1], self.fixes[-1] if self.fixes else None
        enters_saved_map = fix.place < self.atlas.saved and not self.knows_saved_map
        if last is None or streak[0].t_ns - last.t_ns > _NEW_LOOP_NS or enters_saved_map:
            self.loops.append(Loop(fix.t_ns, fix.place))
        self._tie_to(fix)
        self._lost_ns = None
        self.fixes += streak
        while abs(fix.t_ns - self.fixes[0].t_ns) > self._keep_ns:
            self.fixes.popleft()
        if (trial := self._trial) is not None:
            trial.credit, trial.fixes = min(trial.credit + 1, _MOST_CREDIT), trial.fixes + 1
            self._trial = trial if trial.fixes < _PROVEN else None

    def _doubt(self, trial: _Trial, picture: Picture) -> None:
        """Take a leap back if the places that it promises keep failing to appear."""
        assert self._tie is not None
        if self.atlas.remoteness(picture, self._in_map(self._tie))[: self._old_places].min(initial=np.inf) < 1.0:
            trial.credit -= 1
        if trial.credit < 0:
            self.atlas.go_back_to(trial.graph)
            self.fixes = deque(fix for fix in self.fixes if fix.t_ns < trial.since_ns)
            self.loops = [loop for loop in self.loops if loop.t_ns < trial.since_ns]
            self._tie, self._trial, self._streak = trial.tie, None, []
            self._young_ns.clear()

    def _remember(self, picture: Picture, was_recognised: bool) -> None:
        """Make a place of the picture unless there is one. One that was not recognised may get a second."""
        T_map_odom = self._believed
        same = np.flatnonzero(self.atlas.remoteness(picture, T_map_odom) < 1.0)
        if self._tie is not None and not self.knows_saved_map:
            same = same[same >= self.atlas.saved]
        if len(same) > 1 or (len(same) == 1 and (was_recognised or same[0] >= self._old_places)):
            return
        covered = [
            f for f in self._seen if rig.frame_span_ns(picture.calibration, f.stamp_ns)[0] >= picture.spline.origin_ns
        ]
        if covered and covered[0].stamp_ns <= picture.frame.stamp_ns and (place := make_place(picture, covered)):
            T_odom_place = rotations.rigid(np.eye(3), picture.centre_m)
            number = self.atlas.add(place, T_map_odom @ T_odom_place)
            self._young_ns.append(picture.t_ns)
            self._tie_to(Tie(number, rotations.invert(T_odom_place), self._odometer.travel_m))

    def _tie_to(self, tie: Tie) -> None:
        if (last := self._tie) is not None:
            T_last_new = last.T_place_odom @ rotations.invert(tie.T_place_odom)
            self.atlas.graph.link(last.place, tie.place, T_last_new, tie.travel_m - last.travel_m)
        self._tie = tie
