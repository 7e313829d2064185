import numpy as np
import pytest

from navest_ros import estimation as est
from navest_ros.errors import NavestError
from navest_ros.estimation.particles import systematic_resample


def test_systematic_resampling_is_never_a_whole_particle_off():
    rng = np.random.default_rng(0)
    weights = rng.dirichlet(np.full(200, 0.3))
    counts = np.bincount(systematic_resample(weights, rng), minlength=200)
    assert np.abs(counts - 200 * weights).max() < 1


def test_two_modes_are_kept_until_evidence_decides():
    tracker = est.ParticleFilter(np.linspace(-5, 5, 2000)[:, None])
    tracker.update(est.Sensor(np.abs, 0.01), 3.0)
    assert tracker.estimate.sd.item() == pytest.approx(3.0, rel=0.01)
    evidence = tracker.weigh(np.where(tracker.particles[:, 0] > 0, 0.0, -np.inf))
    assert evidence == pytest.approx(np.log(0.5))
    assert tracker.mean.item() == pytest.approx(3.0)
    for bad in -np.inf, np.nan:
        with pytest.raises(NavestError, match=r'^log_likelihoods'):
            tracker.weigh(np.full(2000, bad))


@pytest.mark.parametrize(('noise', 'resampled'), [(10.0, False), (0.01, True)])
def test_resamples_only_when_the_effective_size_is_low(noise, resampled):
    tracker = est.ParticleFilter((0.0, 1.0))
    tracker.update(est.LinearSensor(1.0, noise), 0.0)
    tracker.predict(est.random_constant(), 1.0)
    assert (np.ptp(tracker.weights) == 0) == resampled
    assert (len(np.unique(tracker.particles)) < 1000) == resampled


def test_log_weights_survive_a_measurement_far_from_every_particle():
    tracker = est.ParticleFilter((0.0, 1.0))
    tracker.update(est.LinearSensor(1.0, 1e-4), 1000.0)
    assert tracker.effective_size == pytest.approx(1.0)
    assert tracker.mean.item() == tracker.particles.max()
