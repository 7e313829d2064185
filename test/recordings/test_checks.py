from pathlib import Path

import numpy as np
import pytest

from navest_ros.errors import NavestError
from navest_ros.recordings import Recording, check_recording
from navest_ros.settings import load_settings

T = np.arange(0, 30, 0.02)
ZERO = 0 * T


def rocking(accel_scale=1.0, gyro_scale=1.0, t=T):
    """An IMU that pitches by 3 degrees."""
    pitch, rate = 0.05 * np.sin(2 * T), 0.1 * np.cos(2 * T)
    ax, az = -9.8 * accel_scale * np.sin(pitch), 9.8 * accel_scale * np.cos(pitch)
    return {'t': t, 'ax': ax, 'ay': ZERO, 'az': az, 'gx': ZERO, 'gy': rate * gyro_scale, 'gz': ZERO}


def circling(rate):
    return rocking() | {'ax': ZERO, 'az': ZERO + 9.8, 'gy': ZERO, 'gz': ZERO + rate}


def fixes(t, lat=50.0):
    return {'t': t, 'lat': lat + 0 * t, 'lon': lat + 0 * t, 'alt': 0 * t}


def notes_on(*assignments, **tables):
    recording = Recording(Path('drive'), load_settings(None, assignments), tables)
    check_recording(recording)
    return recording.notes


def test_sound_recordings_pass_in_silence():
    assert not notes_on(imu=rocking(), fix=fixes(T[::50]))
    assert not notes_on(imu=circling(2.0))


@pytest.mark.parametrize(
    ('imu', 'advice'),
    [
        (rocking(accel_scale=1 / 9.8), 'input.accel_unit=g'),
        (rocking(accel_scale=0.01), 'imu_raw'),
        (rocking(accel_scale=1670), 'convert it'),
        (rocking(accel_scale=np.nan), 'no sample has'),
        (rocking(gyro_scale=57.3), 'input.gyro_unit=deg/s'),
        (circling(17.0), 'input.gyro_unit=deg/s'),
        (rocking(t=T * 1000), 'input.time_unit'),
        (rocking(t=45000 + T / 86400), 'input.time_unit'),
        (rocking(t=T.round()), 'all its decimals'),
    ],
)
def test_wrong_units_are_refused_with_their_fix(imu, advice):
    with pytest.raises(NavestError, match=advice):
        notes_on(imu=imu)


def test_a_turntable_passes_on_the_word_of_the_user():
    assert not notes_on('input.gyro_unit=rad/s', imu=circling(17.0))


def test_clocks_that_do_not_meet_are_refused_until_the_offset_is_given():
    tables = {'imu': rocking(), 'fix': fixes(T[::50] + 3600)}
    with pytest.raises(NavestError, match=r'do not overlap.*gnss.time_offset=-3600\.00'):
        notes_on(**tables)
    assert not notes_on('gnss.time_offset=-3600', **tables)


def test_lesser_faults_are_noted():
    assert '30 of 30 fixes are not used' in notes_on(fix=fixes(T[::50], lat=0.0))[0]
    assert 'do not overlap' in notes_on(imu=rocking(), pressure={'t': T + 99})[0]
