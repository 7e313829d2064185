"""Recover a gyro's white noise and wandering bias from three hours at rest, in three ways."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter

from navest_ros import estimation as est

rng = np.random.default_rng(3)
dt_s, count = 0.1, 108_000
truth = est.NoiseTerms(white=2e-4, markov=3e-4, markov_time_s=20.0)
factor, variance = est.gauss_markov_step(truth.markov, truth.markov_time_s, dt_s)
bias = lfilter([1.0], [1.0, -factor], rng.normal(0.0, variance**0.5, count))
rate = bias + rng.normal(0.0, truth.white / dt_s**0.5, count)

allan = est.allan_deviation(rate, dt_s)
spectrum = est.power_spectral_density(rate, dt_s)
correlation = est.autocorrelation(rate, dt_s, lags=1000)
terms = ['white', 'markov']
found = {
    'Allan deviation': est.fit_allan(allan, terms),
    'spectrum': est.fit_spectrum(spectrum, terms),
    'autocorrelation': est.fit_autocorrelation(correlation, terms),
}
for name, n in {'truth': truth, **found}.items():
    print(f'{name:16} white {n.white:.2e}, bias {n.markov:.2e} over {n.markov_time_s:.1f} s')

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 4), layout='constrained')
left.errorbar(allan.tau_s, allan.deviation, allan.deviation * allan.relative_error, fmt='.')
left.loglog(allan.tau_s, found['Allan deviation'].allan_deviation(allan.tau_s))
left.set(title='Allan deviation and its fit', xlabel='averaging time [s]', ylabel='rad/s')
middle.loglog(spectrum.frequency_hz, spectrum.density)
middle.set(title='Spectrum', xlabel='frequency [Hz]', ylabel='(rad/s)²/Hz')
right.plot(correlation.lag_s, correlation.coefficient)
right.set(title='Autocorrelation', xlabel='lag [s]')
plt.show()
