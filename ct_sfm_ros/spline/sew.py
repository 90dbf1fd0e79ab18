"""Spline Error Weighting (Ovrén and Forssén, CVPR 2018): knot spacings and IMU weights from a spectrum.

A signal is (n, axes), evenly sampled. Variances and standard deviations are per axis.
"""

import math
from functools import lru_cache

import numpy as np

from ct_sfm_ros.arrays import Array

# The sum over k of sinc(x + k)^(2 degree + 2), as the coefficients of cos(2 pi j x).
_ALIASES = {1: (2 / 3, 1 / 3), 2: (33 / 60, 26 / 60, 1 / 60), 3: (1208 / 2520, 1191 / 2520, 120 / 2520, 1 / 2520)}
_SEARCH_STEP = 1.2
_ROUNDING_POWER = 1e-20  # what the transform leaves of a constant signal


def spectrum(signal: Array, rate_hz: float) -> tuple[Array, Array]:
    """Return frequencies in Hz and the power at each, which sums to the signal's variance.

    A cosine transform mirrors the signal. So its ends leak no jump, as they do in a plain DFT, and every sample
    counts alike, as it does not under a window.
    """
    if len(signal) < 2:
        return np.zeros(1), np.zeros(1)
    columns = np.asarray(signal, float).reshape(len(signal), -1)
    power = _mean_squares(np.concatenate([columns, columns[::-1]]))[:-1] / len(signal)
    power[0] = 0.0  # any spline follows the mean
    return np.arange(len(signal)) * (0.5 * rate_hz / len(signal)), power


def retained_share(f_hz: Array, spacing_s: float, degree: int) -> Array:
    """Return the share of a tone's power that a least-squares spline of this degree keeps."""
    cycles = f_hz * spacing_s
    aliases = sum(weight * np.cos(2 * np.pi * j * cycles) for j, weight in enumerate(_ALIASES[degree]))
    return np.sinc(cycles) ** (2 * degree + 2) / aliases


def response(f_hz: Array, spacing_s: float) -> Array:
    """Return the paper's H = 3 sinc^4(f dt) / (2 + cos(2 pi f dt)), the response of cubic interpolation."""
    return retained_share(f_hz, spacing_s, 1)


def knot_spacing_s(
    signal: Array, rate_hz: float, quality: float, low_s: float, high_s: float, noise_sigma: float = 0.0
) -> float:
    """Return the largest spacing from `low_s` to `high_s` that loses at most 1 - quality of the signal's energy.

    White noise of `noise_sigma` is not worth following, so a rig at rest asks for `high_s`.
    """
    f_hz, power = spectrum(signal, rate_hz)
    noise_power = noise_sigma**2 / len(power)
    # The measured noise energy scatters about its expectation; a few deviations of that are no evidence of motion.
    scatter = 3.0 * noise_sigma**2 * math.sqrt(2.0 / max(np.size(signal), 1))
    allowed = (1.0 - quality) * max(power.sum() - noise_sigma**2, 0.0) + scatter + _ROUNDING_POWER

    def is_enough(spacing_s: float) -> bool:
        return bool((1.0 - response(f_hz, spacing_s)) ** 2 @ (power - noise_power) <= allowed)

    # Step down first: the loss is not quite monotonic, so bisection alone could miss the largest spacing.
    too_wide_s = fine_s = high_s
    while not is_enough(fine_s):
        if fine_s <= low_s:
            return low_s
        too_wide_s, fine_s = fine_s, max(fine_s / _SEARCH_STEP, low_s)
    while too_wide_s > 1.002 * fine_s:
        middle_s = 0.5 * (fine_s + too_wide_s)
        fine_s, too_wide_s = (middle_s, too_wide_s) if is_enough(middle_s) else (fine_s, middle_s)
    return fine_s


def approximation_sigma(signal: Array, rate_hz: float, spacing_s: float, degree: int) -> float:
    """Return the RMS of what a spline cannot follow of the signal, its noise included.

    A cubic trajectory predicts the gyro with pieces of degree 2, and the accelerometer with pieces of degree 1.
    """
    if len(signal) < 3:
        return 0.0
    # A mirror's kink would outweigh a small residual. Without its chord, which any spline follows, the signal
    # continues through a sine transform's reflection with no kink.
    columns = signal.reshape(len(signal), -1)
    chord, lost = _for_length(len(signal), float(rate_hz), spacing_s, degree)
    bends = columns - columns[0] - chord * (columns[-1] - columns[0])
    return math.sqrt(max(float(lost @ _mean_squares(np.concatenate([bends, -bends[-2:0:-1]]))[1:-1]), 0.0))


@lru_cache(maxsize=16)  # a window asks for the same few again and again
def _for_length(count: int, rate_hz: float, spacing_s: float, degree: int) -> tuple[Array, Array]:
    """Return a unit chord, and the weight of each term of the sine transform in the error of approximation."""
    f_hz = np.arange(1, count - 1) * (0.5 * rate_hz / (count - 1))
    return np.linspace(0.0, 1.0, count)[:, None], (1.0 - retained_share(f_hz, spacing_s, degree)) / (count - 2)


def paper_sigma(signal: Array, rate_hz: float, spacing_s: float, noise_sigma: float) -> float:
    """Return the residual RMS as the paper predicts it: the approximation error plus the filtered noise."""
    f_hz, power = spectrum(signal, rate_hz)
    kept = response(f_hz, spacing_s)
    return math.sqrt((1.0 - kept) ** 2 @ power + noise_sigma**2 * np.mean(kept**2))


def _mean_squares(mirrored: Array) -> Array:
    """Return the squares of the orthonormal cosine or sine transform, given the columns with their reflection."""
    return (abs(np.fft.rfft(mirrored, axis=0)) ** 2).sum(axis=1) / mirrored.size
