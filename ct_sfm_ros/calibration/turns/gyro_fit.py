"""Mount, timing and gyro bias from epipolar constraints, with every feature turned by the gyro at its own row's time.

Each pair of frames has a direction of travel of its own, so neither depths nor the accelerometer are needed.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.turns.correlation import FEWEST_PAIRS
from ct_sfm_ros.calibration.turns.gyro_log import GyroLog
from ct_sfm_ros.calibration.turns.pairs import SLACK_RAD, Pairs
from ct_sfm_ros.calibration.turns.rig import BIAS, DRIFT, GAIN, OFFSET, READOUT, ROTATION, SIZE, Alignment
from ct_sfm_ros.frontend.gyro import GyroPath
from ct_sfm_ros.geometry import epipolar
from ct_sfm_ros.geometry.epipolar import dot, unit
from ct_sfm_ros.sensors import ImuNoise, ImuSamples

PRIOR_SIGMA = np.array([1.0, 1.0, 1.0, 0.1, 0.03, 1e-3, 0.1, 0.1, 0.1, 0.1])
_MOST_ITERATIONS = 15
MARGIN_S = 0.04  # of gyro on both sides of a pair, for the offset and the readout to move in
_RATE_WINDOW_S = 0.016
_MODEL_ERROR = 2e-3  # share of a turn that lens and gyro get wrong
_BLOCKS = 8  # few and long, since errors of stamps and exposure last for seconds
_AMPLE_PAIRS = 150
_GOOD_MISFIT = 2.0


@dataclass(frozen=True)
class GyroFit:
    rig: Alignment
    covariance: Array  # of a step of the rig: that of the noise model plus that of the scatter over time
    pairs: Pairs  # those that the gyro covers
    gyro_rad_s: Array  # (p, 3), mean over each pair as logged
    error_rad: Array  # (p,), median epipolar error
    travel_cam: Array  # (p, 3), direction from the first frame to the second, as seen halfway

    @property
    def sigma(self) -> Array:
        return np.sqrt(np.abs(np.diag(self.covariance)))

    @property
    def gyro_cam_rad_s(self) -> Array:
        """The gyro's rates as the camera should see them."""
        return (self.gyro_rad_s / self.rig.gain - self.rig.bias_rad_s) @ self.rig.R_cam_imu.T

    @cached_property
    def lively(self) -> Array:
        return self.pairs.lively(self.gyro_cam_rad_s) | self.pairs.lively(self.pairs.rate_cam_rad_s)

    @property
    def misfit(self) -> float:
        """The typical error with the gyro's rotation over that with the images' own: near 1 if the rig is right."""
        ratios = (self.error_rad + SLACK_RAD) / (self.pairs.noise_rad + SLACK_RAD)
        return float(np.median(ratios[self.lively] if self.lively.any() else ratios))

    @property
    def explains(self) -> bool:
        """Whether the motion put the rig to the test, and it passed."""
        return self.lively.sum() >= FEWEST_PAIRS and self.misfit < _GOOD_MISFIT

    @property
    def leniency(self) -> float:
        """A factor for tolerances: over a few seconds, errors of lens and stamps do not average out."""
        return max(1.0, float(np.sqrt(_AMPLE_PAIRS / max(self.lively.sum(), 1))))

    @property
    def correlation(self) -> float:
        trust, both = self.pairs.trust, (self.pairs.rate_cam_rad_s, self.gyro_cam_rad_s)
        image, gyro = (np.sqrt(trust)[:, None] * (rates - np.average(rates, 0, trust)) for rates in both)
        return float((image * gyro).sum() / (np.linalg.norm(image) * np.linalg.norm(gyro) + 1e-30))

    @property
    def correlates(self) -> bool:
        """Whether the rates alone bear the fit out: with a narrow lens, travel can stand in for a wrong turn."""
        gyro = self.gyro_cam_rad_s
        apart, size = (
            np.linalg.norm(gyro - other, axis=1) for other in (self.pairs.rate_cam_rad_s, np.median(gyro, 0))
        )
        # The second test is for scenes so flat that many of the images' own rates are wild.
        return bool(self.correlation > 0.5 or ((apart < 0.3 * size) & self.lively).sum() > 0.4 * self.lively.sum())

    @property
    def weakest_turn(self) -> tuple[float, Array]:
        """The rotation's largest standard deviation in degrees, and its axis in the camera's frame."""
        variances, axes = np.linalg.eigh(self.covariance[ROTATION, ROTATION])
        return float(np.degrees(np.sqrt(variances[-1]))), axes[:, -1]

    def angle_to_deg(self, cam_from_gyro: Array) -> float:
        """Return the typical angle between the rates as fitted and as another matrix would turn them."""
        rates = self.gyro_rad_s - self.rig.gain * self.rig.bias_rad_s
        difference = np.sign(self.rig.gain) * self.rig.R_cam_imu - cam_from_gyro
        chord = np.linalg.norm(rates @ difference.T) / (np.linalg.norm(rates) + 1e-30)
        return float(np.degrees(2.0 * np.arcsin(min(0.5 * chord, 1.0))))

    def holding(self, changes: dict[int, float]) -> "GyroFit":
        """Return the fit given that some values are known, each to differ from the rig's by its small change."""
        held = list(changes)
        if not held:
            return self
        gain = np.linalg.solve(self.covariance[np.ix_(held, held)], self.covariance[held]).T
        rig = self.rig.moved(gain @ np.array(list(changes.values())))
        return replace(self, rig=rig, covariance=self.covariance - gain @ self.covariance[held])


