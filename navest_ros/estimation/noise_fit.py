"""Fit a sum of random processes to an Allan curve, a spectrum or an autocorrelation.

In each view the processes' variances add, so the fit is non-negative least squares, inside a
search over the one nonlinear figure: the Gauss-Markov time. Shapes: IEEE Std 952, annex C.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.estimation import checks
from navest_ros.estimation.noise import AllanCurve, Autocorrelation, Spectrum

# From the Gauss-Markov time to each term's curve at unit strength.
_Shapes = Callable[[float], dict[str, Array]]


@dataclass(frozen=True)
class NoiseTerms:
    """The strength of each process in a signal measured in `unit`; zero where there is none."""

    white: float = 0.0  # unit/sqrt(Hz): a gyro's angle random walk
    flicker: float = 0.0  # unit: the bias instability; its Allan floor is 0.664 times this
    random_walk: float = 0.0  # unit/sqrt(s)
    integrated_walk: float = 0.0  # unit/s^1.5
    constant: float = 0.0  # unit
    markov: float = 0.0  # unit: the steady sigma of a first-order Gauss-Markov process
    markov_time_s: float = math.inf

    def allan_deviation(self, tau_s: ArrayLike) -> Array:
        """The curve of these terms, less `integrated_walk`, which has no fixed Allan variance."""
        shapes = _allan_shapes(_above_zero('tau_s', tau_s), self.markov_time_s)
        return np.sqrt(sum(getattr(self, term) ** 2 * shape for term, shape in shapes.items()))


def _above_zero(name: str, values: ArrayLike) -> Array:
    array = checks.shaped(name, values, None)
    checks.positive(f'the least of {name}', float(array.min()))
    return array


def _allan_shapes(tau_s: Array, markov_time_s: float) -> dict[str, Array]:
    x = tau_s / markov_time_s
    wide = np.maximum(x, 1e-3)  # below this the closed form cancels, and its series takes over
    closed = (2.0 * wide + 4.0 * np.expm1(-wide) - np.expm1(-2.0 * wide)) / wide**2
    return {
        'white': 1.0 / tau_s,
        'flicker': np.full(len(tau_s), 2.0 * math.log(2.0) / math.pi),
        'random_walk': tau_s / 3.0,
        'markov': np.where(x < 1e-3, x * (2.0 / 3.0 - x / 2.0), closed),
    }


def fit_allan(
    curve: AllanCurve, terms: Sequence[str] = ('white', 'flicker', 'random_walk')
) -> NoiseTerms:
    """Fit any of white, flicker, random_walk and markov."""
    tau_s = _above_zero('curve.tau_s', curve.tau_s)
    variance = checks.shaped('curve.deviation', curve.deviation, len(tau_s)) ** 2
    error = checks.variances(
        'curve.relative_error', curve.relative_error, len(tau_s), definite=True
    )
    span_s = tau_s.min(), tau_s.max()
    return _fit(lambda time_s: _allan_shapes(tau_s, time_s), terms, variance, error, span_s)


def fit_spectrum(spectrum: Spectrum, terms: Sequence[str] = ('white', 'markov')) -> NoiseTerms:
    """Fit any of white, flicker, random_walk, integrated_walk and markov."""
    frequency_hz = _above_zero('spectrum.frequency_hz', spectrum.frequency_hz)
    density = checks.shaped('spectrum.density', spectrum.density, len(frequency_hz))
    dt_s = checks.positive('spectrum.dt_s', spectrum.dt_s)
    # The window smears the lowest lines. The rest are pooled in bands, even on a log scale.
    first = min(3, len(density) // 4)
    starts = np.unique(np.geomspace(first + 1, len(density), 80, endpoint=False).astype(int)) - 1
    widths = np.diff(starts, append=len(density))
    # These are the spectra of the sampled processes, so they hold up to the Nyquist frequency.
    bend = (2.0 * np.sin(math.pi * frequency_hz * dt_s)) ** 2

    def pooled(values: Array) -> Array:
        return np.add.reduceat(values, starts) / widths

    fixed = {
        'white': np.full(len(starts), 2.0),
        'flicker': pooled(1.0 / (math.pi * frequency_hz)),
        'random_walk': pooled(2.0 * dt_s**2 / bend),
        'integrated_walk': pooled(2.0 * dt_s**4 * (1.0 - bend / 6.0) / bend**2),
    }

    def shapes(time_s: float) -> dict[str, Array]:
        kept = math.exp(-dt_s / time_s)
        markov = 2.0 * dt_s * (1.0 - kept**2) / ((1.0 - kept) ** 2 + kept * bend)
        return {**fixed, 'markov': pooled(markov)}

    return _fit(shapes, terms, pooled(density), widths**-0.5, (dt_s, 1.0 / frequency_hz[0]))


def fit_autocorrelation(
    curve: Autocorrelation, terms: Sequence[str] = ('white', 'markov')
) -> NoiseTerms:
    """Fit any of white, markov and constant; the last needs a curve with the mean left in."""
    lag_s = checks.shaped('curve.lag_s', curve.lag_s, None)
    covariance = checks.shaped('curve.covariance', curve.covariance, len(lag_s))
    dt_s = float(_above_zero('curve.lag_s after the first', lag_s[1:])[0])

    def shapes(time_s: float) -> dict[str, Array]:
        return {
            'white': (lag_s == 0.0) / dt_s,
            'constant': np.ones(len(lag_s)),
            'markov': np.exp(-lag_s / time_s),
        }

    # Far lags are many and hold mostly the same error, so each decade of lags counts alike.
    error = 1.0 + lag_s / dt_s
    return _fit(shapes, terms, covariance, error**0.5, (dt_s, lag_s[-1]), relative=False)


def _fit(
    shapes: _Shapes,
    terms: Sequence[str],
    values: Array,
    error: Array,
    span_s: tuple[float, float],
    *,
    relative: bool = True,
) -> NoiseTerms:
    from scipy.optimize import minimize_scalar, nnls

    known = shapes(span_s[0])
    if not terms or not set(terms) <= set(known) or len(set(terms)) < len(terms):
        raise NavestError(f'terms is {terms!r}. Give a list of some of {", ".join(known)}.')
    if len(values) < len(terms) + ('markov' in terms):
        raise NavestError(f'{len(values)} points cannot fix these terms. Record for longer.')
    if values.max() <= 0.0:
        return NoiseTerms()

    def solve(log_time: float) -> tuple[float, Array]:
        curves = shapes(math.exp(log_time))
        design = np.column_stack([curves[term] for term in terms])
        floor = values[values > 0.0].min()
        level = np.maximum(values, floor) if relative else np.full(len(values), values.max())
        # Errors scale with the fitted curve: scaling by the data would favour the low points.
        for _ in range(6 if relative else 1):
            rows = design / (error * level)[:, None]
            lengths = np.linalg.norm(rows, axis=0)
            strengths, misfit = nnls(rows / lengths, values / (error * level), maxiter=1000)
            strengths = strengths / lengths
            level = np.maximum(design @ strengths, 1e-6 * floor)
        if relative:  # the deviance of scaled chi-square variables
            ratio = np.maximum(values, floor) / level
            misfit = np.sum((ratio - 1.0 - np.log(ratio)) / error**2)
        return float(misfit), strengths

    best = 0.0
    if 'markov' in terms:
        grid = np.linspace(math.log(span_s[0]), math.log(span_s[1]), 25)
        near = int(np.argmin([solve(log_time)[0] for log_time in grid]))
        bounds = grid[max(near - 1, 0)], grid[min(near + 1, len(grid) - 1)]
        best = minimize_scalar(lambda x: solve(x)[0], bounds=bounds, method='bounded').x
    found = {term: math.sqrt(value) for term, value in zip(terms, solve(best)[1], strict=True)}
    return NoiseTerms(**found, markov_time_s=math.exp(best) if found.get('markov') else math.inf)
