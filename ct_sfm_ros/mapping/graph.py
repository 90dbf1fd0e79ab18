"""The places' poses, tied by the odometry between them. Gravity leaves each four unknowns."""

import heapq
import math
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.mapping.least_squares import Rows, least_squares

LOOSE_M = 1e6  # the length of a link that says nothing
_DRIFT = 0.02  # of the distance travelled: about the worst that a working odometry does
_TURN_PER_M = 0.1  # the heading's error in radians, over the position's in metres
_SETTLED_M = 0.03


def could_drift(length_m: float, shift_m: float, turn_rad: float) -> bool:
    """Tell whether odometry can go this far wrong in that much travel."""
    reach_m = 0.2 + 0.15 * math.sqrt(length_m) + _DRIFT * length_m
    return shift_m < reach_m and abs(turn_rad) < 0.03 + _TURN_PER_M * reach_m


def as_travel_m(doubt_m: float) -> float:
    """Return the travel in which odometry can drift by this much."""
    return doubt_m / _DRIFT


def disagreement(T_map_odom: Array, other: Array, position_m: Array) -> tuple[float, float]:
    """Return by how many metres and radians two transforms differ for a camera at this position."""
    shift_m = (T_map_odom - other)[:3] @ np.append(position_m, 1.0)
    return float(np.linalg.norm(shift_m)), rotations.heading(T_map_odom[:3, :3] @ other[:3, :3].T)


@dataclass
class Graph:
    T_map_place: Array = field(default_factory=lambda: np.empty((0, 4, 4)))
    links: dict[tuple[int, int], tuple[Array, float]] = field(default_factory=dict)  # (a, b): T_a_b, length in m
    held: int = 1  # the first places stay where they are

    def copy(self) -> "Graph":
        return Graph(self.T_map_place.copy(), dict(self.links), self.held)

    def add(self, T_map_place: Array) -> int:
        self.T_map_place = np.concatenate([self.T_map_place, T_map_place[None]])
        return len(self.T_map_place) - 1

    def link(self, a: int, b: int, T_a_b: Array, length_m: float) -> None:
        """Tie two places, unless a shorter way has. Move the places if they then disagree."""
        if a > b:
            a, b, T_a_b = b, a, rotations.invert(T_a_b)
        if a != b and length_m < self.links.get((a, b), (None, math.inf))[1]:
            self.links[a, b] = T_a_b, min(length_m, LOOSE_M)
            shift_m, turn_rad = disagreement(self.T_map_place[a] @ T_a_b, self.T_map_place[b], np.zeros(3))
            if b >= self.held and max(shift_m, abs(turn_rad) / _TURN_PER_M) > _SETTLED_M:
                self._relax()

    def length_m(self, a: int, b: int) -> float:
        """Return the shortest travel between two places."""
        ways, reached, queue = defaultdict(list), set(), [(0.0, a)]
        for (first, second), (_, length_m) in self.links.items():
            ways[first].append((length_m, second))
            ways[second].append((length_m, first))
        while queue:
            travel_m, place = heapq.heappop(queue)
            if place == b:
                return min(travel_m, LOOSE_M)
            if place not in reached:
                reached.add(place)
                for length_m, other in ways[place]:
                    heapq.heappush(queue, (travel_m + length_m, other))
        return LOOSE_M

    def _relax(self) -> None:
        """Solve for the headings, then for the positions: each is linear once the other is set aside."""
        T, pairs = self.T_map_place, np.array(list(self.links))
        T_a_b, lengths_m = map(np.array, zip(*self.links.values(), strict=True))
        weights = (1.0 + lengths_m + 0.01 * lengths_m**2)[:, None, None] ** -0.5
        blocks, (a, b) = weights * (-1.0, 1.0) * (pairs >= self.held)[:, None], pairs.T
        columns, damping = (pairs - self.held).clip(min=0), np.full(len(T) - self.held, 1e-12)

        def steps(errors: Array) -> Array:
            return least_squares([Rows(blocks, columns, weights * errors.reshape(len(pairs), 1, -1))], damping)

        R_error = T[a, :3, :3] @ T_a_b[:, :3, :3] @ T[b, :3, :3].swapaxes(1, 2)
        turns_rad = steps(np.arctan2(R_error[:, 1, 0], R_error[:, 0, 0]))
        T[self.held :, :3, :3] = rotations.exp(turns_rad * (0, 0, 1.0)) @ T[self.held :, :3, :3]
        T[self.held :, :3, 3] += steps((T[a] @ T_a_b - T[b])[:, :3, 3])
