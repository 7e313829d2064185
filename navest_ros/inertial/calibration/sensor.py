"""The correction of one three-axis sensor."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from navest_ros.arrays import Array
from navest_ros.errors import NavestError

# What a fit may have determined. `alignment`: the corrected field is in the IMU's axes.
PARTS = ('bias', 'planar', 'scale', 'coupling', 'alignment', 'temperature')


def _zeros() -> Array:
    return np.zeros(3)


@dataclass(frozen=True, eq=False)
class SensorCalibration:
    """corrected = matrix (raw - bias), where the bias may follow the temperature.

    Each `_sd` is the sigma of the value it is named after. `noise_sd` is the scatter of one
    corrected sample, 0 where unknown.
    """

    bias: Array = field(default_factory=_zeros)
    matrix: Array = field(default_factory=lambda: np.eye(3))
    bias_sd: Array = field(default_factory=_zeros)
    matrix_sd: Array = field(default_factory=lambda: np.zeros((3, 3)))
    noise_sd: Array = field(default_factory=_zeros)
    bias_per_kelvin: Array = field(default_factory=_zeros)
    bias_per_kelvin_sd: Array = field(default_factory=_zeros)
    temperature_c: Array = field(default_factory=_zeros)  # lowest seen, that of `bias`, highest
    fitted: tuple[str, ...] = ()

    def bias_at(self, temperature_c: Array | float | None) -> Array:
        """Shape (3,), or (n, 3) for n temperatures. NaN or None gives the plain bias.

        The line is followed past the range seen by half that range, and is level from there.
        """
        if temperature_c is None or not self.bias_per_kelvin.any():
            return self.bias
        low, reference, high = self.temperature_c
        margin = (high - low) / 2
        warming = np.clip(temperature_c, low - margin, high + margin) - reference
        warming = np.where(np.isnan(warming), 0.0, warming)
        return self.bias + warming[..., None] * self.bias_per_kelvin

    def correct(self, raw: Array, temperature_c: Array | float | None = None) -> Array:
        """Shape (3,) or (n, 3)."""
        with np.errstate(invalid='ignore', over='ignore'):
            return (raw - self.bias_at(temperature_c)) @ self.matrix.T

    def error_covariance(self, raw: Array) -> Array:
        """What the uncertainty of bias and matrix adds to one corrected sample, (3, 3)."""
        from_matrix = np.square(self.matrix_sd * (raw - self.bias)).sum(axis=1)
        return (self.matrix * self.bias_sd**2) @ self.matrix.T + np.diag(from_matrix)

    def as_tree(self) -> dict[str, Any]:
        """Plain lists, without the optional entries that are all zero."""
        tree = {name: getattr(self, name) for name in _ARRAYS}
        kept = {k: v.tolist() for k, v in tree.items() if v.any() or k in ('bias', 'matrix')}
        return {**kept, 'fitted': list(self.fitted)}

    @classmethod
    def from_tree(cls, tree: Any, sensor: str) -> 'SensorCalibration':
        if not isinstance(tree, dict) or 'bias' not in tree or 'matrix' not in tree:
            raise NavestError(f'{sensor} needs a bias and a matrix')
        for key in tree.keys() - {*_ARRAYS, 'fitted'}:
            raise NavestError(f'{sensor} has the unknown entry {key!r}')
        blank = cls()
        arrays = {
            name: _numbers(tree[name], getattr(blank, name).shape, f'{sensor}.{name}')
            for name in _ARRAYS
            if name in tree
        }
        if np.linalg.matrix_rank(arrays['matrix']) < 3:
            raise NavestError(f'{sensor}.matrix is singular, which would lose an axis')
        if 'bias_per_kelvin' in arrays and not np.ptp(arrays.get('temperature_c', 0)):
            raise NavestError(f'{sensor}.bias_per_kelvin needs temperature_c: low, reference, high')
        fitted = tree.get('fitted', [])
        if not isinstance(fitted, list) or any(part not in PARTS for part in fitted):
            raise NavestError(f'{sensor}.fitted must list some of {", ".join(PARTS)}')
        return cls(**arrays, fitted=tuple(fitted))


_ARRAYS = tuple(item.name for item in fields(SensorCalibration) if item.name != 'fitted')


def _numbers(value: Any, shape: tuple[int, ...], name: str) -> Array:
    def parse(item: Any, shape: tuple[int, ...]) -> Any:
        if not shape:
            return float(item)
        if not isinstance(item, list) or len(item) != shape[0]:
            raise ValueError
        return [parse(inner, shape[1:]) for inner in item]

    try:
        return np.asarray_chkfinite(parse(value, shape))
    except (ValueError, TypeError, OverflowError):
        raise NavestError(f'{name} must be {" x ".join(map(str, shape))} finite numbers') from None
