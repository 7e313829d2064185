import numpy as np
import pytest
from scipy import stats

from navest_ros.radio.blocked_paths import weigh
from navest_ros.radio.clutter import Clutter


@pytest.mark.parametrize('residual_m', [-0.2, 0.0, 0.1, 0.15])
def test_the_moments_match_numerical_integration(residual_m):
    """With a large median, the excess of a blocked path is as good as uniform."""
    prior_sd_m, noise_sd_m, blocked, excess_m = 0.12, 0.09, 0.98, 100.0
    shift_m = np.linspace(-2, 2, 20001)
    left = (residual_m - shift_m) / noise_sd_m
    likelihood = (1 - blocked) * stats.norm.pdf(left) / noise_sd_m
    likelihood += blocked * stats.norm.cdf(left) / excess_m + 0.01 * stats.cauchy.pdf(
        residual_m, 0, 1.5
    )
    posterior = stats.norm.pdf(shift_m, 0, prior_sd_m) * likelihood
    mean_m = np.average(shift_m, weights=posterior)
    variance = np.average((shift_m - mean_m) ** 2, weights=posterior)

    verdict, gain = weigh(residual_m, 0.15**2, blocked, excess_m), (prior_sd_m / 0.15) ** 2
    assert gain * verdict.residual_m == pytest.approx(mean_m, abs=1e-3)
    assert prior_sd_m**2 * (1 - gain * verdict.weight) == pytest.approx(variance, rel=0.02)


def test_long_is_blocked_and_short_is_wild():
    long, short = weigh(2.0, 0.01, 0.1, 0.3), weigh(-2.0, 0.01, 0.1, 0.3)
    assert long.blocked > 0.5 and short.blocked + short.clear < 1e-6
    assert abs(long.residual_m) + abs(short.residual_m) < 1e-6
    assert np.isfinite(weigh(-1e8, 1e-6, 0.1, 0.3)).all()


@pytest.mark.parametrize(('share', 'low_m', 'high_m'), [(0.2, 0.0, 0.3), (1.0, 4.0, 9.0)])
def test_clutter_is_learnt_only_where_most_ranges_are_long(share, low_m, high_m):
    rng, clutter = np.random.default_rng(0), Clutter()
    for distance_m in rng.uniform(3, 35, 3000):
        excess_m = rng.normal() + (rng.random() < share) * rng.exponential(0.012 * distance_m**2)
        range_m = distance_m + excess_m
        clutter = clutter.after(range_m, excess_m - clutter.excess_m(range_m), 1.0)
    assert low_m <= clutter.excess_m(33.0) < high_m
