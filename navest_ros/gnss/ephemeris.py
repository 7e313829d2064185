"""What satellites broadcast about themselves, and which of it holds at a given time."""

import math
import operator
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.gnss.systems import BANDS, GALILEO, L1_HZ, QZSS, SYSTEMS

ALWAYS = -math.inf
NONE, STALE = -1, -2  # in place of the index of an ephemeris
_KLOBUCHAR_LASTS_S = 7200.0
_MOST_PAIRS = 1 << 20  # of a row and an ephemeris, weighed at once


class Kepler(NamedTuple):
    """Orbit of IS-GPS-200, table 20-III, in metres, seconds and radians; in RINEX's order."""

    crs: float
    delta_n: float
    m0: float
    cuc: float
    e: float
    cus: float
    sqrt_a: float
    toe_of_week: float  # by the system's own time
    cic: float
    omega0: float
    cis: float
    i0: float
    crc: float
    omega: float
    omega_dot: float
    i_dot: float
    a_dot: float = 0.0  # these two only in CNAV (table 30-II)
    n_dot: float = 0.0


class StateVector(NamedTuple):
    """Orbit of GLONASS: ECEF position, velocity, and the pull of Sun and Moon, in SI."""

    x: float
    y: float
    z: float
    vx: float
    vy: float
    vz: float
    ax: float
    ay: float
    az: float


_MOST_KEPLER = Kepler(
    **dict.fromkeys(('m0', 'omega0', 'i0', 'omega'), 1e6),  # simulators do not wrap them
    **dict.fromkeys(('delta_n', 'omega_dot', 'i_dot', 'n_dot'), 1e-5),
    **dict.fromkeys(('cuc', 'cus', 'cic', 'cis'), 1e-2),
    crs=1e5, crc=1e5, e=0.3, sqrt_a=7e3, toe_of_week=2e6, a_dot=10.0,
)  # fmt: skip
_MOST_STATE = StateVector(*[3e7] * 3, *[8.1e3] * 3, *[1e-3] * 3)


@dataclass(frozen=True)
class Ephemeris:
    sat: int
    toe_s: float  # reference times of orbit and clock, as gps_s
    toc_s: float
    clock: tuple[float, float, float]  # offset [s], and its terms in t and t²
    orbit: Kepler | StateVector
    healthy: bool
    accuracy_m: float = 0.0  # as broadcast
    delays_s: tuple[float, ...] = (0.0,) * BANDS  # group delay by band
    channel: int = 0  # of GLONASS
    second_choice: bool = False  # GPS's CNAV; Galileo's F/NAV, which is silent on E1's health
    # When a receiver decoded it. From a file, it counts as known all along.
    received_s: float = field(default=ALWAYS, compare=False)

    @property
    def plausible(self) -> bool:
        """Whether a message could have held it."""
        if isinstance(self.orbit, Kepler):
            in_orbit = self.orbit.sqrt_a > 4e3 and self.orbit.e >= 0
            in_orbit &= _within(self.orbit, _MOST_KEPLER)
        else:
            in_orbit = 2e7 < math.hypot(*self.orbit[:3]) < 3e7 and -7 <= self.channel <= 13
            in_orbit &= _within(self.orbit, _MOST_STATE)
        rest = *self.clock, self.toe_s, self.accuracy_m, *self.delays_s
        return in_orbit and _within(rest, (0.1, 1e-6, 1e-12, 1e11, 1e6, *[1e-5] * BANDS))


def _within(numbers: Iterable[float], limits: Iterable[float]) -> bool:
    return all(map(operator.lt, map(abs, numbers), limits))


