"""Track with a biased accelerometer at 20 Hz, speed at 2 Hz and position at 0.2 Hz."""

import matplotlib.pyplot as plt
import numpy as np

from navest_ros import estimation as est

rng = np.random.default_rng(4)
dt_s, accel_density, bias = 0.05, 0.02**2, 0.3
t_s = np.arange(1201) * dt_s
accel = np.sin(0.3 * t_s)
speed = np.cumsum(accel * dt_s) - accel * dt_s
travel = speed * dt_s + 0.5 * accel * dt_s**2
truth = np.column_stack([np.cumsum(travel) - travel, speed, np.full(len(t_s), bias)])

motion = est.accelerometer_with_bias(accel_density, bias=est.random_constant())
position_sensor = est.LinearSensor([1, 0, 0], noise=2.0**2)
speed_sensor = est.LinearSensor([0, 1, 0], noise=0.2**2)
names = ['position [m]', 'speed [m/s]', 'bias [m/s²]']
hidden = est.observability(motion.dynamics, [0, 1, 0], names=names).descriptions
print(f'speed alone would never reveal: {", ".join(hidden)}')

readings = accel + bias + rng.normal(0.0, (accel_density / dt_s) ** 0.5, len(t_s))
measurements = [
    *((t_s[k], position_sensor, rng.normal(truth[k, 0], 2.0)) for k in range(100, len(t_s), 100)),
    *((t_s[k], speed_sensor, rng.normal(truth[k, 1], 0.2)) for k in range(10, len(t_s), 10)),
]
tracker = est.KalmanFilter((np.zeros(3), [5.0**2, 1.0, 0.5**2]))
track = tracker.run(motion, measurements, controls=zip(t_s, readings, strict=True))
print(f'bias {track.mean[-1, 2]:.3f} +- {track.sd[-1, 2]:.3f}, truly {bias}')

figure, rows = plt.subplots(3, sharex=True, figsize=(8, 6), layout='constrained')
for axes, name, error, sd in zip(rows, names, (track.mean - truth).T, track.sd.T, strict=True):
    axes.plot(t_s, error)
    axes.fill_between(t_s, -2.0 * sd, 2.0 * sd, alpha=0.2)
    axes.set(ylabel=name, ylim=6.0 * np.median(sd) * np.array([-1, 1]))
rows[0].set(title='Error, and the 2 sigma that the filter claims')
rows[-1].set(xlabel='time [s]')
plt.show()
