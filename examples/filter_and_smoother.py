"""Bridge a gap in the measurements: a filter knows only its start, a smoother both ends.

One run can be lucky, so the errors are those of many simulated runs.
"""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np

from navest_ros import estimation as est

count, lag, runs = 50, 5, 30
step = est.constant_velocity(0.1, axes=1).discretise(1.0)
sensor = est.LinearSensor([1, 0], noise=1.0)


def trial(name, rng):
    tracker = est.KalmanFilter((np.zeros(2), 1.0), record=True)
    truth, rows = [rng.normal(size=2)], []
    for k in range(count):
        if not 20 <= k < 32:
            tracker.update(sensor, rng.normal(truth[k][0], 1.0))
        if name == 'filter':
            rows.append(tracker.estimate)
        elif name == 'fixed lag' and k >= lag:
            rows.append(est.smooth_fixed_lag(tracker, lag))
        tracker.predict(step)
        truth.append(rng.multivariate_normal(step.transition @ truth[k], step.noise))
    track = est.smooth_rts(tracker) if name == 'smoother' else est.Track.of(range(len(rows)), rows)
    return truth[: len(track.t_s)], track


results = {}
figure, axes = plt.subplots(figsize=(9, 5), layout='constrained')
for name in 'filter', 'fixed lag', 'smoother':
    result = results[name] = est.monte_carlo(partial(trial, name), runs)
    print(
        f'{name:10} worst RMS error {result.rmse[:, 0].max():.2f} m, NEES {result.nees.mean():.1f}'
    )
    (line,) = axes.plot(result.sd[:, 0], label=f'{name}: claimed sigma')
    axes.plot(result.rmse[:, 0], '.', color=line.get_color(), label=f'{name}: RMS error')
axes.set(title='No measurements from 20 to 32 s', xlabel='time [s]', ylabel='position [m]')
axes.legend()
plt.show()
