"""Map signal strength from a survey that missed a corner, with the map's own uncertainty."""

import matplotlib.pyplot as plt
import numpy as np

from navest_ros import estimation as est


def strength_dbm(points_m):
    distance_m = np.hypot(np.linalg.norm(points_m - [8.0, 8.0], axis=1), 2.0)
    return -35.0 - 25.0 * np.log10(distance_m) + 4.0 * np.sin(points_m[:, 0] / 3.0)


rng = np.random.default_rng(8)
survey_m = rng.uniform([0, 0], [30, 20], (120, 2))
survey_m = survey_m[(survey_m[:, 0] < 20) | (survey_m[:, 1] < 10)]
field = est.Kriging(survey_m, rng.normal(strength_dbm(survey_m), 2.0))
print(
    f'learnt: sd {field.sd:.1f} dB over {field.length:.1f} m, noise {field.noise[0] ** 0.5:.1f} dB'
)

east_m, north_m = np.meshgrid(np.linspace(0, 30, 31), np.linspace(0, 20, 21))
grid_m = np.column_stack([east_m.ravel(), north_m.ravel()])
mean_dbm, variance = field.predict(grid_m)

figure, panels = plt.subplots(1, 2, figsize=(11, 3.6), layout='constrained')
maps = {'Signal strength [dBm]': mean_dbm, 'Its sigma [dB]': np.sqrt(variance)}
for axes, (title, values) in zip(panels, maps.items(), strict=True):
    figure.colorbar(axes.contourf(east_m, north_m, values.reshape(east_m.shape)))
    axes.plot(*survey_m.T, 'w.', markersize=3)
    axes.set(title=title, xlabel='east [m]', ylabel='north [m]', aspect='equal')
plt.show()