def is_gps_healthy(sat: int, health: int) -> bool:
    """From the six bits. The lower five of QZSS speak of signals that it may not send at all."""
    return not (health >> 5 if sat // 100 == QZSS else health)


def _by_band(delays_s: dict[int, float]) -> tuple[float, ...]:
    return tuple(delays_s.get(band, 0.0) for band in range(BANDS))


def _gamma(system: int, band: int) -> float:
    return (L1_HZ / SYSTEMS[system].carriers_hz[band]) ** 2


def gps_delays(tgd_s: float) -> tuple[float, ...]:
    """IS-GPS-200, 20.3.3.3.3.2. The legacy message has no term for L5, which is scaled alike."""
    return _by_band({band: _gamma(0, band) * tgd_s for band in (1, 2, 5)})


def galileo_delays(e5a_s: float, e5b_s: float, clock_is_e5a: bool) -> tuple[float, ...]:
    """Galileo OS SIS ICD, 5.1.5: each BGD ties its band to E1, and the clock is that of a pair."""
    e1_s = e5a_s if clock_is_e5a else e5b_s
    others = {b: e1_s + (_gamma(GALILEO, b) - 1) * bgd_s for b, bgd_s in ((5, e5a_s), (7, e5b_s))}
    return _by_band({1: e1_s, **others})


def beidou_delays(tgd1_s: float, tgd2_s: float) -> tuple[float, ...]:
    """The clock is that of B3I. B1C and B2a take the terms of their neighbours B1I and B2I."""
    return _by_band({2: tgd1_s, 1: tgd1_s, 7: tgd2_s, 5: tgd2_s})


class Broadcast:
    """Ephemerides, ionosphere terms and leap seconds, as files or a receiver gave them."""

    def __init__(self) -> None:
        self.leap_s = 0
        self.klobuchar: list[tuple[float, tuple[float, ...]]] = []  # from when; alpha and beta
        self.ephemerides: defaultdict[int, list[Ephemeris]] = defaultdict(list)

    def add(self, ephemeris: Ephemeris) -> None:
        known = self.ephemerides[ephemeris.sat]
        alike = (e for e in reversed(known) if e.second_choice == ephemeris.second_choice)
        if ephemeris.plausible and ephemeris != next(alike, None):
            known.append(ephemeris)

    def add_klobuchar(self, from_s: float, terms: tuple[float, ...]) -> None:
        sound = len(terms) == 8 and any(terms[:4]) and _within(terms, [1e-5] * 4 + [1e8] * 4)
        repeated = self.klobuchar and self.klobuchar[-1][1] == terms
        # Satellites get new terms one by one, so for a day they disagree.
        soon = any(abs(from_s - other_s) < _KLOBUCHAR_LASTS_S for other_s, _ in self.klobuchar)
        if sound and not (repeated or soon):
            self.klobuchar = sorted([*self.klobuchar, (from_s, terms)])

    def forget_before(self, gps_s: float) -> None:
        """Bound the memory of a long run. The newest stays, to tell stale from missing."""
        for sat, known in self.ephemerides.items():
            oldest_s = gps_s - SYSTEMS[sat // 100].longest_age_s
            known[:-1] = [ephemeris for ephemeris in known[:-1] if ephemeris.toe_s >= oldest_s]

    def choose(self, sat: Array, gps_s: Array) -> tuple[list[Ephemeris], Array]:
        """Ephemerides, and for each row the index of the one to use, NONE or STALE.

        That is the newest received by then or, of those from files, the nearest in time.
        """
        chosen: list[Ephemeris] = []
        index = np.full(len(sat), NONE)
        for number in np.unique(sat).tolist():
            if not (known := self.ephemerides.get(number)):
                continue
            own = np.flatnonzero(sat == number)
            facts = np.array([(e.toe_s, e.received_s, e.second_choice) for e in known])
            for rows in np.array_split(own, 1 + len(own) * len(known) // _MOST_PAIRS):
                best = _best(number // 100, facts, gps_s[rows, None])
                index[rows] = np.where(best < 0, best, len(chosen) + best)
            chosen += known
        return chosen, index


def _best(system: int, facts: Array, gps_s: Array) -> Array:
    """Among one satellite's ephemerides, for a column of times."""
    toe_s, received_s, second = facts.T
    age_s = gps_s - toe_s
    cost = np.abs(age_s)
    if system == GALILEO:  # fitted to the hours after their reference time only
        cost += 1e4 * (age_s < 0)
    cost = np.where(received_s > ALWAYS, -received_s, cost) + 1e11 * second
    at_hand = received_s <= gps_s
    valid = at_hand & (np.abs(age_s) <= SYSTEMS[system].longest_age_s)
    best = np.argmin(np.where(valid, cost, np.inf), axis=1)
    return np.where(valid.any(1), best, np.where(at_hand.any(1), STALE, NONE))
