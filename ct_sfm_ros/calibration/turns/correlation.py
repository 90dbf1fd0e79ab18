"""Time offsets at which the gyro resembles the rotation in the images, over every overlap of the two.

The likeness at a lag is the correlation of the two rate vectors after the best rotation or reflection of one. It
needs no knowledge of the mount, the gyro's unit or its bias, and is far more selective than correlating magnitudes.
"""

from dataclasses import dataclass

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.turns.gyro_log import GyroLog
from ct_sfm_ros.calibration.turns.pairs import Pairs

FEWEST_PAIRS = 12
LARGEST_DRIFT = 1.2e-3
_STEP_S = 0.01
_CHUNK_S = 15.0  # short enough that the largest drift does not blur a peak
_PEAK_WIDTH_S = 0.06
_RIVAL_SHARE = 0.5  # of the best peak's evidence
_MOST_PEAKS = 4


@dataclass(frozen=True)
class Peak:
    """A candidate for t_imu - t_cam of the image's middle row."""

    offset_s: float  # at the middle of the pairs
    clock_drift: float
    evidence: float


def find_peaks(
    pairs: Pairs, gyro: GyroLog, offsets_s: tuple[float, float] | None = None, drift: float = 0.0
) -> list[Peak]:
    """Return the best peak and its close rivals, best first: near this drift, and within `offsets_s` if given."""
    origin_ns = pairs.middle_ns
    t_s = (pairs.stamps_ns - origin_ns).mean(axis=1) * 1e-9 * (1.0 + drift)
    ticks = np.round(t_s / _STEP_S).astype(int)
    grid_s = np.arange(0.0, gyro.t_s[-1], _STEP_S)
    half_gap_s = 0.5 * float(np.median(pairs.gaps_s)) * (1.0 + drift)
    covered = gyro.covers(grid_s - half_gap_s, grid_s + half_gap_s)
    rates = gyro.mean_rate(grid_s - half_gap_s, grid_s + half_gap_s) * covered[:, None]

    # Lag n puts the last pair on the gyro's grid point n.
    lags = np.arange(len(grid_s) + ticks[-1] - ticks[0])
    lag_offsets_s = (lags - ticks[-1]) * _STEP_S + (gyro.origin_ns - origin_ns) * 1e-9
    trust, curves = pairs.trust, []
    for chunk in _chunks(t_s):
        curve = likeness_evidence(
            ticks[chunk] - ticks[chunk[0]], pairs.rate_cam_rad_s[chunk], trust[chunk], rates, covered
        )
        curves.append((float(t_s[chunk].mean()), ticks[-1] - ticks[chunk[-1]], curve))
    evidence, drifts = _sum_along_drifts(curves, len(lags))
    if offsets_s is not None:
        evidence[(lag_offsets_s < offsets_s[0]) | (lag_offsets_s > offsets_s[1])] = 0.0
    best = highest_peaks(evidence)
    return [Peak(float(lag_offsets_s[lag]), drift + float(drifts[lag]), float(evidence[lag])) for lag in best]


def _chunks(t_s: Array) -> list[Array]:
    length_s = (t_s[-1] - t_s[0]) / np.ceil((t_s[-1] - t_s[0]) / _CHUNK_S) + 1e-3
    chunks, first = [], 0
    while first < len(t_s):
        last = int(np.searchsorted(t_s, t_s[first] + length_s, "right"))
        chunks.append(np.arange(first, last))
        first = last
    return chunks


def likeness_evidence(ticks: Array, image_rates: Array, trust: Array, gyro_rates: Array, covered: Array) -> Array:
    """Return the evidence that the image rates are the gyro's, with the last tick at each grid point in turn."""
    length = len(covered) + ticks[-1]
    size = 1 << int(length).bit_length()
    comb = np.zeros((5, ticks[-1] + 1))
    comb[:, ticks[-1] - ticks] = trust * np.vstack([np.ones(len(ticks)), image_rates.T, (image_rates**2).sum(axis=1)])
    image = np.fft.rfft(comb, size)
    gyro = np.fft.rfft(np.vstack([covered, gyro_rates.T, (gyro_rates**2).sum(axis=1)]), size)

    def sums(spectra: Array) -> Array:
        return np.fft.irfft(spectra, size)[..., :length]

    of_image, of_gyro = sums(image * gyro[0]), sums(image[0] * gyro)
    count = np.maximum(of_image[0], 1.0)
    products = sums(image[1:4, None] * gyro[None, 1:4]) - of_image[1:4, None] * of_gyro[None, 1:4] / count
    image_power, gyro_power = (
        np.abs(s[4] - (s[1:4] ** 2).sum(axis=0) / count) + 1e-7 * count for s in (of_image, of_gyro)
    )
    likeness = _singular_value_sum(products) ** 2 / (image_power * gyro_power)
    # A few pairs resemble anything, and the image rates are never better than a few per cent.
    return -0.5 * np.maximum(count - 0.5 * FEWEST_PAIRS, 0.0) * np.log(1.0 - 0.995 * np.minimum(likeness, 1.0))


def _singular_value_sum(M: Array) -> Array:
    """Return it for matrices (3, 3, n), from their invariants: an SVD for each lag would take ten times as long."""
    cofactors = np.stack([np.cross(M[i - 2], M[i - 1], axis=0) for i in range(3)])
    squares, cofactor_squares = (M**2).sum(axis=(0, 1)), (cofactors**2).sum(axis=(0, 1))
    determinant = np.abs((M[0] * cofactors[0]).sum(axis=0))
    total = np.sqrt(squares)
    for _ in range(5):
        total = np.sqrt(squares + 2.0 * np.sqrt(cofactor_squares + 2.0 * determinant * total))
    return total


def _sum_along_drifts(curves: list[tuple[float, int, Array]], lag_count: int) -> tuple[Array, Array]:
    """Add the chunks' curves (time, first lag, evidence); return the best sum at each lag, and its drift."""
    reach_s = max(abs(t_s) for t_s, _, _ in curves)
    margin = int(LARGEST_DRIFT * reach_s / _STEP_S)
    best, best_drift = np.zeros(lag_count), np.zeros(lag_count)
    for shift in sorted(range(-margin, margin + 1), key=abs):
        drift = shift * _STEP_S / max(reach_s, 1.0)
        total = np.zeros(lag_count + 2 * margin)
        for t_s, first_lag, curve in curves:
            start = margin + first_lag - round(drift * t_s / _STEP_S)
            total[start : start + len(curve)] += curve
        total = total[margin : margin + lag_count]
        better = total > best
        best[better], best_drift[better] = total[better], drift
    return best, best_drift


def highest_peaks(evidence: Array) -> list[int]:
    padded = np.pad(evidence, 1)
    tops = np.flatnonzero((evidence > padded[:-2]) & (evidence >= padded[2:]))
    tops = tops[evidence[tops] >= _RIVAL_SHARE * evidence.max()]
    tops = tops[np.argsort(-evidence[tops], kind="stable")]
    chosen: list[int] = []
    while len(tops) and len(chosen) < _MOST_PEAKS:
        chosen.append(int(tops[0]))
        tops = tops[np.abs(tops - tops[0]) * _STEP_S > _PEAK_WIDTH_S]
    return chosen
