"""The simplest account of offsets that change: a drift, a frame rate that follows the exposure, and steps."""

from dataclasses import dataclass, replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.clocks.offsets import Offsets

_FLOOR_S, _VAGUE_S = 0.001, 0.02  # standard deviations: no pair is better than the one, or of use beyond the other
_NEIGHBOURS = 7  # pairs, or frames, of which a median is taken
_SIGNIFICANT = 36.0  # fall of the squared error
_PLAUSIBLE = 12.0  # rise of it, for other places of a step
_LEAST_STEP_S, _SURE_STEP_S = 0.003, 0.025
_WANDER, _BLOCK = 6.0, 15  # a step exceeds the usual change from one block of pairs to the next this many times
_FEWEST = 5  # pairs between two steps
_MOST_STEPS = 40
_LEAST_CHANGE_S = 0.004  # of the interval between frames
_EXPOSURE_SLOPES, _EXPOSURE_SIGMAS = (0.15, 0.8), 4.0


@dataclass(frozen=True)
class Step:
    at_ns: int  # on the camera's clock
    between_ns: tuple[int, int]  # where else it may be
    size_s: float  # by which the offset grows
    sigma_s: float


@dataclass(frozen=True)
class Clock:
    """The time offset of the middle row, along a recording."""

    origin_ns: int
    offset_s: float
    drift: float
    exposure: float = 0.0  # growth of the offset with the interval between frames
    steps: tuple[Step, ...] = ()
    span_s: float = 0.0  # over which it was measured

    def offsets_s(self, stamps_ns: Array, slowness_s: Array) -> Array:
        """Return the offsets of pairs (p, 2). Both frames of a pair are taken to lie on one side of a step."""
        middles_ns = stamps_ns[:, 0] + (stamps_ns[:, 1] - stamps_ns[:, 0]) // 2
        own_s = self.exposure * slowness_s + sum(step.size_s * (middles_ns > step.at_ns) for step in self.steps)
        return self.offset_s + self.drift * (stamps_ns - self.origin_ns) * 1e-9 + own_s[:, None]


def intervals_s(stamps_ns: Array) -> Array:
    """Return the usual time between frames, around each frame. A dropped one says nothing of the exposure."""
    steps_s = _running_median(np.diff(stamps_ns) * 1e-9)
    return np.concatenate([steps_s[:1], steps_s])


