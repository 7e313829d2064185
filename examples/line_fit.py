"""Fit a line, test the fit, and watch a recursive mean settle."""

import matplotlib.pyplot as plt
import numpy as np

from navest_ros import estimation as est

rng = np.random.default_rng(1)
t_s = np.linspace(0.0, 10.0, 30)
measured_m = 2.0 + 0.5 * t_s + rng.normal(0.0, 0.4, len(t_s))

design = np.column_stack([np.ones(len(t_s)), t_s])
fit = est.least_squares(design, measured_m, noise=0.4**2)
print(f'start and speed: {fit.mean.round(3)} +- {fit.sd.round(3)}')
print(f'variance factor {fit.variance_factor:.2f}, plausible: {fit.test().passed}')

# The first reading is the prior. The gains that follow are 1/2, 1/3, 1/4 and so on.
readings_m = rng.normal(5.0, 1.0, 40)
average = est.RecursiveLeastSquares((readings_m[0], 1.0))
fits = [average.update(1.0, reading, noise=1.0) for reading in readings_m[1:]]

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout='constrained')
line_m = design @ fit.mean
band_m = 2.0 * np.sqrt(np.diag(design @ fit.covariance @ design.T))
left.plot(t_s, measured_m, '.', label='measured')
left.plot(t_s, line_m, label='fit')
left.fill_between(t_s, line_m - band_m, line_m + band_m, color='C1', alpha=0.3, label='2 sigma')
left.set(title='Line fit', xlabel='time [s]', ylabel='position [m]')
left.legend()
counts = np.arange(1, len(readings_m) + 1)
means_m, sds_m = np.array([(f.mean[0], f.sd[0]) for f in fits]).T
right.plot(counts, readings_m, '.')
right.errorbar(counts[1:], means_m, 2.0 * sds_m)
right.set(title='Recursive mean, with 2 sigma', xlabel='readings', ylabel='position [m]')
plt.show()
