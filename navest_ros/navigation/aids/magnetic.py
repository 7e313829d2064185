"""Magnetic heading."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.magnetic import declination_and_dip
from navest_ros.geometry.rotations import matrix_from_rpy, wrap_angle
from navest_ros.navigation import alignment
from navest_ros.navigation.aids.base import Aid
from navest_ros.navigation.aids.heading import azimuth
from navest_ros.navigation.gate import Observation, Standing, note, standing_of
from navest_ros.navigation.motion.base import Motion, learnt_block
from navest_ros.navigation.results import Finding, Learnt, Outcome
from navest_ros.navigation.state import ATTITUDE, POSITION, State
from navest_ros.samples import MagneticField
from navest_ros.settings import Settings

_INTERVAL_S = 0.19  # its errors are slow, so more samples would only add false confidence
# As shares of the field's size: noise, hard iron left after calibration, and passing disturbances.
_WHITE_SD, _IRON_SD, _DISTURBANCE_SD, _DISTURBANCE_S = 0.02, 0.04, 0.015, 30.0
# A field is disturbed beyond these, and becomes the usual one if it stays so.
_SIZE_LIMIT, _DIP_LIMIT_RAD, _USUAL_S = 0.15, math.radians(10), 60.0
_FOREIGN_DIP_RAD = math.radians(25)  # from the model's: these axes are not the ones stated
_BETTER_SOURCE_RAD = 0.03  # a smaller sigma of the heading is from another sensor


class _Field(NamedTuple):
    t: float
    size: float  # the usual one, in the sensor's unit: any scale works
    dip_rad: float


class MagneticAid(Aid):
    """Only the heading is measured, so a magnet cannot pull on the tilt. It never decides between
    hypotheses: a heading from the motion wins over a wrong compass."""

    name = 'mag'
    sample_type = MagneticField
    advice = 'Run navest calibrate, move the magnetometer away from iron, or set use.mag=false.'

    def __init__(self, settings: Settings, motion: Motion) -> None:
        super().__init__(settings, motion)
        rotation_deg = settings.mag.rotation_deg or settings.imu.rotation_deg or (0, 0, 0)
        self._rotation_base_mag = matrix_from_rpy(np.radians(rotation_deg))

    def applies(self) -> bool:
        return self.settings.use.mag and self.motion.table is not None

    def valid(self, sample: MagneticField) -> bool:
        return 0 < math.hypot(*sample.field_tesla) < 1e12

    def fuse(self, state: State, samples: Sequence[MagneticField]) -> None:
        sample = samples[-1]
        usual = state.memory.get('field')
        if usual is not None and sample.t - usual.t < _INTERVAL_S:
            return
        if 'mag_iron' not in state.blocks:
            state.add('mag_iron', np.zeros(3), _IRON_SD, held=True)
            state.add('mag_disturbance', 0.0, _DISTURBANCE_SD, correlation_s=_DISTURBANCE_S)
        if not self._undisturbed(state, sample):
            note(state, sample.t, self.name, Outcome.REFUSED)
            return
        if not state.has_heading:
            alignment.turn(self.motion, state, self.observe(state, sample).residual[0], 0.5)
            state.memory['compass_unchecked'] = state.memory['compass_before_rest'] = True
        if state.memory.get('at_rest') and state.memory.pop('compass_before_rest', False):
            self._take_afresh(state)
        if state.memory.get('compass_unchecked') and 'placed_t' in state.memory:
            state.memory['compass_unchecked'] = False
            alignment.doubt_heading(state)
        self.judge(state, self.observe(state, sample))

    def _take_afresh(self, state: State) -> None:
        """Until a body that has never moved is known to stand, the wobble of its estimate passes
        for motion, and makes it surer of its heading than a compass can be."""
        if 'forked' not in state.memory and state.yaw_sd() > _BETTER_SOURCE_RAD:
            alignment.turn(self.motion, state, 0.0, 0.5)

    def _model(self, state: State) -> tuple[float, float] | None:
        if state.frame is None:
            return None
        lat_deg, lon_deg, _ = state.frame.to_geodetic(state.mean[POSITION])
        return declination_and_dip(float(lat_deg), float(lon_deg), state.t + self.settings.epoch)

    def _field_base(self, sample: MagneticField) -> Array:
        return self._rotation_base_mag @ sample.field_tesla

    def _undisturbed(self, state: State, sample: MagneticField) -> bool:
        rotation = self.motion.point(state, sample.t, np.zeros(3)).rotation_map_base
        east, north, up = state.rotation_enu_map() @ rotation @ self._field_base(sample)
        size, dip_rad = math.hypot(east, north, up), math.atan2(-up, math.hypot(east, north))
        usual = state.memory.get('field') or _Field(sample.t, size, dip_rad)
        share = min((sample.t - usual.t) / _USUAL_S, 0.1)
        state.memory['field'] = _Field(
            sample.t,
            usual.size * math.exp(share * np.clip(math.log(size / usual.size), -1, 1)),
            usual.dip_rad + share * (dip_rad - usual.dip_rad),
        )
        model, tilt_sd_rad = self._model(state), state.sd('attitude')[:2].max()
        foreign = model is not None and abs(usual.dip_rad - model[1]) > _FOREIGN_DIP_RAD
        # Odometry knows no tilt, and a compass with two axes reads zero upwards.
        state.memory['field_foreign'] = foreign = foreign and self.motion.table == 'imu'
        steady = abs(size / usual.size - 1) < _SIZE_LIMIT and (
            abs(dip_rad - usual.dip_rad) < _DIP_LIMIT_RAD + 2 * tilt_sd_rad
        )
        state.memory['field_disturbed'] = not steady
        return steady and not foreign and abs(dip_rad) < math.radians(85)

    def observe(self, state: State, sample: MagneticField) -> Observation:
        point, to_enu = self.motion.point(state, sample.t, np.zeros(3)), state.rotation_enu_map()
        rotation = point.rotation_map_base
        field_base = self._field_base(sample) / state.memory['field'].size
        field = rotation @ (field_base - state.value('mag_iron'))
        azimuth_rad, by_attitude = azimuth(to_enu, field)
        east, north = to_enu[:2] @ field
        level = math.hypot(east, north)
        declination_rad = (self._model(state) or (0.0,))[0]
        if self.settings.mag.declination_deg is not None:
            declination_rad = math.radians(self.settings.mag.declination_deg)
        jacobian = np.zeros((1, len(state.mean)))
        jacobian[0, ATTITUDE] = to_enu[2]
        jacobian[0, state.blocks['mag_iron']] = (
            (north * to_enu[0] - east * to_enu[1]) @ rotation / level**2
        )
        jacobian[0, state.blocks['mag_disturbance']] = 1 / level
        if np.linalg.norm(point.turn_rad_s) > 0.1:
            state.excite('mag_iron')
        # Tilt errors move the azimuth too; they count as noise, several samples long.
        by_tilt = by_attitude - to_enu[2]
        variance = (_WHITE_SD / level) ** 2
        variance += 4 * by_tilt @ state.covariance[ATTITUDE, ATTITUDE] @ by_tilt
        predicted_rad = azimuth_rad + state.value('mag_disturbance')[0] / level
        residual = np.array([wrap_angle(math.pi / 2 - declination_rad - predicted_rad)])
        return Observation(sample.t, residual, jacobian, np.array([[variance]]), evidence=False)

    def patience(self, state: State, standing: Standing) -> float:
        return 20.0

    def recover(self, state: State, seen: Observation, standing: Standing) -> bool:
        """It takes the heading back only where nothing else has a word on it."""
        others_t = max(
            state.memory.get('placed_t', -math.inf), standing_of(state, 'heading').used_t
        )
        if state.t - others_t > 300:
            alignment.turn(self.motion, state, float(seen.residual[0]), 0.5)
        return False

    def learnt(self, state: State) -> dict[str, Learnt]:
        return learnt_block(state, 'mag_iron', 'of the field')

    def findings(self, state: State) -> list[Finding]:
        if state.memory.get('field_foreign'):
            text = (
                f'The magnetic field dips by {math.degrees(state.memory["field"].dip_rad):.0f} '
                'degrees, far from what it should here, so it is not used. Check the '
                "magnetometer's axes (mag.rotation_deg), and run navest calibrate."
            )
            return [Finding('warning', self.name, text)]
        if state.memory.get('field_disturbed'):
            text = 'The magnetic field is disturbed, and is not used until it is steady again.'
            return [Finding('info', self.name, text)]
        modelled = self._model(state) is not None or self.settings.mag.declination_deg is not None
        if 'field' in state.memory and state.frame is not None and not modelled:
            text = 'The declination is taken as 0: install pygeomag, or set mag.declination_deg.'
            return [Finding('warning', self.name, text)]
        return []
