"""How far each grade of IMU drifts along one level axis, once its aiding is lost.

The start is perfect, turn-on biases included: what remains is white noise and bias instability.
"""

import matplotlib.pyplot as plt
import numpy as np

from navest_ros import estimation as est
from navest_ros.inertial.grades import GRADES

GRAVITY, EARTH_RADIUS_M = 9.81, 6.371e6
t_s = np.geomspace(1.0, 3600.0, 40)
# Errors of position, velocity and tilt. Tilt leaks gravity into velocity, and velocity over a
# round Earth turns the tilt back: the Schuler loop.
dynamics = [[0, 1, 0], [0, 0, -GRAVITY], [0, 1 / EARTH_RADIUS_M, 0]]

drift_m = {}
figure, axes = plt.subplots(figsize=(8, 5), layout='constrained')
for grade, imu in GRADES.items():
    channel = est.Process(dynamics, [0.0, imu.accel_noise**2, imu.gyro_noise**2])
    biases = est.augment(
        est.gauss_markov(imu.accel_instability, imu.correlation_time),
        est.gauss_markov(imu.gyro_instability, imu.correlation_time),
    )
    model = est.augment(channel, biases, coupling=[[0, 0], [1, 0], [0, 1]])
    drift_m[grade] = np.sqrt([model.discretise(t).noise[0, 0] for t in t_s])
    print(f'{grade:11} {model.discretise(60.0).noise[0, 0] ** 0.5:7.3f} m after a minute')
    axes.loglog(t_s, drift_m[grade], label=grade)
axes.set(title='Inertial drift', xlabel='time without aiding [s]', ylabel='position sigma [m]')
axes.grid()
axes.legend()
plt.show()
