"""Least squares to particle filters, with no ROS and no navigation: see docs/estimation.md.

Residuals are measured minus predicted. Noise is always a covariance, never a sigma: a matrix, its
diagonal, or one variance for all. scipy is imported where it is used, so that nodes start quickly.
"""

from navest_ros.estimation.consistency import (
    Verdict,
    chi_square_bounds,
    chi_square_limit,
    chi_square_test,
    nees,
    nis,
    whiteness_test,
)
from navest_ros.estimation.discrete import gauss_markov_step, runge_kutta, van_loan
from navest_ros.estimation.gaussian import Estimate, UnobservableError
from navest_ros.estimation.linear_fit import (
    Dilution,
    Fit,
    RecursiveLeastSquares,
    SequentialLeastSquares,
    dilution_of_precision,
    least_squares,
)
from navest_ros.estimation.noise import (
    AllanCurve,
    Autocorrelation,
    Spectrum,
    allan_deviation,
    autocorrelation,
    power_spectral_density,
)
from navest_ros.estimation.noise_fit import NoiseTerms, fit_allan, fit_autocorrelation, fit_spectrum
from navest_ros.estimation.nonlinear_fit import NonlinearFit, nonlinear_least_squares
from navest_ros.estimation.spaces import Space, check_jacobian, numerical_jacobian

__all__ = [
    'AllanCurve',
    'Autocorrelation',
    'Dilution',
    'Estimate',
    'Fit',
    'NoiseTerms',
    'NonlinearFit',
    'RecursiveLeastSquares',
    'SequentialLeastSquares',
    'Space',
    'Spectrum',
    'UnobservableError',
    'Verdict',
    'allan_deviation',
    'autocorrelation',
    'check_jacobian',
    'chi_square_bounds',
    'chi_square_limit',
    'chi_square_test',
    'dilution_of_precision',
    'fit_allan',
    'fit_autocorrelation',
    'fit_spectrum',
    'gauss_markov_step',
    'least_squares',
    'nees',
    'nis',
    'nonlinear_least_squares',
    'numerical_jacobian',
    'power_spectral_density',
    'runge_kutta',
    'van_loan',
    'whiteness_test',
]
