"""`navest doctor` on files: what it prints, writes and returns."""

import re
import sys
from pathlib import Path

import pytest
from bag_writing import imu, write_bag
from doctoring import healthy, scaled, unknown_settings

from navest_ros.cli.main import main
from navest_ros.errors import NavestError
from navest_ros.recordings import check_recording, read_recording, write_table
from navest_ros.settings import Settings, load_settings

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def doctor(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, 'argv', ['navest', 'doctor', *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, ' '.join(capsys.readouterr().out.split())

    return run


def saved(folder, spoil=lambda tables: None):
    tables = healthy('tunnel')
    tables['imu'] = {name: column[:3000] for name, column in tables['imu'].items()}
    spoil(tables)
    for name, table in tables.items():
        write_table(folder / f'{name}.csv', table)
    return folder


def test_its_configuration_mends_a_recording_that_process_refuses(doctor, tmp_path):
    def spoil(tables):
        scaled(tables['imu'], 'ax ay az', 1 / 9.80665)
        tables['fix']['t'] += 3600

    folder, out = saved(tmp_path / 'drive', spoil), tmp_path / 'robot.yaml'
    with pytest.raises(NavestError):
        check_recording(read_recording(folder, Settings()))
    status, text = doctor(folder, '--out', out, '--set', 'platform=car')
    assert status == 3
    assert text.startswith('2 errors')
    assert text.rindex('ERROR') < text.index('NOTE')
    settings = load_settings(out)
    assert settings.platform == 'car'
    check_recording(read_recording(folder, settings))
    status, text = doctor(folder, '--config', out)
    assert (status, text[:13]) == (0, 'Nothing wrong')


def test_rows_out_of_order_in_a_file(doctor, tmp_path):
    def spoil(tables):
        tables['imu']['t'][50::100] -= 0.03

    assert 'go backwards 30 times' in doctor(saved(tmp_path, spoil))[1]


def test_it_replaces_its_own_file_and_no_input(doctor, tmp_path):
    folder = saved(tmp_path / 'drive')
    (folder / 'notes.yaml').write_text('driver: me')
    (tmp_path / 'link.yaml').symlink_to(folder / 'imu.csv')
    own = folder / 'robot.yaml'
    assert doctor(folder, '--out', own)[0] == doctor(folder, '--out', own)[0] == 0
    before = {path: path.read_bytes() for path in folder.iterdir()}
    for out in (folder / 'fix.csv', folder / 'notes.yaml', tmp_path / 'link.yaml', own):
        assert 'choose another --out' in doctor(folder, '--config', own, '--out', out)[0]
    assert 'is a folder' in doctor(folder, '--out', folder)[0]
    assert 'cannot write' in doctor(folder, '--out', folder / 'imu.csv/robot.yaml')[0]
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_names_from_a_bag_stay_text(doctor, tmp_path):
    topic = '/imu\x1b[2J\nplatform: car; $(reboot)'
    entries = [(topic, imu(1 + k / 50, accel=(0.0, 0.0, -9.8))) for k in range(200)]
    out = tmp_path / 'robot.yaml'
    _, text = doctor(write_bag(tmp_path / 'bag', entries), '--out', out)
    assert '\x1b' not in text
    assert "$(reboot)'" in text
    assert load_settings(out).platform == 'generic'


def test_each_robot_of_a_team_is_examined(doctor, tmp_path):
    saved(tmp_path / 'ada')
    saved(tmp_path / 'bob', lambda tables: scaled(tables['imu'], 'ax ay az', 0.1))
    status, text = doctor(tmp_path)
    assert status == 3
    assert re.search('ada == Nothing wrong.*bob == 1 error', text)
    assert 'give its folder' in doctor(tmp_path, '--out', tmp_path / 'robot.yaml')[0]


def test_what_cannot_be_examined_ends_in_one_line(doctor, tmp_path):
    assert 'holds no recording' in doctor(tmp_path)[0]
    assert '--duration' in doctor('--duration', 'nan')[0]


def test_every_setting_that_is_named_exists():
    assert unknown_settings('Set inputs.x, input.accel_units or imu.grade') == {'input.accel_units'}
    sources = [path.read_text() for path in (ROOT / 'navest_ros/doctor').glob('*.py')]
    texts = [text for source in sources for text in re.findall(r"'[^'\n]* [^'\n]*'", source)]
    sentences = re.sub(r'\{.*?\}', '', ' '.join(t for t in texts if t[1].isalpha()))
    page = (ROOT / 'docs/troubleshooting.md').read_text()
    assert unknown_settings(f'{sentences} {page}') == set()
