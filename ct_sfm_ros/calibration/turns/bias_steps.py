"""A step in the gyro's bias, from the bias that each pair of frames would ask for by itself."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.turns.gyro_fit import MARGIN_S, RigProblem
from ct_sfm_ros.calibration.turns.gyro_log import GyroLog
from ct_sfm_ros.calibration.turns.pairs import Pairs
from ct_sfm_ros.calibration.turns.rig import BIAS, SIZE, Alignment
from ct_sfm_ros.sensors import ImuNoise, ImuSamples

_BLOCK, _SIDE = 5, 25  # pairs that are averaged, and that are compared on either side of a step
_LASTING = 20  # pairs on either side; a passing object or a near wall can feign a shorter one
_BATCH = 1000
_VAGUE_NS = 200_000_000  # on either side of a step's time


class BiasStep(NamedTuple):
    t_ns: int  # on the IMU's clock
    size_rad_s: Array

    def taken_from(self, imu: ImuSamples) -> ImuSamples:
        """Return the samples without it. Those that may lie on either side claim little."""
        doubt = imu.doubt_or_zero().copy()
        doubt[np.abs(imu.t_ns - self.t_ns) < _VAGUE_NS, :3] += 2.0 * np.abs(self.size_rad_s)
        return replace(imu, gyro_rad_s=imu.gyro_rad_s - np.outer(imu.t_ns >= self.t_ns, self.size_rad_s), doubt=doubt)


class BiasTrace:
    """What each pair would add to a rig's bias, in the units of the samples."""

    def __init__(self, pairs: Pairs, gyro: GyroLog, rig: Alignment, noise: ImuNoise) -> None:
        spans_s = gyro.seconds(rig.times_ns(pairs.stamps_ns))
        pairs = pairs[gyro.covers(spans_s[:, 0] - MARGIN_S, spans_s[:, 1] + MARGIN_S)]
        self.t_ns, terms = rig.times_ns(pairs.stamps_ns[:, 0]), [np.zeros((1, 3, 4))]
        self._rates_rad_s = gyro.mean_rate(*gyro.seconds(rig.times_ns(pairs.stamps_ns)).T)
        for start in range(0, len(pairs), _BATCH):
            problem = RigProblem(pairs[start : start + _BATCH], gyro, rig, noise)
            problem.linearise(rig, reseed=True)
            problem.follow(np.zeros(SIZE))
            pull = -rig.gain * problem.linearise(rig, reseed=False)[1][:, BIAS, None]
            terms.append(np.concatenate([problem.bias_information, pull], axis=2))
        self._sums = np.cumsum(np.concatenate(terms), axis=0)

    def largest_step(self) -> BiasStep | None:
        if not len(firsts := np.arange(2 * _BLOCK, len(self.t_ns) - 2 * _BLOCK + 1)):
            return None
        sizes, covariances = self._steps(firsts)
        best = np.sum(sizes * np.linalg.solve(covariances, sizes[..., None])[..., 0], axis=1).argmax()
        # Pairs on the far side of a large step weigh little, so for its time each has one vote.
        size, near = sizes[best], np.arange(max(firsts[best] - _SIDE, 0), min(firsts[best] + _SIDE, len(self.t_ns)))
        shares = (self._means(near, near + 1)[0] - self._means(near[:1], firsts[[best]])[0]) @ size / (size @ size)
        votes = np.cumsum([0.0, *shares.clip(0.0, 1.0)[:-1] - 0.5])
        first = near[votes.argmin()]
        return BiasStep(int(self.t_ns[first]), size) if _LASTING <= first <= len(self.t_ns) - _LASTING else None

    def step_at(self, t_ns: int, side: int = _SIDE) -> Array:
        return self._steps(self.t_ns.searchsorted([t_ns]), side)[0][0]

    def scatter_rad_s(self, step: BiasStep) -> float:
        """Return how much the bias varies in a step's direction, for some seconds on either side of it."""
        edges = self.t_ns.searchsorted(step.t_ns) + np.arange(-_SIDE, _SIDE + 1, _BLOCK)
        edges = edges[(edges >= 0) & (edges <= len(self.t_ns))]
        along = self._means(edges[:-1], edges[1:])[0] @ step.size_rad_s / np.linalg.norm(step.size_rad_s)
        is_after = edges[:-1] >= self.t_ns.searchsorted(step.t_ns)
        if is_after.all() or not is_after.any():
            return np.inf
        return float(np.sqrt(max(along[is_after].var(), along[~is_after].var())))

    def wander_rad_s(self, step: BiasStep) -> float:
        """Return how far the bias of a second strays in a step's direction, over all the recording."""
        starts = np.arange(0, max(len(self.t_ns) - _BLOCK, 1), _BLOCK)
        along = self._means(starts, starts + 2 * _BLOCK)[0] @ step.size_rad_s / np.linalg.norm(step.size_rad_s)
        return float(np.percentile(np.abs(along - np.median(along)), 80))

    def share_beside_gains(self, step: BiasStep) -> float:
        """Return how much of a step that has been taken out is still needed if the gyro may have any gains."""
        rows, size = np.arange(len(self.t_ns)), step.size_rad_s
        means, covariances = self._means(rows, rows + 1)
        is_after, weights = self.t_ns >= step.t_ns, (covariances @ size @ size) ** -0.5
        causes = np.column_stack([is_after, np.ones(len(rows)), self._rates_rad_s])
        shares = means @ size / (size @ size) + is_after
        return float(np.linalg.lstsq(causes * weights[:, None], shares * weights, rcond=None)[0][0])

    def _steps(self, firsts: Array, side: int = _SIDE) -> tuple[Array, Array]:
        before, after = self._means(firsts - side, firsts), self._means(firsts, firsts + side)
        return after[0] - before[0], after[1] + before[1]

    def _means(self, starts: Array, stops: Array) -> tuple[Array, Array]:
        sums = self._sums.take(stops, axis=0, mode="clip") - self._sums.take(starts, axis=0, mode="clip")
        covariances = np.linalg.inv(sums[..., :3] + np.eye(3))
        return (covariances @ sums[..., 3:])[..., 0], covariances
