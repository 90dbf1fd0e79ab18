import numpy as np
import pytest
from scipy.interpolate import BSpline

from ct_sfm_ros.spline import sew

RATE_HZ = 300.0
T_S = np.arange(1500) / RATE_HZ


def shaking(highest_hz, noise_sigma=0.0, seed=0):
    rng = np.random.default_rng(seed)
    f_hz, phase = rng.uniform(0.1, highest_hz, (3, 30)), rng.uniform(0, 2 * np.pi, (3, 30))
    tones = np.sin(2 * np.pi * f_hz * T_S[:, None, None] + phase) / (1 + f_hz)
    return tones.sum(axis=2) + noise_sigma * rng.standard_normal((len(T_S), 3))


def fit_residual(signal, spacing_s, degree):
    """The RMS over placements of the knots, of which a spectrum knows nothing."""
    residuals = []
    for shift in (0.05, 0.3, 0.55, 0.8):
        knots = spacing_s * (np.arange(-degree, T_S[-1] // spacing_s + degree + 3) - shift)
        basis = BSpline.design_matrix(T_S, knots, degree).toarray()
        residuals.append(signal - basis @ np.linalg.lstsq(basis, signal, rcond=None)[0])
    return np.sqrt(np.mean(np.square(residuals)))


def test_spectrum_peaks_at_a_tone_and_sums_to_its_variance():
    tone = 5.0 + np.outer(np.sin(2 * np.pi * 7.0 * T_S + 1.0), (1.0, 2.0, 3.0))
    f_hz, power = sew.spectrum(tone, RATE_HZ)
    assert f_hz[power.argmax()] == pytest.approx(7.0, abs=0.15)
    assert power.sum() == pytest.approx(tone.var(axis=0).mean())


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_closed_form_of_the_retained_share_equals_its_series(degree):
    cycles = np.linspace(0.0, 2.0, 41)
    series = np.sum(np.sinc(cycles[:, None] + np.arange(-300, 301)) ** (2 * degree + 2), axis=1)
    expected = np.sinc(cycles) ** (2 * degree + 2) / series
    np.testing.assert_allclose(sew.retained_share(cycles / 0.1, 0.1, degree), expected, atol=1e-8)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("spacing_s", [0.02, 0.05, 0.1, 0.2])
def test_predicted_residual_is_that_of_a_least_squares_fit(degree, spacing_s):
    signal = shaking(8.0, noise_sigma=0.01)
    predicted = sew.approximation_sigma(signal, RATE_HZ, spacing_s, degree)
    assert predicted == pytest.approx(fit_residual(signal, spacing_s, degree), rel=0.05)


def test_the_papers_prediction_suits_a_cubic_fit_but_is_low_for_the_accelerometer():
    signal = shaking(8.0, noise_sigma=0.01)
    assert sew.paper_sigma(signal, RATE_HZ, 0.1, 0.01) == pytest.approx(fit_residual(signal, 0.1, 3), rel=0.15)
    assert sew.paper_sigma(signal, RATE_HZ, 0.04, 0.01) < 0.6 * fit_residual(signal, 0.04, 1)


def test_chosen_spacing_is_the_largest_that_keeps_the_quality():
    signal = shaking(6.0)
    f_hz, power = sew.spectrum(signal, RATE_HZ)
    spacing_s = sew.knot_spacing_s(signal, RATE_HZ, 0.99, 0.01, 0.5)
    lost = [(1 - sew.response(f_hz, s)) ** 2 @ power / power.sum() for s in (spacing_s, 1.01 * spacing_s)]
    assert lost[0] <= 0.01 < lost[1]


def test_rougher_motion_gets_denser_knots_down_to_the_limit():
    smooth_s, rough_s, roughest_s = (sew.knot_spacing_s(shaking(f), RATE_HZ, 0.99, 0.02, 0.5) for f in (2, 8, 100))
    assert smooth_s > 2 * rough_s
    assert roughest_s == 0.02


@pytest.mark.parametrize("seed", range(5))
def test_known_noise_alone_asks_for_no_knots(seed):
    noise = 0.01 * np.random.default_rng(seed).standard_normal((1500, 3))
    assert sew.knot_spacing_s(noise, RATE_HZ, 0.99, 0.02, 0.5, noise_sigma=0.01) == 0.5


@pytest.mark.parametrize("count", [0, 1, 2, 3, 100])
def test_a_constant_signal_of_any_length_is_followed_exactly(count):
    signal = np.full((count, 3), 9.81)
    assert sew.approximation_sigma(signal, RATE_HZ, 0.1, 1) == pytest.approx(0.0, abs=1e-12)
    assert sew.knot_spacing_s(signal, RATE_HZ, 0.99, 0.02, 0.5) == 0.5
