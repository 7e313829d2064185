"""Least squares to particle filters, with no ROS and no navigation: see docs/estimation.md.

Residuals are measured minus predicted. Noise is always a covariance, never a sigma: a matrix, its
diagonal, or one variance for all. scipy is imported where it is used, so that nodes start quickly.
"""

from navest_ros.estimation.adaptation import AdaptiveMeasurementNoise, AdaptiveProcessNoise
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
from navest_ros.estimation.filters import Filter, Innovation, Measurement, Track
from navest_ros.estimation.fusion import (
    SplitEstimate,
    covariance_intersection,
    fuse_independent,
    split_covariance_intersection,
)
from navest_ros.estimation.gaussian import Estimate, UnobservableError
from navest_ros.estimation.information import InformationFilter
from navest_ros.estimation.kalman import KalmanFilter
from navest_ros.estimation.kriging import Kriging
from navest_ros.estimation.linear_fit import (
    Dilution,
    Fit,
    RecursiveLeastSquares,
    SequentialLeastSquares,
    dilution_of_precision,
    least_squares,
)
from navest_ros.estimation.models import LinearMotion, LinearSensor, Motion, Sensor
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
from navest_ros.estimation.nonlinear_kalman import (
    ExtendedKalmanFilter,
    IteratedKalmanFilter,
    UnscentedKalmanFilter,
)
from navest_ros.estimation.particles import ParticleFilter
from navest_ros.estimation.processes import (
    Observability,
    Process,
    accelerometer_with_bias,
    augment,
    constant_velocity,
    gauss_markov,
    integrated_random_walk,
    observability,
    random_constant,
    random_walk,
    stationary,
)
from navest_ros.estimation.propagation import propagate
from navest_ros.estimation.smoothers import (
    filter_backward,
    smooth_fixed_lag,
    smooth_rts,
    smooth_two_filter,
)
from navest_ros.estimation.spaces import Space, check_jacobian, numerical_jacobian
from navest_ros.estimation.trials import Trials, monte_carlo

__all__ = [
    'AdaptiveMeasurementNoise',
    'AdaptiveProcessNoise',
    'AllanCurve',
    'Autocorrelation',
    'Dilution',
    'Estimate',
    'ExtendedKalmanFilter',
    'Filter',
    'Fit',
    'InformationFilter',
    'Innovation',
    'IteratedKalmanFilter',
    'KalmanFilter',
    'Kriging',
    'LinearMotion',
    'LinearSensor',
    'Measurement',
    'Motion',
    'NoiseTerms',
    'NonlinearFit',
    'Observability',
    'ParticleFilter',
    'Process',
    'RecursiveLeastSquares',
    'Sensor',
    'SequentialLeastSquares',
    'Space',
    'Spectrum',
    'SplitEstimate',
    'Track',
    'Trials',
    'UnobservableError',
    'UnscentedKalmanFilter',
    'Verdict',
    'accelerometer_with_bias',
    'allan_deviation',
    'augment',
    'autocorrelation',
    'check_jacobian',
    'chi_square_bounds',
    'chi_square_limit',
    'chi_square_test',
    'constant_velocity',
    'covariance_intersection',
    'dilution_of_precision',
    'filter_backward',
    'fit_allan',
    'fit_autocorrelation',
    'fit_spectrum',
    'fuse_independent',
    'gauss_markov',
    'gauss_markov_step',
    'integrated_random_walk',
    'least_squares',
    'monte_carlo',
    'nees',
    'nis',
    'nonlinear_least_squares',
    'numerical_jacobian',
    'observability',
    'power_spectral_density',
    'propagate',
    'random_constant',
    'random_walk',
    'runge_kutta',
    'smooth_fixed_lag',
    'smooth_rts',
    'smooth_two_filter',
    'split_covariance_intersection',
    'stationary',
    'van_loan',
    'whiteness_test',
]
