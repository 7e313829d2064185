import math

import numpy as np
import pytest
from public_data import data
from scipy.signal import lfilter

from navest_ros.errors import NavestError
from navest_ros.inertial.allan import imu_noise

AXES = ('ax', 'ay', 'az', 'gx', 'gy', 'gz')


def at_rest(duration_s, accel=(2e-3, 3e-3), gyro=(1.5e-4, 2e-4), time_s=60.0, rate_hz=10):
    """Each sensor has a white noise density and a Gauss-Markov sigma."""
    rng, count = np.random.default_rng(0), round(duration_s * rate_hz)
    kept = math.exp(-1 / rate_hz / time_s)
    table = {'t': np.arange(count) / rate_hz}
    for name, (white, sd) in zip(AXES, [accel] * 3 + [gyro] * 3, strict=True):
        wander = lfilter([sd * math.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=count))
        table[name] = wander + rng.normal(0, white * rate_hz**0.5, count) + 9.8 * (name == 'az')
    return table


def test_known_noise_comes_back_as_settings():
    noise = imu_noise(at_rest(4 * 3600))
    found = noise.settings
    assert (noise.grade, noise.notes) == ('consumer', [])
    assert found['imu.gyro_noise'] == pytest.approx(1.5e-4, rel=0.05)
    assert found['imu.accel_noise'] == pytest.approx(2e-3, rel=0.05)
    assert found['imu.gyro_instability'] == pytest.approx(2e-4, rel=0.15)
    assert found['imu.accel_instability'] == pytest.approx(3e-3, rel=0.15)
    assert found['imu.correlation_time'] == pytest.approx(60, rel=0.3)


def test_a_quiet_gyro_with_a_large_bias_is_no_tactical_one():
    table = at_rest(3600, gyro=(1e-5, 1e-6))
    assert imu_noise(table).grade == 'tactical'
    assert imu_noise(table | {'gx': table['gx'] + 0.03}).grade == 'consumer'


def test_white_noise_alone_gives_only_an_upper_bound():
    noise = imu_noise(at_rest(300, accel=(2e-3, 0), gyro=(1.5e-4, 0)))
    assert not any(axis.floor_reached for axis in noise.gyro)
    assert 'upper bound' in noise.notes[0]


def test_handling_at_the_start_is_cut_off():
    table = at_rest(600)
    table['gx'][:1000] += np.sin(np.arange(1000) / 7)
    noise = imu_noise(table)
    assert noise.duration_s == pytest.approx(500, abs=3)
    assert noise.settings['imu.gyro_noise'] == pytest.approx(1.5e-4, rel=0.1)


@pytest.mark.parametrize(
    ('change', 'cause'),
    [
        (lambda table: {k: v[:100] for k, v in table.items()}, 'lasts 10 s'),
        (lambda table: {k: v[:1] for k, v in table.items()}, 'lasts 0 s'),
        (lambda table: table | {'gz': np.sin(table['t'])}, 'longest rest'),
        (lambda table: table | {'gz': 0 * table['t']}, 'dead band'),
    ],
)
def test_a_useless_recording_is_refused(change, cause):
    with pytest.raises(NavestError, match=cause):
        imu_noise(change(at_rest(100)))


@pytest.mark.filterwarnings('ignore:Missing constructor')
def test_adis16405_agrees_with_the_figures_of_its_source():
    path = data('calib/adis16405_static/adis_16405_imu1.rda')
    raw = np.asarray(pytest.importorskip('rdata').read_rda(path)['adis_16405_imu1'])
    columns = [*(raw[:, 3:].T * 9.80665), *np.radians(raw[:, :3].T)]
    noise = imu_noise({'t': np.arange(len(raw)) / 100, **dict(zip(AXES, columns, strict=True))})
    # In deg/s and mg. They do not overlap their averages, so at 100 s they are good to 7 %.
    for tau_s, expected, tolerance in (
        (0.01, [0.319, 0.337, 0.385, 3.60, 2.98, 3.77], 0.002),
        (1, [0.0406, 0.0434, 0.0390, 0.713, 0.512, 0.617], 0.015),
        (100, [0.00748, 0.00822, 0.00791, 0.321, 0.271, 0.235], 0.07),
    ):
        found = [
            np.interp(tau_s, a.curve.tau_s, a.curve.deviation) for a in noise.gyro + noise.accel
        ]
        shown = found * np.repeat([math.degrees(1), 1000 / 9.80665], 3)
        assert shown == pytest.approx(expected, rel=tolerance)
    assert (noise.duration_s, noise.notes) == (pytest.approx(10000), [])
