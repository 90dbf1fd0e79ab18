"""Why fixes and path differ.

The fit is first given every freedom: a lag, an antenna away from the IMU, any scale, and fixes that are worse than they
say. That fit gives the sigmas, which so grow with the misfit and with what the motion left open. Then each number is
held again, unless the fixes speak against that.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.gnss.smoother import HELD, NUMBERS, Fit, Pairs, fit_path
from ct_sfm_ros.spline.trajectory import Trajectory

_RANGES = np.array([1.0, 1.0, 1.0, 1.0, 2.0])
_TOLERANCES = np.array([0.01, 0.03, 0.03, 0.03])  # of a receiver that is as it should be
_LAGS_S = np.arange(-80, 81) / 4.0  # GPS time is 18 s ahead of UTC
_STRIDE = 4  # fixes, between which the search for a lag compares the travel
# Twice the log of the odds against a common fault, a mirror image, and the best of many far lags.
_ODDS, _MIRROR_ODDS, _FAR_ODDS = 4.0, 10.0, 20.0
_SHOWN = 0.5  # of its range, the sigma up to which an axis of the antenna is freed
_ROUNDS, _SETTLED_S, _SETTLED_MISFIT = 5, 0.03, 1.15


@dataclass(frozen=True)
class Trip:
    """A trajectory, and fixes in metres east, north and up."""

    trajectory: Trajectory
    is_tied: bool  # whether the segments lie right against each other, as a map makes them
    scale_sigma: float
    t_ns: Array
    fixes_m: Array
    sigma_m: Array

    def taken(self, lag_s: float) -> tuple[Array, Array]:
        """Return the rows of the fixes that were taken within the trajectory, and when."""
        t_ns = self.t_ns - round(lag_s * 1e9)
        rows = np.flatnonzero(self.trajectory.covers(t_ns))
        return rows, t_ns[rows]

    def part(self, rows: Array) -> "Trip":
        return replace(self, t_ns=self.t_ns[rows], fixes_m=self.fixes_m[rows], sigma_m=self.sigma_m[rows])

    def allows(self, lag_s: float) -> bool:
        return len(self.taken(lag_s)[0]) >= max(len(self.taken(0.0)[0]) / 2, 2)

    def pairs(self, lag_s: float, spread: float = 1.0) -> Pairs:
        rows, t_ns = self.taken(lag_s)
        T, (starts_ns, ends_ns) = self.trajectory.pose(t_ns), np.array(self.trajectory.spans_ns).T
        lost_ns = np.cumsum(np.r_[0, starts_ns[1:] - ends_ns[:-1]])[starts_ns.searchsorted(t_ns, "right") - 1]
        return Pairs(
            (t_ns - t_ns[0]) * 1e-9,
            flat(T[:, :3, 3]),
            flat(self.fixes_m[rows]),
            self.sigma_m[rows],
            np.diff(lost_ns) * 1e-9 * (not self.is_tied),
            -flat(self.trajectory.velocity(t_ns)),
            flat(T[:, :3, :3].swapaxes(1, 2)),
            lag_s,
            self.scale_sigma,
            spread,
        )


@dataclass(frozen=True)
class Explanation:
    pairs: Pairs
    fit: Fit  # with only the freed numbers
    free_fit: Fit
    freed: tuple[str, ...]
    rivals: set[str]  # numbers that would do about as well in their place
    is_mirrored: bool  # whether the fixes' mirror image fits, and they do not

    @property
    def heading_sigma_rad(self) -> float:
        return float(np.sqrt(self.free_fit.covariance[6, 6]))

    @property
    def log_scale(self) -> tuple[float, float]:
        """What the fixes alone make of the scale. Its sigma includes how the scale wanders along the path."""
        along = self.free_fit.log_factors.real
        return float(along.mean()), float(np.sqrt(self.free_fit.covariance[5, 5] + along.var()))


def flat(vectors: Array) -> Array:
    return vectors[..., 0] + 1j * vectors[..., 1]


def explain(trip: Trip) -> Explanation:
    pairs, free_fit = _settled(trip, 0.0, _RANGES)
    pairs, free_fit = _at_a_far_lag(trip, pairs.lag_s, free_fit) or (pairs, free_fit)
    mirrored = _settled(replace(trip, fixes_m=trip.fixes_m * (-1, 1, 1)), 0.0, _RANGES)[1]
    ranges, run_sigma = _ranges(pairs.lag_s), np.clip(trip.scale_sigma, HELD[-1], _RANGES[-1])
    information, antenna = np.linalg.inv(free_fit.covariance[:5, :5]), NUMBERS["antenna"]
    hessian, pull = information - np.diag(ranges**-2.0), information @ free_fit.numbers
    # On level ground the antenna's height would only soak up the path's errors.
    is_shown = np.linalg.inv(information[antenna, antenna]).diagonal() < (_SHOWN * ranges[antenna]) ** 2
    ranges[antenna] = np.where(is_shown, ranges[antenna], HELD[antenna])
    merits = _merits(hessian, pull, ranges, np.r_[_TOLERANCES, run_sigma])
    freed = max(merits, key=merits.__getitem__)
    close = [names for names, merit in merits.items() if merit > merits[freed] - _ODDS and len(names) == len(freed)]
    prior = _prior(freed, ranges, np.r_[HELD[:-1], run_sigma])
    pairs, fit = _settled(trip, pairs.lag_s * ("lag" in freed), prior, pairs.spread)
    is_mirrored = _gain(mirrored, free_fit) > _MIRROR_ODDS
    return Explanation(pairs, fit, free_fit, freed, set().union(*close) - set(freed), is_mirrored)


def _at_a_far_lag(trip: Trip, near_s: float, near: Fit) -> tuple[Pairs, Fit] | None:
    """A far lag leaves out one end of the path and of the fixes, and must not win merely since that end is poor."""
    if abs((lag_s := _rough_lag_s(trip)) - near_s) < _RANGES[0]:
        return None
    pairs, far = _settled(trip, lag_s, _ranges(lag_s))
    if _gain(far, near) < _FAR_ODDS:
        return None
    same_fixes, (first_ns, last_ns) = trip.taken(pairs.lag_s)[0], trip.taken(pairs.lag_s)[1][[0, -1]]
    same_path = np.flatnonzero((trip.t_ns >= first_ns) & (trip.t_ns <= last_ns))
    parts = (trip.part(rows) for rows in (same_fixes, same_path) if 2 * len(rows) > len(same_fixes))
    return (pairs, far) if all(_gain(far, _settled(part, 0.0, _RANGES)[1]) > _FAR_ODDS for part in parts) else None


def _gain(one: Fit, other: Fit) -> float:
    return min(len(one.is_jump), len(other.is_jump)) * (other.cost - one.cost)


def _ranges(lag_s: float) -> Array:
    return np.r_[max(_RANGES[0], abs(lag_s)), _RANGES[1:]]


def _prior(freed: tuple[str, ...], ranges: Array, otherwise: Array) -> Array:
    return np.concatenate([(ranges if name in freed else otherwise)[rows] for name, rows in NUMBERS.items()])


def _settled(trip: Trip, lag_s: float, prior: Array, spread: float = 1.0) -> tuple[Pairs, Fit]:
    """Fit until the path is read at the lag that is found, and the fixes are taken to be as bad as they turn out."""
    for _ in range(_ROUNDS):
        fit = fit_path(pairs := trip.pairs(lag_s, spread), prior)
        lag_s = float(fit.numbers[0])
        if (abs(lag_s - pairs.lag_s) < _SETTLED_S and fit.misfit < _SETTLED_MISFIT) or not trip.allows(lag_s):
            break
        spread = max(spread * fit.misfit, 1.0)
    return pairs, fit


def _rough_lag_s(trip: Trip) -> float:
    """Return the lag at which the fixes' steps are most like the path's. A fit finds only one that is near."""

    def cost(lag_s: float) -> float:
        rows, t_ns = trip.taken(lag_s)
        if len(rows) < 3 * _STRIDE or not trip.allows(lag_s):
            return np.inf
        path_m, fixes_m = (
            flat(places_m[_STRIDE:] - places_m[:-_STRIDE])
            for places_m in (trip.trajectory.pose(t_ns)[:, :3, 3], trip.fixes_m[rows])
        )
        weights = np.ones(len(path_m))
        for _ in range(3):
            factor = np.vdot(weights * path_m, fixes_m) / (np.vdot(weights * path_m, path_m) + 1e-9)
            weights = 1.0 / (1.0 + (np.abs(fixes_m - factor * path_m) / trip.sigma_m[rows[_STRIDE:]]) ** 2)
        return float(np.log1p(lag_s**2) / len(trip.t_ns) - np.log(weights).mean())

    return min([0.0, *_LAGS_S.tolist()], key=cost)


def _merits(hessian: Array, pull: Array, ranges: Array, tolerances: Array) -> dict[tuple[str, ...], float]:
    """Return twice the log of the probability of each choice of numbers to free."""
    merits = {}
    for freed in (names for count in range(len(NUMBERS) + 1) for names in combinations(NUMBERS, count)):
        sigma = _prior(freed, ranges, tolerances)
        known = np.eye(len(sigma)) + np.outer(sigma, sigma) * hessian
        gain = (sigma * pull) @ np.linalg.solve(known, sigma * pull)
        merits[freed] = float(gain - np.linalg.slogdet(known)[1] - _ODDS * len(freed))
    return merits