def fit_gyro(pairs: Pairs, gyro: GyroLog, start: Alignment, noise: ImuNoise) -> GyroFit | None:
    """Refine a rig whose offset is within some tens of milliseconds. None if the gyro covers too few pairs."""
    spans_s = gyro.seconds(start.times_ns(pairs.stamps_ns))
    pairs = pairs[gyro.covers(spans_s[:, 0] - MARGIN_S, spans_s[:, 1] + MARGIN_S)]
    if len(pairs) < FEWEST_PAIRS:
        return None
    problem = RigProblem(pairs, gyro, start, noise)
    travelled = np.zeros(SIZE)
    for iteration in range(_MOST_ITERATIONS):
        H, gradients = problem.linearise(start.moved(travelled), reseed=iteration % 2 == 0)
        covariance = np.linalg.inv(H + np.diag(PRIOR_SIGMA**-2))
        step = -covariance @ (gradients.sum(axis=0) + travelled / PRIOR_SIGMA**2)
        step /= max(1.0, np.abs(step / PRIOR_SIGMA).max())
        problem.follow(step)
        travelled += step
        if iteration >= 2 and (np.abs(step) < np.sqrt(np.diag(covariance))).all():
            break
    rig = start.moved(travelled)
    spans_s = gyro.seconds(rig.times_ns(pairs.stamps_ns))
    # The scatter between blocks of time shows what the noise model misses.
    blocks = np.arange(_BLOCKS) * len(pairs) // _BLOCKS
    pulls = np.add.reduceat(gradients - gradients.mean(axis=0), blocks) @ covariance
    gyro_rad_s = gyro.mean_rate(spans_s[:, 0], spans_s[:, 1])
    return GyroFit(rig, covariance + pulls.T @ pulls, pairs, gyro_rad_s, problem.error_rad, problem.travel_cam)


def own_offsets(pairs: Pairs, gyro: GyroLog, rig: Alignment, noise: ImuNoise) -> Array:
    """Return three rows: what each pair alone would add to the rig's offset, the inverse variance of that, and the
    pair's median error as it is. The gyro must cover the pairs."""
    problem = RigProblem(pairs, gyro, rig, noise)
    problem.linearise(rig, reseed=True)
    problem.follow(np.zeros(SIZE))
    gradients = problem.linearise(rig, reseed=False)[1]
    information = np.maximum(problem.offset_information, 1e-9)
    return np.array([-gradients[:, OFFSET] / information, information, problem.error_rad])


