"""The time offset of every pair of frames by itself, given a rig that is right for some of them."""

from dataclasses import dataclass, replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.turns.gyro_fit import GyroFit, own_offsets
from ct_sfm_ros.calibration.turns.gyro_log import GyroLog
from ct_sfm_ros.calibration.turns.pairs import SLACK_RAD, Pairs
from ct_sfm_ros.calibration.turns.rig import Alignment
from ct_sfm_ros.sensors import ImuNoise

_LAG_S = 0.005
_REACH_S, _REACH_AT_A_HINT_S = 2.0, 0.15
_JUMP, _CREEP, _ASTRAY = 12.0, 0.5, 0.02  # costs of a path; a pair that fits no better than any other lag adds 3 or so
LINEAR_S = 0.012  # a rig this near needs no other starting point
_BETTER = 0.7  # share of the error
_BATCH = 600  # pairs; bounds the memory
_MARGIN_S = 0.04


@dataclass(frozen=True)
class Offsets:
    """What each pair adds to the offset of a rig."""

    stamps_ns: Array  # (p, 2)
    late_s: Array
    information: Array  # inverse variance


def measure_offsets(pairs: Pairs, gyro: GyroLog, fit: GyroFit, noise: ImuNoise, hints_s: Array) -> Offsets:
    """Follow the offset roughly by the rates of turn, then exactly by the tracks.

    It is looked for within two seconds of the fit's, and near that plus each of `hints_s`.
    """
    late_s, information, error_rad = errors_at(pairs, gyro, fit.rig, noise)
    misses = np.linalg.norm(fit.pairs.rate_cam_rad_s / (1.0 + fit.rig.clock_drift) - fit.gyro_cam_rad_s, axis=1)
    spans = [(0.0, _REACH_S), *((hint_s, _REACH_AT_A_HINT_S) for hint_s in hints_s)]
    lags_s = likeliest_lags_s(pairs, gyro, fit.rig, spans, 2.0 * float(np.quantile(misses[fit.lively], 0.3)))
    if len(far := np.flatnonzero(np.abs(lags_s) > LINEAR_S)):
        shifts_ns = np.rint(1e9 * lags_s[far, None] / (1.0 + fit.rig.clock_drift)).astype(np.int64)
        there = errors_at(replace(pairs[far], stamps_ns=pairs.stamps_ns[far] + shifts_ns), gyro, fit.rig, noise)
        # The images' own rates can mislead for seconds, so each stretch of the path must prove itself.
        for run in np.split(np.arange(len(far)), np.flatnonzero(np.diff(far) > 1) + 1):
            rows, ratios = far[run], (there[2, run] + SLACK_RAD) / (error_rad[far[run]] + SLACK_RAD)
            if ratios.mean() < 1.0 or np.quantile(ratios, 0.25) < _BETTER:
                late_s[rows], information[rows] = lags_s[rows] + there[0, run], there[1, run]
    return Offsets(pairs.stamps_ns, late_s, information)


def errors_at(pairs: Pairs, gyro: GyroLog, rig: Alignment, noise: ImuNoise) -> Array:
    """Return `own_offsets` of any number of pairs. Those that the gyro misses say nothing, and err widely."""
    start_s, end_s = gyro.seconds(rig.times_ns(pairs.stamps_ns)).T
    covered = np.flatnonzero(gyro.covers(start_s - _MARGIN_S, end_s + _MARGIN_S))
    found = np.array([np.zeros(len(pairs)), np.zeros(len(pairs)), 10.0 * (pairs.noise_rad + SLACK_RAD)])
    for first in range(0, len(covered), _BATCH):
        rows = covered[first : first + _BATCH]
        found[:, rows] = own_offsets(pairs[rows], gyro, rig, noise)
    return found


def likeliest_lags_s(
    pairs: Pairs, gyro: GyroLog, rig: Alignment, spans: list[tuple[float, float]], miss_rad_s: float = 0.02
) -> Array:
    """Return a lag for each pair at which the gyro has its rate, with few jumps between them (Viterbi).

    `spans` are the middle and the reach of each range of lags. At the right lag, the rates differ by `miss_rad_s`.
    """
    lags = np.unique(np.concatenate([np.arange((at - by) // _LAG_S, (at + by) // _LAG_S) for at, by in spans]))
    lags, spans_s = lags.astype(np.int64), gyro.seconds(rig.times_ns(pairs.stamps_ns))
    grid_s, half_s = np.arange(-_LAG_S, gyro.t_s[-1] + _LAG_S, _LAG_S), 0.5 * np.median(np.diff(spans_s))
    expected = (gyro.mean_rate(grid_s - half_s, grid_s + half_s) / rig.gain - rig.bias_rad_s) @ rig.R_cam_imu.T
    expected[~gyro.covers(grid_s - half_s, grid_s + half_s)] = np.nan
    rates, ticks = pairs.rate_cam_rad_s / (1.0 + rig.clock_drift), np.rint(spans_s.mean(axis=1) / _LAG_S + 1)
    usual_sq = miss_rad_s**2 + 1e-5 + 0.03**2 * (rates**2).sum(axis=1)

    total, places, astray = np.zeros(len(lags)), np.arange(len(lags)), _ASTRAY * (np.abs(lags) > 1)
    came_from = np.empty((len(pairs), len(lags)), np.int16)
    for i, (tick, trust) in enumerate(zip(ticks.astype(int), pairs.trust, strict=True)):
        best, padded = total.argmin(), np.concatenate([[np.inf], total + _CREEP, [np.inf]])
        ways = np.array([padded[:-2], total, padded[2:], np.full(len(lags), total[best] + _JUMP)])
        way = ways.argmin(axis=0)
        came_from[i] = np.where(way == 3, best, places + way - 1)
        apart = expected.take(tick + lags, axis=0, mode="clip") - rates[i]
        cost = np.log1p(np.einsum("ij,ij->i", apart, apart) / usual_sq[i])
        total = ways[way, places] + trust * np.where(np.isnan(cost), 2.0, np.minimum(cost, 4.0)) + astray
    path = [int(total.argmin())]
    for row in came_from[:0:-1]:
        path.append(int(row[path[-1]]))
    return lags[path[::-1]] * _LAG_S
