"""How hard a body without a motion sensor manoeuvres, learnt from the filter's corrections.

Agility is the root power density of a white acceleration [m/s^1.5]. It must be tiny for a
receiver on a roof to average well, and large from the first moment at which a car pulls away. So
it is a level, learnt slowly while the body moves, times a mood: that falls for as long as the body
stands, and leaps at a surprise.
"""

import math
from typing import NamedTuple

_BOUNDS = (0.01, 20.0)
_MOOD_BOUNDS = (3e-4, 30.0)
_CALMING_S = 1.0  # after standing for n times this, the mood is 1 / n
_RISE, _FALL = 0.04, 0.01  # of the level, for each unit of surprise
_MEMORY = 0.6  # of the pull
_NOVELTY = math.sqrt(1 - _MEMORY**2)
# Chi-square for one and for two axes: the pull that is no chance, and the speed that is motion.
_ALARM, _MOVING = {1: 13.0, 2: 16.0}, {1: 8.0, 2: 10.0}
# What moves may swerve at any time, however straight it has gone: so much for each m/s.
_LEAST_PER_SPEED, _MOST_LEAST = 0.15, 1.2


class Agility(NamedTuple):
    """Of the horizontal axes, or of the vertical one."""

    level: float
    t: float
    mood: float = 1.0
    # Recent corrections of velocity, x + iy or z; of unit variance an axis if they are white.
    pull: complex = 0j

    def power(self, speed_m_s: float) -> float:
        least = min(_LEAST_PER_SPEED * speed_m_s, _MOST_LEAST)
        return (self.mood * max(self.level, least)) ** 2

    def roused(self, t: float, factor: float) -> 'Agility':
        """After a surprise."""
        level = min(1.2 * self.level, _BOUNDS[1]) if self.mood > 0.5 else self.level
        return Agility(level, t, min(max(self.mood, 1.0) * factor, _MOOD_BOUNDS[1]))

    def after(self, t: float, axes: int, correction: complex, speed: complex) -> 'Agility':
        """Both are of velocity, in sigmas. Too little noise makes corrections large, and alike."""
        pull = _MEMORY * self.pull + _NOVELTY * correction
        size, speed2 = abs(pull) ** 2, abs(speed) ** 2
        if size > _ALARM[axes]:
            return self.roused(t, 2.0)
        if self.mood > 1:
            return Agility(self.level, t, max(0.7 * self.mood, 1.0), pull)
        if self.mood < 1 and speed2 > _MOVING[axes]:
            return Agility(self.level, t, min(3 * self.mood, 1.0), pull)
        if speed2 < _MOVING[axes] and size < 0.7 * _ALARM[axes]:
            mood = 1 / (1 / self.mood + (t - self.t) / _CALMING_S)
            return Agility(self.level, t, max(mood, _MOOD_BOUNDS[0]), pull)
        if self.mood < 1:
            return Agility(self.level, t, min(1.5 * self.mood, 1.0), pull)
        surprise = size / axes - 1
        level = self.level * math.exp(surprise * (_RISE if surprise > 0 else _FALL))
        return Agility(min(max(level, _BOUNDS[0]), _BOUNDS[1]), t, 1.0, pull)
