"""Learn Q or R while a filter runs. After Mohamed and Schwarz, 1999.

Both rules make the innovations as large as the filter expects. That is one condition, so for any
one sensor learn Q or R, not both. `memory` is the number of measurements that they average.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from navest_ros.arrays import Array
from navest_ros.estimation import checks
from navest_ros.estimation.filters import Innovation
from navest_ros.estimation.gaussian import divided, symmetric

# The largest NIS for each degree of freedom that is believed, so that one outlier does little.
# Refused measurements count too, or a noise that starts too small would never grow.
_LARGEST_RATIO = 16.0


class AdaptiveProcessNoise:
    """A factor on Q, from innovations: pass `scale` to `predict` as its `noise_scale`.

    It stays within `limit` times the model's Q either way.
    """

    def __init__(self, memory: int = 100, *, limit: float = 1e6) -> None:
        self._memory = checks.count('memory', memory, 2)
        self._log_limit = abs(math.log(checks.positive('limit', limit)))
        self.scale = 1.0

    def learn(self, innovation: Innovation) -> None:
        if math.isfinite(innovation.nis):
            ratio = min(innovation.nis / len(innovation.residual), _LARGEST_RATIO)
            log_scale = math.log(self.scale) + (ratio - 1.0) / self._memory
            self.scale = math.exp(min(max(log_scale, -self._log_limit), self._log_limit))


class AdaptiveMeasurementNoise:
    """R, from the residuals left after each update: pass `noise` to `update`."""

    def __init__(self, initial: ArrayLike, memory: int = 100) -> None:
        size = checks.shaped('initial', initial, None, None).shape[1]
        self._noise = checks.covariance('initial', initial, size, definite=True)
        self._floor = 1e-12 * np.diag(self._noise.diagonal())  # a stuck sensor must not reach zero
        self._memory = checks.count('memory', memory, 2)

    @property
    def noise(self) -> Array:
        return self._noise + self._floor

    def learn(self, innovation: Innovation) -> None:
        """Take the innovation of an update that was given the present `noise`."""
        if not math.isfinite(innovation.nis):
            return
        noise = self.noise
        share = divided(noise, checks.shaped('innovation', innovation.covariance, *noise.shape))
        left = share @ innovation.residual
        left /= math.sqrt(max(1.0, innovation.nis / (_LARGEST_RATIO * len(left))))
        # The residual's square plus H P H' after the update: both positive, unlike r r' - H P H'.
        sample = np.outer(left, left) + noise - share @ noise
        self._noise = symmetric(self._noise + (sample - noise) / self._memory)
