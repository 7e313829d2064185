"""Three views of an evenly sampled noise series: by lag, by frequency and by averaging time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.estimation import checks


@dataclass(frozen=True, eq=False)
class Autocorrelation:
    lag_s: Array
    covariance: Array  # unit²; the variance at lag 0

    @property
    def coefficient(self) -> Array:
        return self.covariance / (self.covariance[0] or 1.0)


@dataclass(frozen=True, eq=False)
class Spectrum:
    frequency_hz: Array  # without zero and the Nyquist frequency
    density: Array  # unit²/Hz, one-sided: its integral is the variance
    dt_s: float


@dataclass(frozen=True, eq=False)
class AllanCurve:
    tau_s: Array
    deviation: Array  # in the unit of the samples
    relative_error: Array  # roughly one sigma of each point, from its number of disjoint averages


def _series(samples: ArrayLike, least: int) -> Array:
    series = checks.shaped('samples', samples, None)
    if len(series) < least:
        raise NavestError(f'samples has {len(series)} values. Give at least {least}.')
    return series


def autocorrelation(
    samples: ArrayLike, dt_s: float, lags: int | None = None, *, remove_mean: bool = True
) -> Autocorrelation:
    """At 0 to `lags` samples (default: a tenth of the series). Every sum is divided by n."""
    series, dt_s = _series(samples, 2), checks.positive('dt_s', dt_s)
    size = len(series)
    lags = max(size // 10, 1) if lags is None else checks.count('lags', lags)
    if lags >= size:
        raise NavestError(f'lags is {lags}, and must be under the number of samples, {size}.')
    padded = 1 << (size + lags).bit_length()  # so that the ends do not meet
    transform = np.fft.rfft(series - series.mean() if remove_mean else series, padded)
    products = np.fft.irfft(np.abs(transform) ** 2, padded)[: lags + 1]
    return Autocorrelation(np.arange(lags + 1) * dt_s, products / size)


def power_spectral_density(samples: ArrayLike, dt_s: float, segments: int = 8) -> Spectrum:
    """Welch's estimate from windows of 1 / `segments` of the series: more is smoother."""
    from scipy.signal import welch

    series = _series(samples, 8 * checks.count('segments', segments))
    rate_hz = 1.0 / checks.positive('dt_s', dt_s)
    frequency_hz, density = welch(series, rate_hz, nperseg=len(series) // segments)
    return Spectrum(frequency_hz[1:-1], density[1:-1], dt_s)


def allan_deviation(samples: ArrayLike, dt_s: float, tau_s: ArrayLike | None = None) -> AllanCurve:
    """The overlapping Allan deviation of rates (n,), such as one axis of a gyro at rest.

    Averaging times are rounded to whole samples. The default is ten a decade, up to a fifth of
    the series. Riley, NIST Special Publication 1065, section 5.2.4.
    """
    series, dt_s = _series(samples, 5), checks.positive('dt_s', dt_s)
    size = len(series)
    if tau_s is None:
        wanted = 10.0 ** np.arange(0.0, np.log10(size // 5) + 1e-9, 0.1)
    else:
        wanted = checks.shaped('tau_s', tau_s, None) / dt_s
    wanted = np.unique(np.rint(wanted))
    if wanted[0] < 1 or wanted[-1] > size // 2:
        raise NavestError(f'tau_s must lie between {dt_s:g} and {size // 2 * dt_s:g} s.')
    spans = wanted.astype(int)
    # Without the mean, the running sum keeps its digits under a large offset such as gravity.
    total = np.concatenate([[0.0], np.cumsum(series - series.mean())])
    variance = np.empty(len(spans))
    for i, span in enumerate(spans):
        change = total[2 * span :] - 2.0 * total[span:-span] + total[: -2 * span]
        variance[i] = change @ change / (2.0 * len(change) * float(span) ** 2)
    return AllanCurve(spans * dt_s, np.sqrt(variance), 1.0 / np.sqrt(2.0 * (size / spans - 1.0)))
