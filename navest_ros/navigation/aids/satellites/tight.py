"""Pseudorange, Doppler and carrier phase, an epoch at a time."""

import math
from collections.abc import Sequence

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.map_frame import MapFrame
from navest_ros.navigation.aids import position
from navest_ros.navigation.aids.antenna import AntennaAid
from navest_ros.navigation.aids.satellites import models, receiver
from navest_ros.navigation.aids.satellites.blur import blur
from navest_ros.navigation.aids.satellites.calm import fuse_calm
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
from navest_ros.navigation.aids.satellites.sky import Sky, epochs, skies_of, usable
from navest_ros.navigation.gate import Standing, note, standing_of
from navest_ros.navigation.motion.base import Place, Point
from navest_ros.navigation.results import Finding, Learnt, Outcome, Record
from navest_ros.navigation.state import State
from navest_ros.samples import Fix, Sample, Satellite
from navest_ros.tables import Table

_LONGEST_PHASE_STEP_S = 61.0
_START_SD_M, _LOST_SD_M = (100.0, 1000.0), 3000.0  # the first: least and most
_SLOPE_SD, _HEIGHT_WALK_M = 0.02, 0.1  # of ground that is taken for a plane; per root second
_NOISY_FACTOR, _REFUSED_FOR_S = 4.0, 10.0


