"""Follow a car by ranges, compass and gyro, with four filters that share the same models."""

import matplotlib.pyplot as plt
import numpy as np

from navest_ros import estimation as est

rng = np.random.default_rng(0)
anchors_m = np.array([[-15.0, -5.0], [20.0, 0.0], [0.0, 30.0]])
space = est.Space(4, angles=[2])  # east, north, yaw, speed
dt_s, gyro_sd, range_sd, compass_sd = 0.2, 0.03, 0.5, 0.1
density = np.array([0.01, 0.01, 0.0, 0.01])


def drive(state, dt_s, gyro):
    east, north, yaw, speed = state.T
    turn = gyro[..., 0] * dt_s
    course, travel = yaw + 0.5 * turn, speed * dt_s
    east, north = east + travel * np.cos(course), north + travel * np.sin(course)
    return np.stack([east, north, yaw + turn, speed], axis=-1)


def ranges(state):
    return np.linalg.norm(state[..., None, :2] - anchors_m, axis=-1)


motion = est.Motion(drive, density, control_noise=gyro_sd**2, vectorised=True)
radio = est.Sensor(ranges, range_sd**2, vectorised=True)
compass = est.LinearSensor([0, 0, 1, 0], compass_sd**2, space=est.Space(1, angles=[0]))

state, states, gyro, measurements = np.array([0.0, 0.0, 0.0, 2.0]), [], [], []
for k in range(150):
    t_s, rate = k * dt_s, np.array([0.2 + 0.15 * np.sin(0.06 * k)])
    states.append(state)
    gyro.append((t_s, rng.normal(rate, gyro_sd)))
    if k % 2 == 0:
        measurements.append((t_s, compass, rng.normal(state[2], compass_sd)))
    if k % 5 == 0:
        measurements.append((t_s, radio, rng.normal(ranges(state), range_sd)))
    state = space.plus(drive(state, dt_s, rate), rng.normal(0.0, np.sqrt(density * dt_s)))
truth = np.array(states)

start = [4.0, -4.0, 0.2, 1.8], [4.0**2, 4.0**2, 0.3**2, 0.3**2]
filters = {
    'extended': est.ExtendedKalmanFilter(start, space=space),
    'iterated': est.IteratedKalmanFilter(start, space=space),
    'unscented': est.UnscentedKalmanFilter(start, space=space),
    'particle': est.ParticleFilter(start, 3000, space=space, jitter=0.3),
}
scores = {}
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 5), layout='constrained')
for name, tracker in filters.items():
    track = tracker.run(motion, measurements, controls=gyro)
    errors = space.minus(truth, track.mean)
    distance_m = np.linalg.norm(errors[:, :2], axis=1)
    scores[name] = np.sqrt(np.mean(distance_m**2)), est.nees(errors, track.covariance).mean()
    print('{:10} RMS error {:.2f} m, NEES {:.1f} (4 is honest)'.format(name, *scores[name]))
    left.plot(*track.mean[:, :2].T, label=name)
    right.plot(track.t_s, distance_m)
left.plot(*truth[:, :2].T, 'k--', label='truth')
left.plot(*anchors_m.T, 'k^', label='anchors')
left.set(title='Track', xlabel='east [m]', ylabel='north [m]', aspect='equal')
left.legend()
right.set(title='Position error', xlabel='time [s]', ylabel='m')
plt.show()
