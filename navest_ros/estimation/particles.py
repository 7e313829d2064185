"""The bootstrap particle filter. Arulampalam, Maskell, Gordon and Clapp, 2002."""

import copy
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.estimation import checks
from navest_ros.estimation.filters import Filter, Innovation, gaussian_log_likelihood
from navest_ros.estimation.gaussian import (
    Estimate,
    EstimateLike,
    checked_estimate,
    divided,
    whitened,
)
from navest_ros.estimation.models import LinearMotion, Motion, Sensor
from navest_ros.estimation.propagation import draw
from navest_ros.estimation.spaces import Space


def systematic_resample(weights: Array, rng: np.random.Generator) -> Array:
    """Indices, in which each occurs len(weights) times its weight, rounded up or down."""
    marks = (rng.random() + np.arange(len(weights))) / len(weights)
    return np.searchsorted(np.cumsum(weights)[:-1], marks, side='right')


class ParticleFilter(Filter):
    """For beliefs that are far from Gaussian, in a few dimensions.

    `initial` is an estimate, from which `count` particles are drawn, or an array of particles as
    rows. A prediction first resamples if the effective sample size is under `resample_below` of
    the count. It then trades the share `jitter` of the cloud's sigma for fresh noise, keeping mean
    and covariance (Liu and West, 2001): use about 0.1 where states have little process noise.
    """

    def __init__(
        self,
        initial: EstimateLike | Array,
        count: int = 1000,
        *,
        space: Space | None = None,
        t_s: float = 0.0,
        seed: int | np.random.Generator | None = 0,
        resample_below: float = 0.5,
        jitter: float = 0.0,
    ) -> None:
        self._rng = np.random.default_rng(seed)
        self._resample_below = checks.fraction('resample_below', resample_below)
        self._jitter = checks.fraction('jitter', jitter) if jitter else 0.0
        if isinstance(initial, np.ndarray):
            if initial.ndim != 2:
                raise NavestError('initial must be an estimate, or an array with a row a particle.')
            space = space or Space(initial.shape[1])
            self._particles = space.checked('initial', initial, len(initial))
        else:
            mean, covariance, space = checked_estimate('initial', initial, space)
            self._particles = draw(mean, covariance, space, checks.count('count', count), self._rng)
        self._log_weights = np.full(len(self._particles), -math.log(len(self._particles)))
        super().__init__(space, t_s)

    @property
    def particles(self) -> Array:
        return self._particles.copy()

    @property
    def weights(self) -> Array:
        return np.exp(self._log_weights)

    @property
    def effective_size(self) -> float:
        return 1.0 / float(np.sum(self.weights**2))

    @property
    def estimate(self) -> Estimate:
        return Estimate(*self.space.moments(self._particles, self.weights))

    def weigh(self, log_likelihoods: ArrayLike) -> float:
        """Update by any evidence, such as a map: a value a particle, -inf where it is impossible.

        Returns the log likelihood of that evidence.
        """
        ruled_out = np.equal(log_likelihoods, -math.inf)
        finite = np.where(ruled_out, 0.0, log_likelihoods)
        values = checks.shaped('log_likelihoods', finite, len(self._particles))
        self._log_weights, total = self._weighed(
            'log_likelihoods', np.where(ruled_out, -np.inf, values)
        )
        return total

    def _weighed(self, name: str, log_likelihoods: Array) -> tuple[Array, float]:
        joint = self._log_weights + log_likelihoods
        peak = float(joint.max())
        if not math.isfinite(peak):
            raise NavestError(f'{name} rules out every particle. Check it, or start again wider.')
        rest = math.log(np.exp(joint - peak).sum())
        return joint - peak - rest, peak + rest

    def _saved(self) -> dict[str, Any]:
        return {**super()._saved(), '_rng': copy.deepcopy(self._rng)}

    def _predict(
        self, motion: LinearMotion | Motion, dt_s: float, control: Array | None, noise_scale: float
    ) -> None:
        particles, log_weights, count = self._particles, self._log_weights, len(self._particles)
        generator_state = self._rng.bit_generator.state
        try:
            if self.effective_size < self._resample_below * count:
                particles, log_weights = self._resampled(), np.full(count, -math.log(count))
            moved, noise = motion._sample(
                particles, dt_s, control, self.space, self._rng, noise_scale
            )
            moved = draw(moved, noise_scale * noise, self.space, count, self._rng)
            self._particles = checks.numbers('the particles after motion', moved)
        except BaseException:
            self._rng.bit_generator.state = generator_state
            raise
        self._log_weights = log_weights

    def _resampled(self) -> Array:
        particles = self._particles[systematic_resample(self.weights, self._rng)]
        if not self._jitter:
            return particles
        cloud = self.estimate
        inward = (math.sqrt(1.0 - self._jitter**2) - 1.0) * self.space.minus(particles, cloud.mean)
        shrunk, fresh = self.space.plus(particles, inward), self._jitter**2 * cloud.covariance
        return draw(shrunk, fresh, self.space, len(particles), self._rng)

    def _update(self, sensor: Sensor, measured: Array, noise: Array, limit: float) -> Innovation:
        expected = sensor._expect(self._particles)
        misfits = whitened(noise, np.eye(len(noise))) @ sensor.space.minus(measured, expected).T
        with np.errstate(over='ignore'):
            squares = np.sum(misfits**2, axis=0)
        each = gaussian_log_likelihood(squares, np.linalg.slogdet(noise)[1], len(noise))
        log_weights, likelihood = self._weighed('measured', each)
        # The innovation, and so the gate, sees the cloud as a Gaussian.
        centre, spread = sensor.space.moments(expected, self.weights)
        residual, spread = sensor.space.minus(measured, centre), spread + noise
        square = float(divided(residual, spread) @ residual)
        if square <= limit:
            self._log_weights = log_weights
        return Innovation(residual, spread, square, likelihood, square <= limit)