class RigProblem:
    """The normal equations of the rig, with each pair's direction of travel and gyro noise eliminated."""

    def __init__(self, pairs: Pairs, gyro: GyroLog, start: Alignment, noise: ImuNoise) -> None:
        self.pairs, self._gyro, self._start, self._noise = pairs, gyro, start, noise
        times_ns = start.times_ns(pairs.stamps_ns)
        imu = gyro.imu.between(times_ns.min() - 10**9, times_ns.max() + 10**9)
        self._path = GyroPath(ImuSamples(imu.t_ns, imu.gyro_rad_s / start.gain - start.bias_rad_s, imu.accel_m_s2))
        self._span_ns = imu.t_ns[0], imu.t_ns[-1]
        self._direction: Array | None = None
        turn_rad = np.linalg.norm(pairs.rate_cam_rad_s, axis=1) * pairs.gaps_s
        stiffness = 1.0 / (noise.gyro_density**2 * pairs.gaps_s + (_MODEL_ERROR * turn_rad) ** 2 + 1e-12)
        self._own_prior = np.column_stack([stiffness] * 3 + [np.ones(len(pairs))] * 3)[:, None, :] * np.eye(6)

    def linearise(self, rig: Alignment, reseed: bool, by_lens: Array | None = None) -> tuple[Array, Array]:
        """Return the Gauss-Newton matrix of the rig, and each pair's gradient.

        `by_lens` (p, 2, k, 4, n) adds n unknowns: how each turns a bearing, and magnifies the image around it.
        """
        pairs, size = self.pairs, SIZE if by_lens is None else SIZE + by_lens.shape[-1]
        t_ns = rig.times_ns(pairs.stamps_ns)[..., None] + ((pairs.rows - 0.5) * rig.readout_s * 1e9).astype(np.int64)
        R_start_imu = self._path.rotation(t_ns.clip(*self._span_ns).ravel()).reshape(*t_ns.shape, 3, 3)
        a, b = np.einsum("pfkij,pfkj->fpki", R_start_imu, pairs.bearings @ rig.R_cam_imu)

        # The path was integrated with the starting bias and gain: turn the second frame by what has changed.
        t_s = self._gyro.seconds(t_ns)
        R_start_mean = R_start_imu[:, :, 0].mean(axis=1)
        by_bias = -R_start_mean * pairs.gaps_s[:, None, None]
        by_gain = (by_bias @ (self._gyro.mean_rate(t_s[:, 0, 0], t_s[:, 1, 0]) / self._start.gain)[..., None])[..., 0]
        change = by_bias @ (rig.bias_rad_s - self._start.bias_rad_s) + by_gain * (1.0 - self._start.gain / rig.gain)
        b = unit(b + np.cross(change[:, None], b))

        if reseed or self._direction is None:
            self._direction = epipolar.best_direction(a, b, pairs.valid, self._direction)
        onward = -np.sign(np.sign(dot(b - a, self._direction[:, None]) * pairs.valid).sum(axis=1))  # scenery flows back
        self.travel_cam = unit(np.einsum("pji,pj,p->pi", R_start_mean, self._direction, onward)) @ rig.R_cam_imu.T
        planes = epipolar.linearise(a, b, self._direction)
        by_turn_imu = np.einsum("pfkji,fpkj->pfki", R_start_imu, np.stack([planes.by_turn_a, planes.by_turn_b]))
        by_time = dot(by_turn_imu, self._timing_rates(rig, t_s))
        slopes = np.empty((*pairs.valid.shape, size + 6))
        slopes[..., ROTATION] = -by_turn_imu.sum(axis=1) @ rig.R_cam_imu.T
        slopes[..., OFFSET] = by_time.sum(axis=1)
        slopes[..., READOUT] = (by_time * (pairs.rows - 0.5)).sum(axis=1)
        slopes[..., DRIFT] = (by_time * ((pairs.stamps_ns - rig.origin_ns) * 1e-9)[..., None]).sum(axis=1)
        slopes[..., BIAS] = planes.by_turn_b @ by_bias
        slopes[..., GAIN] = dot(planes.by_turn_b, by_gain[:, None])
        if by_lens is not None:
            half_error = np.stack([0.5 * planes.error_rad[..., None]] * 2, axis=1)
            by_bearing = np.concatenate([by_turn_imu @ rig.R_cam_imu.T, half_error], axis=3)
            slopes[..., SIZE:size] = np.einsum("pfki,pfkin->pkn", by_bearing, by_lens)
        slopes[..., size:] = np.concatenate([planes.by_turn_b, planes.by_direction], axis=2)

        self.error_rad = epipolar.median_size(planes.error_rad, pairs.valid)
        scale_rad = np.maximum(self.error_rad, 0.5 * np.median(self.error_rad))
        weights = epipolar.robust_weights(planes.error_rad, pairs.valid, scale_rad)
        H, g = epipolar.normal_equations(slopes, planes.error_rad, weights)
        coupling = H[:, :size, size:]
        right_sides = np.concatenate([coupling.swapaxes(1, 2), g[:, size:, None]], axis=2)
        self._own_steps = np.linalg.solve(H[:, size:, size:] + self._own_prior, right_sides)
        eliminated = coupling @ self._own_steps
        self.offset_information = H[:, OFFSET, OFFSET] - eliminated[:, OFFSET, OFFSET]
        self.bias_information = H[:, BIAS, BIAS] - eliminated[:, BIAS, BIAS]
        return (H[:, :size, :size] - eliminated[..., :size]).sum(axis=0), g[:, :size] - eliminated[..., size]

    def follow(self, step: Array) -> None:
        """Move the directions of travel along with a step of the rig."""
        self._direction = unit(self._direction - self._own_steps[:, 3:] @ np.append(step, 1.0))

    def _timing_rates(self, rig: Alignment, t_s: Array) -> Array:
        """Return the rate at each row; zero in pairs where it changes by mere noise, which must not pass for timing."""
        rates = self._gyro.mean_rate(t_s - 0.5 * _RATE_WINDOW_S, t_s + 0.5 * _RATE_WINDOW_S) / rig.gain
        change_rad_s = np.linalg.norm(rates[:, 1] - rates[:, 0], axis=2).mean(axis=1)
        noise_rad_s = max(self._noise.gyro_density, ImuNoise.gyro_density) * np.sqrt(6.0 / _RATE_WINDOW_S)
        return (rates - rig.bias_rad_s) * (change_rad_s > 3.0 * noise_rad_s)[:, None, None, None]
