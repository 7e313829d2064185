"""Settings from text and from files."""

import pytest

from navest_ros.errors import NavestError
from navest_ros.settings import Settings, load_settings, override
from navest_ros.settings.schema import Spec, changed, specs, value_of
from navest_ros.settings.storage import save_settings


@pytest.fixture
def load_text(tmp_path):
    def load_text(text, *assignments):
        (tmp_path / 'c.yaml').write_text(text)
        return load_settings(tmp_path / 'c.yaml', assignments)

    return load_text


def test_every_default_is_allowed_and_every_setting_explained():
    for key, spec in specs(Settings):
        assert spec.parse(key, spec.default) == spec.default
        assert spec.meaning.endswith('.'), key
    assert changed(Settings()) == {}


@pytest.mark.parametrize(
    ('key', 'text', 'value'),
    [
        ('platform', ' car', 'car'),
        ('max_delay', '1e-1', 0.1),
        ('simulation.seed', '12', 12),
        ('gnss.lever_arm', '1,-2, 3', (1, -2, 3)),
        ('gnss.lever_arm', '[1 2 3]', (1, 2, 3)),
        ('gnss.lever_arm', 'auto', None),
        ('imu.calibration_file', 'a=b.yaml', 'a=b.yaml'),
    ],
)
def test_values_as_typed(key, text, value):
    assert value_of(load_settings(None, [f'{key}={text}']), key) == value


def test_switches_take_words_and_booleans():
    spec = Spec(bool, False, 'A switch.')
    assert [spec.parse('k', v) for v in ('On', 'no', True)] == [True, False, True]
    with pytest.raises(NavestError, match='true or false'):
        spec.parse('k', 'perhaps')


@pytest.mark.parametrize(
    ('assignment', 'message'),
    [
        ('platform=boat', 'one of generic, car'),
        ('max_delay=-1', r'from 0 to 60 \(s\)'),
        ('max_delay=nan', 'a number'),
        ('max_delay=', 'a number'),
        ('simulation.seed=1.5', 'a whole number'),
        ('gnss.lever_arm=1,2', '3 numbers'),
        ('origin=120,47,0', 'latitude and longitude'),
        ('platfrom=car', 'Did you mean platform'),
        ('lever_arm=1,2,3', r'Did you mean gnss\.lever_arm'),
        ('zzzz=1', 'lists them all'),
        ('platform', 'KEY=VALUE'),
    ],
)
def test_a_bad_assignment_gets_one_line_with_the_fix(assignment, message):
    with pytest.raises(NavestError, match=message) as caught:
        load_settings(None, [assignment])
    assert '\n' not in str(caught.value)


@pytest.mark.parametrize(
    'text',
    [
        'imu.grade: tactical',
        'imu: {grade: tactical}',
        '/**: {ros__parameters: {use_sim_time: true, imu: {grade: tactical}}}',
        'robot: {ins: {ros__parameters: {imu.grade: tactical}}}',
    ],
)
def test_files_plain_or_as_ros_parameters(load_text, text):
    assert changed(load_text(text)) == {'imu.grade': 'tactical'}


def test_the_command_line_wins_over_the_file(load_text):
    assert load_text('max_delay: 1', 'max_delay=3').max_delay == 3
    assert load_text('') == Settings()


@pytest.mark.parametrize(
    ('text', 'message'),
    [
        ('a: [', 'not valid YAML'),
        ('- 1', 'holds no settings'),
        ('max_delay: true', r'c\.yaml: setting max_delay'),
        ('config_version: 99', 'Upgrade'),
        ('a: &a {b: *a}', 'nested too deeply'),
        ('epoch: !!python/name:math.pi', 'not valid YAML'),
    ],
)
def test_a_bad_file_gets_one_line(load_text, text, message):
    with pytest.raises(NavestError, match=message) as caught:
        load_text(text)
    assert '\n' not in str(caught.value)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(NavestError, match=r'cannot read .*none\.yaml'):
        load_settings(tmp_path / 'none.yaml')


def test_saved_settings_load_as_they_were(tmp_path):
    values = {'origin': (1.5, -2.25, 3), 'imu.gyro_noise': 1e-5, 'imu.calibration_file': 'é: #1'}
    settings = override(Settings(), values)
    save_settings(tmp_path / 'c.yaml', changed(settings), 'A title.')
    assert load_settings(tmp_path / 'c.yaml') == settings
