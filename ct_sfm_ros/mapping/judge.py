"""Which sightings to believe. One false loop is worse than none, so a loop is earned, and can be taken back."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.mapping.atlas import Atlas, Sighting
from ct_sfm_ros.mapping.graph import LOOSE_M, Graph, could_drift, disagreement
from ct_sfm_ros.mapping.pictures import Picture

HINT_NS = 20 * 10**9
_STREAK_GAP_NS, _NEW_LOOP_NS = 2 * 10**9, 5 * 10**9
# Pictures in a row, and their mean share of the points in view. A leap corrects more than odometry errs between
# two pictures; and on the way into a saved map, no odometry has a say.
_FOR_A_STEP, _FOR_A_LEAP, _FOR_A_SAVED_MAP = (2, 0.0), (3, 0.4), (3, 0.5)
_MOST_CREDIT, _PROVEN = 8, 30  # pictures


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


@dataclass(frozen=True)
class Hint:
    """Where the user says that the rig is. It tells where to look, and proves nothing."""

    T_map_odom: Array
    position_m: Array  # of the rig then, in the odometry's frame
    reach_m: float  # how far it may be out
    reach_rad: float
    t_ns: int


@dataclass
class _Trial:
    """What is needed to take a leap back, and how it has fared."""

    graph: Graph
    tie: Tie
    since_ns: int
    credit: int = _MOST_CREDIT // 2
    fixes: int = 0


class Judge:
    def __init__(self, atlas: Atlas, keep_ns: int) -> None:
        """With no place yet, the map's frame is the odometry's. A saved map is tied to it by nothing."""
        self.fixes: deque[Fix] = deque()
        self.loops: list[Loop] = []
        self.retreats_ns: list[int] = []  # since when each leap that was taken back had been believed
        self.tie = Tie(0, rotations.invert(atlas.graph.T_map_place[0]), -LOOSE_M) if atlas.saved else None
        self.hint: Hint | None = None  # until a place is believed, or it has had its time
        self._atlas, self._keep_ns = atlas, keep_ns
        self._streak: list[Fix] = []
        self.streak_since_ns = 0  # from when the sightings have agreed
        self._trial: _Trial | None = None

    @property
    def knows_saved_map(self) -> bool:
        return any(loop.place < self._atlas.saved for loop in self.loops)

    @property
    def T_map_odom(self) -> Array:
        return np.eye(4) if self.tie is None else self._in_map(self.tie)

    def expected(self, picture: Picture) -> Array:
        """Return the T_map_odom with which to look first: that of the last sighting, believed or not."""
        if self._streak and not 0 < picture.t_ns - self._streak[-1].t_ns < _STREAK_GAP_NS:
            self._streak = []
        if self.hint is not None and abs(picture.t_ns - self.hint.t_ns) > HINT_NS:
            self.hint = None
        return self._in_map(self._streak[-1]) if self._streak else (self.hint or self).T_map_odom

    def take_hint(self, hint: Hint) -> None:
        self.hint, self._streak = hint, []

    def is_possible(self, picture: Picture, travel_m: float, place: int, T_map_odom: Array) -> bool:
        """While there is a hint, it has the say, and otherwise the odometry."""
        if self.hint is None:
            return self._is_reachable(picture, travel_m, place, T_map_odom)
        shift_m, turn_rad = disagreement(T_map_odom, self.hint.T_map_odom, self.hint.position_m)
        return shift_m < self.hint.reach_m and abs(turn_rad) < self.hint.reach_rad

    def _is_reachable(self, picture: Picture, travel_m: float, place: int, T_map_odom: Array) -> bool:
        """Tell whether the odometry can have drifted this far on the shortest way to the place."""
        assert self.tie is not None
        error, since_m = disagreement(T_map_odom, self.T_map_odom, picture.centre_m), travel_m - self.tie.travel_m
        if could_drift(since_m, *error):
            return True
        return could_drift(since_m + self._atlas.graph.length_m(self.tie.place, place), *error)

    def weigh(self, sighting: Sighting, picture: Picture, travel_m: float) -> bool:
        """Believe a sighting once several in a row agree with each other. Return whether it was."""
        assert self.tie is not None
        match, T = sighting.match, sighting.T_place_odom
        fix = Fix(sighting.place, T, travel_m, picture.t_ns, T @ picture.T_odom_imu, sighting.views, match.share)

        def follows(tie: Tie, since_m: float) -> bool:
            return could_drift(since_m, *disagreement(match.T_map_odom, self._in_map(tie), picture.centre_m))

        if self._streak and not follows(self._streak[-1], travel_m - self._streak[-1].travel_m):
            self._streak = []
        self.streak_since_ns = self.streak_since_ns if self._streak else fix.t_ns
        enters_saved_map = fix.place < self._atlas.saved and not self.knows_saved_map
        if self._streak and self.fixes and self._streak[-1] is self.fixes[-1] and not enters_saved_map:
            self._streak = [fix]
        else:
            needed = _FOR_A_SAVED_MAP if enters_saved_map else _FOR_A_STEP if follows(self.tie, 0.0) else _FOR_A_LEAP
            self._streak = streak = [*self._streak[1 - needed[0] :], fix]
            if len(streak) < needed[0] or np.mean([each.share for each in streak]) < needed[1]:
                return False
            if needed is not _FOR_A_STEP:
                self._trial = _Trial(self._atlas.graph.copy(), self.tie, streak[0].t_ns)
            if enters_saved_map or not self.fixes or not 0 <= streak[0].t_ns - self.fixes[-1].t_ns <= _NEW_LOOP_NS:
                self.loops.append(Loop(fix.t_ns, fix.place))
        if self.hint is not None and not self._is_reachable(picture, travel_m, fix.place, match.T_map_odom):
            self.tie = replace(self.tie, travel_m=-LOOSE_M)  # it was wrong, so it must not pull at the places
        self.hint = None
        self._believe(self._streak)
        return True

    def doubt(self) -> bool:
        """Note that a place failed to appear. If that keeps happening after a leap, take it back and return True."""
        if (trial := self._trial) is None or self.hint is not None:
            return False
        trial.credit -= 1
        if trial.credit < 0:
            self._atlas.go_back_to(trial.graph)
            self.fixes = deque(fix for fix in self.fixes if fix.t_ns < trial.since_ns)
            self.loops = [loop for loop in self.loops if loop.t_ns < trial.since_ns]
            self.retreats_ns.append(trial.since_ns)
            self.tie, self._trial, self._streak = trial.tie, None, []
        return trial.credit < 0

    def tie_to(self, tie: Tie) -> None:
        if (last := self.tie) is not None:
            T_last_new = last.T_place_odom @ rotations.invert(tie.T_place_odom)
            self._atlas.graph.link(last.place, tie.place, T_last_new, tie.travel_m - last.travel_m)
        self.tie = tie

    def _believe(self, streak: list[Fix]) -> None:
        self.tie_to(streak[-1])
        self.fixes += streak
        while abs(streak[-1].t_ns - self.fixes[0].t_ns) > self._keep_ns:
            self.fixes.popleft()
        if (trial := self._trial) is not None:
            trial.credit, trial.fixes = min(trial.credit + 1, _MOST_CREDIT), trial.fixes + 1
            self._trial = trial if trial.fixes < _PROVEN else None

    def _in_map(self, tie: Tie) -> Array:
        return self._atlas.graph.T_map_place[tie.place] @ tie.T_place_odom