def explain(offsets: Offsets, slowness_s: Array, origin_ns: int, drift: float) -> Clock | None:
    """Return the clock that the offsets call for; None if too few pairs show theirs. `drift` is the stated one.

    `slowness_s` is each pair's interval between frames, less the shortest. An image belongs to the middle of its
    exposure, but is stamped at its start or its end. So the offset moves by half of that, if the exposure fills it.
    """
    told = offsets.information > _VAGUE_S**-2
    if told.sum() < 3 * _FEWEST:
        return None
    stamps_ns, late_s, slowness_s = offsets.stamps_ns[told], offsets.late_s[told], slowness_s[told]
    t_s = (stamps_ns - origin_ns).mean(axis=1) * 1e-9
    half = max(len(t_s) // 20, 1)
    level_s = late_s - t_s * np.median((late_s[half:] - late_s[:-half]) / (t_s[half:] - t_s[:-half]))
    weights = _weights(level_s, offsets.information[told])
    line = _Line(np.column_stack([np.ones(len(t_s)), t_s]), late_s, weights)
    least_s, exposure = _least_step_s(level_s, weights), 0.0
    cuts = line.cuts(least_s)
    if np.ptp(np.percentile(slowness_s, (2, 98))) > _LEAST_CHANGE_S:
        # In a short clip, a change of exposure passes for a drift. So it is tried in its place, and then beside it.
        for terms, values, lead in (
            (np.column_stack([np.ones(len(t_s)), slowness_s]), late_s - drift * t_s, -_PLAUSIBLE),
            (np.column_stack([line.terms, slowness_s]), late_s, _PLAUSIBLE),
        ):
            other = _Line(terms, values, weights)
            fewer = other.cuts(least_s)
            slope, sigma = (each[terms.shape[1] - 1] for each in other.solve(fewer)[:2])
            is_shown = max(_EXPOSURE_SLOPES[0], _EXPOSURE_SIGMAS * sigma) < abs(slope) < _EXPOSURE_SLOPES[1]
            if is_shown and other.cost(fewer) < line.cost(cuts) - lead:
                exposure, line, cuts = float(slope), replace(line, values=late_s - slope * slowness_s), fewer
                break
    values, sigma, _ = line.solve(cuts)
    steps = []
    for k, cut in enumerate(cuts):
        gains = line.gains(cuts[:k] + cuts[k + 1 :])
        first, last = np.flatnonzero(gains >= gains[cut] - _PLAUSIBLE)[[0, -1]]
        between_ns = int(stamps_ns[max(first - 2, 0), 0]), int(stamps_ns[min(last + 1, len(t_s) - 1), 1])
        at_ns = (int(stamps_ns[cut - 1, 1]) + int(stamps_ns[cut, 0])) // 2
        steps.append(Step(at_ns, between_ns, float(values[2 + k]), float(sigma[2 + k])))
    return Clock(origin_ns, float(values[0]), float(values[1]), exposure, tuple(steps), float(np.ptp(t_s)))


@dataclass(frozen=True)
class _Line:
    """Weighted least squares, with a step before each of the rows `cuts`."""

    terms: Array
    values: Array
    weights: Array

    def solve(self, cuts: list[int]) -> tuple[Array, Array, Array]:
        """Return the coefficients, their standard deviations and the residuals."""
        terms, covariance = self._terms(cuts)
        found = covariance @ (terms.T @ (self.weights * self.values))
        return found, np.sqrt(covariance.diagonal()), self.values - terms @ found

    def cost(self, cuts: list[int]) -> float:
        return float(self.weights @ self.solve(cuts)[2] ** 2) + _SIGNIFICANT * len(cuts)

    def gains(self, cuts: list[int]) -> Array:
        """Return by how much one more step would lower the squared error, for each row."""
        terms, covariance = self._terms(cuts)
        columns = np.column_stack([np.ones(len(terms)), self.solve(cuts)[2], terms]) * self.weights[:, None]
        sums = np.cumsum(columns[::-1], axis=0)[::-1]
        news = sums[:, 0] - np.einsum("ni,ni->n", sums[:, 2:] @ covariance, sums[:, 2:])
        gains = sums[:, 1] ** 2 / np.maximum(news, 1e-3)
        for edge in (0, *cuts, len(gains)):
            gains[max(edge - _FEWEST + 1, 0) : edge + _FEWEST] = 0.0
        return gains

    def cuts(self, least_s: float) -> list[int]:
        """Add steps while they help, move each to its best place, and take out those too small to be sure of."""
        cuts: list[int] = []
        while len(cuts) < _MOST_STEPS and (gains := self.gains(cuts)).max() > _SIGNIFICANT:
            cuts = sorted([*cuts, int(gains.argmax())])
        while cuts:
            for k in range(len(cuts)):
                cuts[k] = int(self.gains(cuts[:k] + cuts[k + 1 :]).argmax())
            sizes_s, sigma_s = (each[-len(cuts) :] for each in self.solve(cuts)[:2])
            sureness = np.abs(sizes_s) / np.maximum(least_s, np.sqrt(_SIGNIFICANT) * sigma_s)
            if sureness.min() > 1.0:
                break
            del cuts[sureness.argmin()]
        return sorted(cuts)

    def _terms(self, cuts: list[int]) -> tuple[Array, Array]:
        terms = np.column_stack([self.terms, np.arange(len(self.terms))[:, None] >= np.array(cuts)])
        return terms, np.linalg.inv((terms.T * self.weights) @ terms + 1e-6 * np.eye(terms.shape[1]))


def _weights(late_s: Array, information: Array) -> Array:
    """Return inverse variances that match the scatter, and are small for a pair that its neighbours contradict."""
    weights = 1.0 / (1.0 / information + _FLOOR_S**2)
    squares = weights * (late_s - _running_median(late_s)) ** 2
    scatter = max(1.0, 3.0 * float(np.median(squares)))
    return weights / scatter / (1.0 + squares / (6.0 * scatter)) ** 2


def _least_step_s(late_s: Array, weights: Array) -> float:
    """Real offsets wander, with the exposure and the load on the computer that stamps."""
    starts = np.arange(0, len(late_s), _BLOCK)
    means_s = np.add.reduceat(weights * late_s, starts) / np.add.reduceat(weights, starts)
    usual_s = np.median(np.abs(np.diff(means_s))) if len(starts) > 3 else np.inf
    return float(np.clip(_WANDER * usual_s, _LEAST_STEP_S, _SURE_STEP_S))


def _running_median(values: Array) -> Array:
    padded = np.pad(values, _NEIGHBOURS // 2, "reflect")
    return np.median(np.lib.stride_tricks.sliding_window_view(padded, _NEIGHBOURS), axis=1)
