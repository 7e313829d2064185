"""See what too small and too large Q and R do, and how NIS and whiteness show it without truth."""

import matplotlib.pyplot as plt
import numpy as np

from navest_ros import estimation as est

rng = np.random.default_rng(5)
density, variance_m2, count = 0.1, 4.0, 300
step = est.constant_velocity(density, axes=1).discretise(1.0)
states = [np.zeros(2)]
for _ in range(count):
    states.append(rng.multivariate_normal(step.transition @ states[-1], step.noise))
truth_m = np.array(states)[1:, 0]
measured_m = rng.normal(truth_m, variance_m2**0.5)

factors = {
    'Q too small': (0.01, 1.0),
    'right': (1.0, 1.0),
    'Q too large': (100.0, 1.0),
    'R too small': (1.0, 0.01),
    'R too small, then learnt': (1.0, 0.01),
    'R too large': (1.0, 100.0),
}
verdicts = {}
figure, grid = plt.subplots(2, 3, sharex=True, sharey=True, figsize=(12, 6), layout='constrained')
for axes, (name, (q_factor, r_factor)) in zip(grid.flat, factors.items(), strict=True):
    tracker = est.KalmanFilter((np.zeros(2), 1.0))
    sensor = est.LinearSensor([1, 0], r_factor * variance_m2)
    learner = est.AdaptiveMeasurementNoise(sensor.noise, memory=30)
    rows = []
    for measured in measured_m:
        tracker.predict(step, noise_scale=q_factor)
        innovation = tracker.update(sensor, measured, learner.noise)
        if 'learnt' in name:
            learner.learn(innovation)
        normalised = innovation.residual[0] / innovation.covariance[0, 0] ** 0.5
        rows.append((tracker.mean[0], tracker.estimate.sd[0], normalised))
    mean_m, sd_m, normalised = np.array(rows).T
    settled = normalised[100:]
    size, white = verdicts[name] = est.chi_square_test(settled**2, 1), est.whiteness_test(settled)
    print(f'{name:25} NIS {size.statistic:6.2f}, plausible: {size.passed}, white: {white.passed}')
    axes.plot(mean_m - truth_m, linewidth=0.8)
    axes.fill_between(range(count), -2.0 * sd_m, 2.0 * sd_m, alpha=0.2)
    axes.set(title=f'{name}: NIS {size.statistic:.2f}', ylim=(-20, 20))
figure.supxlabel('time [s]')
figure.supylabel('error and claimed 2 sigma [m]')
plt.show()
