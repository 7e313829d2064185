"""`navest calibrate` and `navest allan`, from files to files."""

import json

import numpy as np
import pytest
import yaml
from by_hand import GRAVITY, any_poses, draw_errors, record, spoilt, through, turning
from click.testing import CliRunner

from navest_ros.cli import allan, calibrate
from navest_ros.errors import NavestError
from navest_ros.inertial.grades import imu_errors
from navest_ros.offline import process
from navest_ros.recordings import write_table
from navest_ros.settings import Settings, load_settings, override
from navest_ros.simulation import simulate


@pytest.fixture
def rng():
    return np.random.default_rng(4)


def run(module, folder, tables, *assignments):
    recording = folder / 'recording'
    recording.mkdir(parents=True)
    for name, table in tables.items():
        values, header = np.column_stack(list(table.values())), ','.join(table)
        np.savetxt(recording / f'{name}.csv', values, '%.15g', ',', header=header, comments='')
    settings = [word for assignment in assignments for word in ('--set', assignment)]
    arguments = [str(recording), '--out', str(folder.parent / 'out'), *settings]
    return CliRunner().invoke(module.command, arguments, catch_exceptions=False).output


def test_the_file_corrects_as_its_formula_says(tmp_path, rng):
    errors = draw_errors(rng)
    tables = record(through(any_poses(rng, 20)), errors, rng)
    output = run(calibrate, tmp_path / 'a', tables, f'gravity={GRAVITY}')
    stored = yaml.safe_load((tmp_path / 'out/calibration.yaml').read_text())
    for name, true in errors.items():
        assert stored[name]['matrix'] == pytest.approx(true.matrix, abs=0.003)
        assert stored[name]['bias'] == pytest.approx(true.bias, abs=0.02 * np.abs(true.bias).max())
    summary = json.loads((tmp_path / 'out/summary.json').read_text())
    assert summary['rests'] == 20
    assert all(error['after'] < error['before'] / 10 for error in summary['rms_errors'].values())
    assert 'Magnetometer: bias, scale, coupling, alignment fitted.' in output
    assert 'Size of gravity at rest' in (tmp_path / 'out/report.html').read_text()


def test_a_later_run_adds_to_a_file_and_never_loses_it(tmp_path, rng):
    tables = record(through(any_poses(rng, 14)), draw_errors(rng), rng)
    path = tmp_path / 'out/calibration.yaml'
    run(calibrate, tmp_path / 'a', {'imu': tables['imu']})
    first = path.read_text()
    with pytest.raises(NavestError, match='nothing could be calibrated'):
        run(calibrate, tmp_path / 'b', {'mag': {k: v[:100] for k, v in tables['mag'].items()}})
    assert path.read_text() == first
    run(calibrate, tmp_path / 'c', {'mag': tables['mag']}, f'imu.calibration_file={path}')
    assert path.with_name('calibration.1.yaml').read_text() == first
    both = yaml.safe_load(path.read_text())
    assert both.pop('mag')['fitted']
    assert both == yaml.safe_load(first)


@pytest.mark.parametrize(
    ('module', 'writer'),
    [(calibrate, 'calibrate.write_calibration_report'), (allan, 'allan.write_allan_report')],
)
def test_a_report_that_fails_leaves_the_earlier_files(tmp_path, monkeypatch, module, writer):
    def fail(*_):
        raise NavestError('the disk is full')

    def resting(seed):
        own = {'simulation.duration': 40, 'simulation.imu_rate': 50, 'simulation.seed': seed}
        return {'imu': simulate('rest', override(Settings(), own)).tables['imu']}

    (out := tmp_path / 'out').mkdir()
    (out / 'filtered.csv').write_text('of another command')
    run(module, tmp_path / 'a', resting(0))
    before = {path: path.read_bytes() for path in out.iterdir()}
    monkeypatch.setattr(f'navest_ros.offline.{writer}', fail)
    with pytest.raises(NavestError, match='the disk is full'):
        run(module, tmp_path / 'b', resting(1))
    assert {path: path.read_bytes() for path in before} == before
    assert {out / 'filtered.csv', out / 'report.html'} < before.keys()


def test_process_undoes_the_errors_that_a_file_describes(tmp_path):
    short = {'simulation.duration': 15, 'simulation.imu_rate': 50}
    tables, path = simulate('tunnel', override(Settings(), short)).tables, tmp_path / 'c.yaml'
    tracks = []
    for imu, file in (tables['imu'], ''), (spoilt(tables['imu'], path), str(path)):
        write_table(tmp_path / 'in/imu.csv', imu)
        write_table(tmp_path / 'in/fix.csv', tables['fix'])
        settings = override(Settings(), {'imu.calibration_file': file})
        process(tmp_path / 'in', tmp_path / 'out', settings)
        tracks.append(np.loadtxt(tmp_path / 'out/filtered.csv', delimiter=',', skiprows=1))
    np.testing.assert_allclose(*tracks, rtol=0, atol=1e-4)


def test_allan_writes_settings_that_the_navigator_loads(tmp_path, rng):
    imu = record(turning(np.zeros(6000)), draw_errors(rng), rng)['imu']
    output = run(allan, tmp_path / 'a', {'imu': imu})
    errors = imu_errors(load_settings(tmp_path / 'out/noise.yaml').imu)
    assert errors.gyro_noise == pytest.approx(0.0015 / 50**0.5, rel=0.1)
    assert errors.accel_noise == pytest.approx(0.02 / 50**0.5, rel=0.1)
    assert 'Consumer grade, from 120 s at rest at 50 Hz.' in output
    curves = np.genfromtxt(tmp_path / 'out/allan.csv', delimiter=',', names=True)
    assert (curves['tau'][0], curves['gx'][0]) == pytest.approx((0.02, 0.0015), rel=0.03)
    assert 'Allan deviation' in (tmp_path / 'out/report.html').read_text()
