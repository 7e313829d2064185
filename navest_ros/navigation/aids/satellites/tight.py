"""Pseudorange, Doppler and carrier phase, an epoch at a time."""

import math
from collections.abc import Sequence

import numpy as np

from navest_ros.geometry.map_frame import MapFrame
from navest_ros.navigation.aids.antenna import AntennaAid
from navest_ros.navigation.aids.satellites import models, receiver
from navest_ros.navigation.aids.satellites.fusion import (
    CARRIER,
    CODE,
    DOPPLER,
    Epoch,
    fuse_change,
    fuse_code,
    noise_of,
)
from navest_ros.navigation.aids.satellites.loose import fix_of
from navest_ros.navigation.aids.satellites.sky import Sky, epochs, sky_of, usable
from navest_ros.navigation.gate import note
from navest_ros.navigation.motion.base import Place, Point
from navest_ros.navigation.results import Finding, Learnt, Outcome
from navest_ros.navigation.state import State
from navest_ros.samples import Satellite

_LONGEST_PHASE_STEP_S = 61.0
_START_SD_M = (100.0, 1000.0)  # least and most
_NOISY_FACTOR = 4.0


class SatelliteAid(AntennaAid):
    name = CODE
    sample_type = Satellite
    advice = (
        "Check the antenna's view of the sky, that the ephemerides are those of the day, and the "
        'stamps of receiver and motion sensor.'
    )

    def applies(self) -> bool:
        return self.settings.coupling != 'loose'

    def valid(self, sample: Satellite) -> bool:
        return usable(sample)

    def places(self, samples: Sequence[Satellite], frame: MapFrame | None) -> list[Place]:
        fix = fix_of(list(epochs(samples))[-1])
        if fix is None:
            return []
        frame = frame or MapFrame(fix.lat_deg, fix.lon_deg, fix.alt_m)
        position_m = frame.from_geodetic(fix.lat_deg, fix.lon_deg, fix.alt_m)
        return [
            Place(position_m, min(_START_SD_M[0] + 3 * max(fix.sd_enu_m), _START_SD_M[1]), frame)
        ]

    def fuse_due(self, state: State, samples: Sequence[Satellite]) -> None:
        for satellites in epochs(samples):
            t, last = satellites[0].t, state.memory.get('sky')
            if last is not None and t <= last.t:
                note(state, t, CODE, Outcome.LATE)
            elif state.frame is None and not self._tie_to_globe(state, satellites):
                note(state, t, CODE, Outcome.WAITING)
            else:
                self._fuse_epoch(state, sky_of(satellites), last)

    def _tie_to_globe(self, state: State, satellites: list[Satellite]) -> bool:
        """A run that began in `map` with no origin: choose the one that puts it here."""
        if fix := fix_of(satellites):
            here = MapFrame(fix.lat_deg, fix.lon_deg, fix.alt_m)
            origin = here.to_geodetic(-self.antenna(state, fix.t).position_m)
            state.set_frame(MapFrame(*(float(value) for value in origin)))
        return fix is not None

    def antenna(self, state: State, t: float) -> Point:
        """Also up to a millisecond ahead of the motion samples: the phase sees that."""
        point = super().antenna(state, t)
        ahead_s = t + state.value('time_offset')[0] - state.t
        if ahead_s > 0 and self.motion.table is not None:
            return point._replace(position_m=point.position_m + ahead_s * point.velocity_m_s)
        return point

    def _fuse_epoch(self, state: State, sky: Sky, last: Sky | None) -> None:
        state.hold()
        tight, antenna = self.settings.tight, self.antenna(state, sky.t)
        dt = sky.t - last.t if last else math.inf
        epoch = Epoch(self.motion, state, sky.t, dt, self.settings.learn_noise)
        receiver.advance(state, sky, antenna, tight)
        variance, correction = state.covariance.diagonal(), np.zeros(len(state.mean))
        # The most precise go first, so that the pseudoranges are judged by a sharp prediction.
        if tight.doppler and np.isfinite(sky.rate_m_s).any():
            correction += fuse_change(epoch, DOPPLER, models.rates(state, sky, antenna))
        if tight.carrier and last and dt < _LONGEST_PHASE_STEP_S:
            rows, wander = models.phase_changes(state, sky, last)
            if rows.names:
                correction += fuse_change(epoch, CARRIER, rows, wander)
        if (rows := models.pseudoranges(state, sky)).names:
            correction += fuse_code(epoch, rows)
        explained = variance - state.covariance.diagonal()
        if (explained[3:5] > 0).all():  # else room was made, and the correction tells nothing
            self.motion.learn(state, correction, explained)

    def learnt(self, state: State) -> dict[str, Learnt]:
        if 'clock' not in state.blocks:
            return {}
        drift = Learnt((float(state.value('clock')[1]),), (float(state.sd('clock')[1]),), 'm/s')
        return {**super().learnt(state), 'clock_drift': drift}

    def findings(self, state: State) -> list[Finding]:
        sky: Sky | None = state.memory.get('sky')
        if sky is None or 'has_fixes' in state.memory:
            return []
        findings = super().findings(state)
        if len(sky.names) < 4 and state.t - sky.t < 5:
            text = (
                f'Too few satellites for a fix are in view ({", ".join(sky.names)}). They are '
                'still used, but the position grows less sure in the directions that they miss.'
            )
            findings.append(Finding('info', CODE, text))
        for kind, setting in ((DOPPLER, 'tight.doppler'), (CARRIER, 'tight.carrier')):
            if (factor := noise_of(state, kind).factor) > _NOISY_FACTOR:
                text = (
                    f'The {kind} is {factor:.0f} times as noisy as stated, which is allowed for. '
                    f'Check its unit and sign, or set {setting}=false.'
                )
                findings.append(Finding('warning', kind, text))
        return findings
