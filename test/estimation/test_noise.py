import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from navest_ros import estimation as est
from navest_ros.errors import NavestError

DT_S, SIZE = 0.1, 200_000


def unit_noise(seed):
    return np.random.default_rng(seed).normal(size=SIZE)


def white_and_markov():
    factor, variance = est.gauss_markov_step(0.5, 5.0, DT_S)
    markov = lfilter([variance**0.5], [1, -factor], unit_noise(0))
    return 0.2 / DT_S**0.5 * unit_noise(1) + markov


def test_allan_deviation_of_the_nbs_series():
    # The nine-point test series of NBS Monograph 140 and its published overlapping deviations.
    curve = est.allan_deviation([892, 809, 823, 798, 671, 644, 883, 903, 677], 1.0, [1, 2])
    assert_allclose(curve.deviation, [91.22945, 85.95287], atol=1e-5)


def test_allan_deviation_of_a_ramp_under_a_large_offset():
    curve = est.allan_deviation(1e6 + 1e-3 * DT_S * np.arange(5000), DT_S)
    assert_allclose(curve.deviation, 1e-3 * curve.tau_s / 2**0.5, rtol=1e-5)


def test_autocorrelation_equals_the_direct_sums():
    series = unit_noise(2)[:64]
    curve = est.autocorrelation(series, DT_S, 63, remove_mean=False)
    assert_allclose(curve.covariance, np.correlate(series, series, 'full')[63:] / 64, atol=1e-14)
    assert curve.coefficient[0] == 1


def test_spectrum_integrates_to_the_variance():
    spectrum = est.power_spectral_density(3 * unit_noise(3), DT_S)
    assert spectrum.density.sum() * spectrum.frequency_hz[0] == pytest.approx(9, rel=0.02)


@pytest.mark.parametrize(
    ('view', 'fit'),
    [
        (est.allan_deviation, est.fit_allan),
        (est.power_spectral_density, est.fit_spectrum),
        (est.autocorrelation, est.fit_autocorrelation),
    ],
)
@pytest.mark.parametrize('unit', [1.0, 1e-9])
def test_every_view_finds_white_and_markov_noise(view, fit, unit):
    terms = fit(view(unit * white_and_markov(), DT_S), ['white', 'markov'])
    assert terms.white / unit == pytest.approx(0.2, rel=0.02)
    assert terms.markov / unit == pytest.approx(0.5, rel=0.05)
    assert terms.markov_time_s == pytest.approx(5.0, rel=0.12)


def test_walks_flicker_and_constant_are_found():
    white = 0.2 / DT_S**0.5 * unit_noise(4)
    walk = 0.05 * DT_S**0.5 * np.cumsum(unit_noise(5))
    frequency_hz = np.fft.rfftfreq(SIZE, DT_S).clip(1e-5)
    flicker = np.fft.irfft(np.fft.rfft(unit_noise(6)) / np.sqrt(2 * np.pi * frequency_hz * DT_S))
    series = white + walk + 0.3 * flicker
    spectrum = est.power_spectral_density(series, DT_S)
    for terms in (
        est.fit_allan(est.allan_deviation(series, DT_S)),
        est.fit_spectrum(spectrum, ['white', 'flicker', 'random_walk']),
    ):
        assert_allclose([terms.white, terms.flicker], [0.2, 0.3], rtol=0.06)
        assert terms.random_walk == pytest.approx(0.05, rel=0.25)
    spectrum = est.power_spectral_density(white + np.cumsum(walk) * DT_S, DT_S)
    terms = est.fit_spectrum(spectrum, ['white', 'integrated_walk'])
    assert terms.integrated_walk == pytest.approx(0.05, rel=0.1)
    curve = est.autocorrelation(white + 0.7, DT_S, 100, remove_mean=False)
    terms = est.fit_autocorrelation(curve, ['white', 'constant'])
    assert_allclose([terms.white, terms.constant], [0.2, 0.7], rtol=0.02)


def test_markov_curve_is_a_random_walk_at_short_times_and_white_at_long():
    terms = est.NoiseTerms(markov=2.0, markov_time_s=10.0)
    assert_allclose(terms.allan_deviation([1e-6, 1e8]) ** 2, [0.8e-6 / 3, 80e-8], rtol=1e-5)


def test_a_stuck_sensor_has_no_noise():
    assert est.fit_allan(est.allan_deviation(np.ones(100), DT_S)) == est.NoiseTerms()


def test_bad_arguments_are_named():
    with pytest.raises(NavestError, match=r'^samples'):
        est.allan_deviation([1, 2], DT_S)
    with pytest.raises(NavestError, match=r'^dt_s'):
        est.autocorrelation([1, 2, 3], 0)
    with pytest.raises(NavestError, match=r'^tau_s'):
        est.allan_deviation(np.arange(10), 1.0, [6.0])
    with pytest.raises(NavestError, match=r'^terms'):
        est.fit_allan(est.allan_deviation(np.arange(100), 1.0), ['pink'])
