"""YAML as people save it."""

import pytest

from navest_ros.errors import NavestError
from navest_ros.inertial.calibration import Calibration
from navest_ros.settings import load_settings
from navest_ros.settings.schema import changed
from navest_ros.settings.yaml_file import read_yaml

CLEAN = '# Café\nimu:\n  gyro_noise: 0.001\n  grade: tactical\nmax_delay: 1.5\n'
SAME = {
    'marked utf-8': CLEAN.encode('utf-8-sig'),
    'utf-16': CLEAN.replace('\n', '\r\n').encode('utf-16'),
    'unmarked utf-16': CLEAN.encode('utf-16-le'),
    'code page': CLEAN.encode('cp1252'),
    'power cut': CLEAN + '\0' * 99,
    'tabs': CLEAN.replace('  ', '\t').replace(': ', ':\t').replace('\n', '\t\n'),
    'from a web page': CLEAN.replace(' ', '\u00a0'),
    'exponent with no point': CLEAN.replace('0.001', '1e-3'),
    'document marks': f'---\n{CLEAN}---\n',
    'a key twice alike': CLEAN + 'max_delay: 1.50\n',
    'a group twice': CLEAN.replace('  grade', 'imu:\n  grade'),
    'an empty group': CLEAN + 'gnss:\n  # lever_arm: [0, 0, 1]\n',
    'quoted version': CLEAN + 'config_version: "1"\n',
    'merged': 'a: {ros__parameters: &a {max_delay: 1.5, imu.grade: tactical}}\n'
    'b: {ros__parameters: {<<: *a, imu.gyro_noise: 0.001}}',
    'a named node wins': 'ins: {ros__parameters: {max_delay: 1.5}}\nahrs: {ros__parameters: }\n'
    '/**: {ros__parameters: {max_delay: 9, imu: {gyro_noise: 0.001, grade: tactical}}}',
}


@pytest.fixture
def saved(tmp_path):
    def saved(content):
        (tmp_path / 'c.yaml').write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / 'c.yaml'

    return saved


@pytest.mark.parametrize('name', SAME)
def test_it_gives_the_clean_files_settings(saved, name):
    expected = {'imu.gyro_noise': 0.001, 'imu.grade': 'tactical', 'max_delay': 1.5}
    assert changed(load_settings(saved(SAME[name]))) == expected


@pytest.mark.parametrize(
    ('text', 'message'),
    [
        (CLEAN + 'max_delay: 2\n', "line 6: 'max_delay' has another value on line 5"),
        (CLEAN + 'imu:\n  grade: consumer\n', 'line 7: .* on line 4'),
        (CLEAN + 'imu.grade: consumer\n', 'two values'),
        ('a: {ros__parameters: {epoch: 1}}\nb: {ros__parameters: {epoch: 2}}', 'two values'),
        (CLEAN.replace('1.5', '1,5'), 'with a decimal point'),
        ('gnss.lever_arm: [0,5, 0,1, 1,2]', '3 numbers'),
        ('imu.rotation_deg: [0, 0, 045]', 'line 1: 045 would not be read as a decimal'),
        ('origin: [48:07:30, 11, 0]', 'line 1: 48:07:30 would not'),
        ('uwb.tag: 7', 'in quotes'),
        (CLEAN.replace('  grade', '\tgrade'), 'line 4: .* tabs and spaces'),
        (CLEAN.replace('  grade', ' grade'), 'line 4 is not valid YAML'),
        (f'{CLEAN}---\n{CLEAN}', 'several documents'),
        ('smooth: !!bool perhaps', 'not valid YAML'),
        ('? [1, 2]\n: 3', 'not valid YAML'),
    ],
)
def test_what_is_ambiguous_is_refused_in_one_line(saved, text, message):
    with pytest.raises(NavestError, match=rf'c\.yaml.*{message}') as error:
        load_settings(saved(text))
    assert '\n' not in str(error.value)


def test_a_file_shared_with_other_nodes_is_not_judged(saved):
    assert read_yaml(saved('a: {x: 1, y: 010}\na: {x: 2}')) == {'a': {'x': 2, 'y': 8}}


def test_a_calibration_is_read_in_the_same_way(saved):
    text = 'gyro:\r\n\tbias: [1e-3, 0, 0]\r\n\tmatrix: [[1, 0, 0], [0, 1, 0], [0, 0, 1]]\r\n'
    assert Calibration.load(saved(text.encode('utf-16'))).gyro.bias[0] == 0.001
    with pytest.raises(NavestError, match="line 4: 'bias' has another value"):
        Calibration.load(saved(text + '\tbias: [0, 0, 0]'))


def test_a_tag_runs_nothing(saved, tmp_path):
    with pytest.raises(NavestError, match='not valid YAML'):
        read_yaml(saved(f'a: !!python/object/apply:os.mkdir ["{tmp_path}/made"]'))
    assert not (tmp_path / 'made').exists()
