"""Find a position from ranges, one of which came by a reflection, and map the geometry."""

import matplotlib.pyplot as plt
import numpy as np

from navest_ros import estimation as est

rng = np.random.default_rng(2)
anchors_m = np.array([[0, 0], [10, 0], [20, 1], [20, 12], [9, 13], [0, 12]], dtype=float)
truth_m = np.array([13.0, 5.0])


def ranges(position_m):
    return np.linalg.norm(position_m - anchors_m, axis=1)


def directions(position_m):
    return (position_m - anchors_m) / ranges(position_m)[:, None]


est.check_jacobian(ranges, directions, truth_m)
measured_m = ranges(truth_m) + rng.normal(0.0, 0.1, len(anchors_m))
measured_m[2] += 3.0

start_m = anchors_m.mean(axis=0)
fits = {
    loss: est.nonlinear_least_squares(
        ranges, measured_m, start_m, noise=0.1**2, jacobian=directions, loss=loss
    )
    for loss in ('squared', 'tukey')
}
for loss, fit in fits.items():
    error_m = np.linalg.norm(fit.mean - truth_m)
    print(f'{loss}: off by {error_m:.2f} m, weights {fit.weights.round(1)}, {fit.test().passed=}')

# A fit is an estimate, so it can start a filter.
tracker = est.ExtendedKalmanFilter(fits['tukey'])

east_m, north_m = np.linspace(-10.1, 30.1, 25), np.linspace(-8.1, 20.1, 20)
dilution = [
    [est.dilution_of_precision(directions([e, n]), axes=2).horizontal for e in east_m]
    for n in north_m
]
figure, axes = plt.subplots(figsize=(8, 5), layout='constrained')
figure.colorbar(axes.contourf(east_m, north_m, dilution, cmap='Blues'), label='HDOP')
axes.plot(*anchors_m.T, 'k^', label='anchors')
axes.plot(*truth_m, 'k+', markersize=16, label='truth')
for (loss, fit), style in zip(fits.items(), ('C3o', 'C2o'), strict=True):
    axes.plot(*fit.mean, style, label=f'{loss} loss')
axes.set(title='Position from ranges', xlabel='east [m]', ylabel='north [m]', aspect='equal')
axes.legend()
plt.show()