class SatelliteAid(AntennaAid):
    name = CODE
    sample_type = Satellite
    bundled_table = 'satellites'
    white = False
    advice = (
        "Among buildings that comes of reflections. Under open sky, check the antenna's view, that "
        'the ephemerides are those of the day, and the stamps of receiver and motion sensor.'
    )

    def applies(self) -> bool:
        return self.settings.coupling != 'loose'

    def valid(self, sample: Satellite) -> bool:
        return usable(sample)

    def bundles(self, table: Table) -> tuple[list[Sample], Array]:
        return skies_of(table)

    def places(self, samples: Sequence[Satellite | Sky], frame: MapFrame | None) -> list[Place]:
        fix = fix_of(list(epochs(samples))[-1])
        if fix is None:
            return []
        frame = frame or MapFrame(fix.lat_deg, fix.lon_deg, fix.alt_m)
        position_m = frame.from_geodetic(fix.lat_deg, fix.lon_deg, fix.alt_m)
        return [Place(position_m, _start_sd_m(fix), frame)]

    def fuse_due(self, state: State, samples: Sequence[Satellite | Sky]) -> None:
        for sky in epochs(samples):
            last = state.memory.get('sky')
            if last is not None and sky.t <= last.t:
                note(state, sky.t, CODE, Outcome.LATE)
            elif not self._placed(state, sky):
                note(state, sky.t, CODE, Outcome.WAITING)
            else:
                self._fuse_epoch(state, sky)

    def _placed(self, state: State, sky: Sky) -> bool:
        """Whether the body is roughly where the filter has it, if need be after a fresh fix."""
        if state.frame is None:
            return self._tie_to_globe(state, sky)
        return not self._lost(state, sky.t) or self._start_over(state, sky)

    def _lost(self, state: State, t: float) -> bool:
        """Too unsure for the linear model; or elsewhere, say the satellites, for long enough."""
        standing = standing_of(state, CODE)
        if standing.refusals >= 3 and t - standing.refused_t >= position.patience(standing):
            return True
        item = state.covariance.item
        return max(item(0, 0), item(1, 1), item(2, 2)) > _LOST_SD_M**2

    def _start_over(self, state: State, sky: Sky) -> bool:
        assert state.frame is not None
        if (fix := fix_of(sky)) is None:
            return False
        found_m = state.frame.from_geodetic(fix.lat_deg, fix.lon_deg, fix.alt_m)
        shift_m = found_m - self.antenna(state, fix.t).position_m
        if state.memory.pop(f'standing/{CODE}/', Standing()).refusals:
            size_m = float(np.linalg.norm(shift_m))
            state.records.append(Record(fix.t, CODE, Outcome.RESET, (size_m,), (size_m,), 1.0))
            self.motion.shake(state, 1.0)
        if 'plane_height' in state.blocks:
            state.reset('plane_height', shift_m[2], _start_sd_m(fix))
            shift_m[2] = 0.0
        receiver.start_over(state, shift_m, _start_sd_m(fix))
        return True

    def _tie_to_globe(self, state: State, sky: Sky) -> bool:
        """A run that began in `map` with no origin: choose the one that puts it here."""
        if fix := fix_of(sky):
            here = MapFrame(fix.lat_deg, fix.lon_deg, fix.alt_m)
            origin = here.to_geodetic(-self.antenna(state, fix.t).position_m)
            state.set_frame(MapFrame(*(float(value) for value in origin)))
        return fix is not None

    def antenna(self, state: State, t: float) -> Point:
        """Also up to a millisecond ahead of the motion samples: the phase sees that."""
        point = super().antenna(state, t)
        if self.motion.table and (ahead_s := t + state.value('time_offset')[0] - state.t) > 0:
            return point._replace(position_m=point.position_m + ahead_s * point.velocity_m_s)
        return point

    def _fuse_epoch(self, state: State, sky: Sky) -> None:
        state.hold()
        last: Sky | None = state.memory.get('sky')
        tight, antenna = self.settings.tight, self.antenna(state, sky.t)
        dt = sky.t - last.t if last else math.inf
        epoch = Epoch(self.motion, state, sky.t, dt, self.settings.learn_noise)
        blur_m2, blur_m2_s2 = blur(state, antenna)
        if self.settings.platform == 'planar':
            antenna = _off_the_plane(state, antenna)
            blur_m2_s2 += _SLOPE_SD**2 * float(antenna.velocity_m_s @ antenna.velocity_m_s)
        receiver.advance(state, sky, antenna, blur_m2, tight)
        variance, correction = state.covariance.diagonal(), None
        last = last if tight.carrier and dt < _LONGEST_PHASE_STEP_S else None
        if last and tight.doppler:
            correction = fuse_calm(epoch, sky, last, antenna, blur_m2_s2)
        if correction is None:
            correction = self._fuse_in_turn(epoch, sky, last, antenna, blur_m2_s2)
        explained = variance - state.covariance.diagonal()
        # Otherwise room was made, and the correction tells nothing.
        if explained.item(3) > 0 and explained.item(4) > 0:
            self.motion.learn(state, correction, explained)

    def _fuse_in_turn(
        self, epoch: Epoch, sky: Sky, last: Sky | None, antenna: Point, blur_m2_s2: float
    ) -> Array:
        """The most precise go first, so that the pseudoranges are judged by a sharp prediction."""
        state, correction = epoch.state, np.zeros(len(epoch.state.mean))
        if self.settings.tight.doppler:
            rows = models.rates(state, sky, antenna, blur_m2_s2)
            if rows.names:
                correction += fuse_change(epoch, DOPPLER, rows)
        if last and (rows := models.phase_changes(state, sky, last)).names:
            correction += fuse_change(epoch, CARRIER, rows)
        if (rows := models.pseudoranges(state, sky)).names:
            correction += fuse_code(epoch, rows)
        return correction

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
        for kind, what in ((DOPPLER, 'range rates'), (CARRIER, 'carrier phases')):
            standing, factor = standing_of(state, kind), noise_of(state, kind).factor
            if standing.last_t - standing.refused_t > _REFUSED_FOR_S:
                fault = 'agree neither with each other nor with the filter'
            elif factor > _NOISY_FACTOR:
                fault = f'are {factor:.0f} times as noisy as stated, which is allowed for'
            else:
                continue
            text = (
                f'The {what} {fault}. Check that they are in SI units and grow with the range, or '
                f'set tight.{kind}=false.'
            )
            findings.append(Finding('warning', kind, text))
        return findings


def _off_the_plane(state: State, antenna: Point) -> Point:
    """With `platform=planar` z is 0 by definition, so the true height is a state of its own."""
    if 'plane_height' not in state.blocks:
        state.add('plane_height', 0.0, _START_SD_M[0], walk=_HEIGHT_WALK_M)
    jacobian = np.zeros((len(antenna.jacobian), len(state.mean)))
    jacobian[:, : antenna.jacobian.shape[1]] = antenna.jacobian
    jacobian[2, state.blocks['plane_height']] = 1.0
    position_m = antenna.position_m + state.value('plane_height') * (0.0, 0.0, 1.0)
    return antenna._replace(position_m=position_m, jacobian=jacobian)


def _start_sd_m(fix: Fix) -> float:
    return min(_START_SD_M[0] + 3 * max(fix.sd_enu_m), _START_SD_M[1])
