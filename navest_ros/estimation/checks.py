"""Turn arguments into the arrays that the kernels take, or say which one is wrong and why."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from navest_ros.arrays import Array
from navest_ros.errors import NavestError

# How far a matrix, scaled to unit variances, may be from symmetric and positive by rounding.
ROUNDING = 1e-9


def numbers(name: str, value: ArrayLike) -> Array:
    """A float64 copy of any shape, all finite."""
    try:
        array = np.asarray(value)
        if array.dtype.kind not in 'fiubO':
            raise TypeError
        array = array.astype(float, order='C')
    except (TypeError, ValueError):
        raise NavestError(f'{name} must be a rectangular array of real numbers.') from None
    if np.count_nonzero(np.isfinite(array)) != array.size:
        raise NavestError(f'{name} holds NaN or infinity. Give finite numbers.')
    return array


def shaped(name: str, value: ArrayLike, *shape: int | None) -> Array:
    """A finite copy of this shape, where None is any length. Leading ones may be left out."""
    array = numbers(name, value)
    given = array.shape
    if given == shape and array.size:
        return array
    full = (1,) * (len(shape) - len(given)) + given
    if len(full) != len(shape) or any(n not in (None, m) for n, m in zip(shape, full, strict=True)):
        wanted = ', '.join('any' if n is None else str(n) for n in shape)
        raise NavestError(f'{name} has shape {given}, and must have shape ({wanted}).')
    if not array.size:
        raise NavestError(f'{name} is empty. Give at least one value.')
    return array.reshape(full)


def square(name: str, value: ArrayLike) -> Array:
    matrix = shaped(name, value, None, None)
    if matrix.shape[0] != matrix.shape[1]:
        raise NavestError(f'{name} has shape {matrix.shape}, and must be square.')
    return matrix


def variances(name: str, value: ArrayLike, size: int, *, definite: bool = False) -> Array:
    """The diagonal of a covariance, from one variance for all or one for each."""
    array = numbers(name, value)
    diagonal = np.full(size, array) if array.ndim == 0 else shaped(name, array, size)
    if diagonal.min() < 0.0 or (definite and diagonal.min() == 0.0):
        least = 'above zero' if definite else 'zero or more'
        raise NavestError(f'{name} has a variance of {diagonal.min():g}. Each must be {least}.')
    return diagonal


def covariance(name: str, value: ArrayLike, size: int, *, definite: bool = False) -> Array:
    """A symmetric positive matrix, from a matrix, its diagonal or one variance for all."""
    matrix = numbers(name, value)
    if matrix.ndim < 2:
        return np.diag(variances(name, matrix, size, definite=definite))
    if matrix.shape != (size, size):
        raise NavestError(f'{name} has shape {matrix.shape}, and must have shape {(size, size)}.')
    # Judged at unit variances, so that a fault among small states cannot hide behind large ones.
    sd = np.sqrt(variances(name, matrix.diagonal(), size, definite=definite))
    scale = np.maximum(sd[:, None] * sd, 1e-200)
    unit = matrix / scale
    if np.abs(unit - unit.T).max() > ROUNDING:
        raise NavestError(f'{name} is not symmetric. A covariance equals its transpose.')
    if not definite:
        unit.flat[:: size + 1] = 1.0 + ROUNDING
    try:
        np.linalg.cholesky(unit)
    except np.linalg.LinAlgError:
        kind = 'definite' if definite else 'semidefinite'
        raise NavestError(
            f'{name} is not positive {kind}: its correlations are too strong for its variances.'
        ) from None
    return 0.5 * (matrix + matrix.T)


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    number = float(value) if isinstance(value, (float, Real)) else math.nan
    if not 0.0 <= number < math.inf or not (number or or_zero):
        least = 'zero or more' if or_zero else 'above zero'
        raise NavestError(f'{name} is {value!r}, and must be a finite number, {least}.')
    return number


def fraction(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0.0 < float(value) <= 1.0:
        raise NavestError(f'{name} is {value!r}, and must be above 0 and at most 1.')
    return float(value)


def count(name: str, value: Any, least: int = 1) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise NavestError(f'{name} is {value!r}, and must be a whole number, {least} or more.')
    return int(value)
