"""The values of one sensor's correction as parameters of a fit.

The 15 values are the matrix by rows, the bias, and the bias per kelvin.
"""

from dataclasses import dataclass

import numpy as np

from navest_ros.arrays import Array
from navest_ros.estimation import Estimate
from navest_ros.inertial.calibration.sensor import SensorCalibration

MATRIX, BIAS, PER_KELVIN = slice(0, 9), slice(9, 12), slice(12, 15)
_NOMINAL = np.concatenate([np.eye(3).ravel(), np.zeros(6)])
_ENTRIES = {
    'bias': [9, 10, 11],
    'scale': [0, 4, 8],
    'coupling': [1, 2, 3, 5, 6, 7],
    'temperature': [12, 13, 14],
}
# How far an uncalibrated low-cost sensor may be off, one sigma.
_SCALE_SD, _COUPLING_SD = 0.05, 0.03
# A value counts as determined once the data has cut its sigma to this share.
_DETERMINED = 0.15


def basis(bias_sd: float, per_kelvin_sd: float, symmetric: bool) -> Array:
    """(15, parameters): what one sigma of each parameter adds to the values."""
    axes = np.eye(15)
    if symmetric:
        couplings = [axes[1] + axes[3], axes[2] + axes[6], axes[5] + axes[7]]
    else:
        couplings = list(axes[_ENTRIES['coupling']])
    columns = [
        *(_SCALE_SD * axes[_ENTRIES['scale']]),
        *(_COUPLING_SD * np.array(couplings)),
        *(bias_sd * axes[BIAS]),
        *(per_kelvin_sd * axes[PER_KELVIN] if per_kelvin_sd else ()),
    ]
    return np.array(columns).T


@dataclass(frozen=True, eq=False)
class Unknowns:
    basis: Array  # (15, all parameters of the fit)

    def values(self, point: Array) -> Array:
        return _NOMINAL + self.basis @ point

    def corrected(self, point: Array, raw: Array, warming_k: Array) -> Array:
        values = self.values(point)
        return _centred(values, raw, warming_k) @ values[MATRIX].reshape(3, 3).T

    def value_slopes(self, point: Array, raw: Array, warming_k: Array) -> Array:
        """Of each corrected sample by the 15 values, (n, 3, 15)."""
        values = self.values(point)
        matrix, centred = values[MATRIX].reshape(3, 3), _centred(values, raw, warming_k)
        slopes = np.zeros((len(raw), 3, 15))
        for row in range(3):
            slopes[:, row, 3 * row : 3 * row + 3] = centred
        slopes[:, :, BIAS] = -matrix
        slopes[:, :, PER_KELVIN] = -warming_k[:, None, None] * matrix
        return slopes

    def slopes(self, point: Array, raw: Array, warming_k: Array) -> Array:
        """Of each corrected sample by the parameters, (n, 3, parameters)."""
        return self.value_slopes(point, raw, warming_k) @ self.basis

    def supported(self, fit: Estimate, noise_sd: Array, temperature_c: Array) -> SensorCalibration:
        """The values that the fit determined; the others stay nominal, with their wide sigma."""
        sd = np.sqrt(np.sum((self.basis @ fit.covariance) * self.basis, axis=1))
        prior_sd = np.linalg.norm(self.basis, axis=1)
        found = sd < _DETERMINED * prior_sd
        values, sd = np.where(found, self.values(fit.mean), _NOMINAL), np.where(found, sd, prior_sd)
        warms = found[PER_KELVIN].any()
        return SensorCalibration(
            bias=values[BIAS],
            matrix=values[MATRIX].reshape(3, 3),
            bias_sd=sd[BIAS],
            matrix_sd=sd[MATRIX].reshape(3, 3),
            noise_sd=noise_sd * np.abs(values[_ENTRIES['scale']]),
            bias_per_kelvin=values[PER_KELVIN],
            bias_per_kelvin_sd=sd[PER_KELVIN] * warms,
            temperature_c=temperature_c,
            fitted=tuple(part for part, entries in _ENTRIES.items() if found[entries].all()),
        )


def _centred(values: Array, raw: Array, warming_k: Array) -> Array:
    return raw - values[BIAS] - np.outer(warming_k, values[PER_KELVIN])
