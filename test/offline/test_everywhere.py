"""From open sky to indoors and out again, on the shipped configuration."""

from pathlib import Path

import numpy as np
import pytest

from navest_ros.navigation import navigate
from navest_ros.offline.wifi import locate_scans
from navest_ros.recordings import Recording
from navest_ros.report import error_summary, errors_against, write_report
from navest_ros.report.run import Run
from navest_ros.report.stretches import stretches
from navest_ros.settings import load_settings
from navest_ros.simulation import simulate

CONFIG = Path(__file__).parents[2] / 'config/indoor.yaml'


@pytest.fixture(scope='module')
def run():
    settings = load_settings(
        CONFIG, ['simulation.imu_rate=20', 'simulation.gnss_rate=1', 'smooth=false']
    )
    simulation = simulate('everywhere', settings)
    tables = dict(simulation.tables)
    truth = tables.pop('truth')
    locate_scans(Recording(Path(), simulation.settings, tables, sources={'scans': 'scans'}))
    return Run(navigate(tables, simulation.settings), truth, tables)


@pytest.mark.parametrize(
    ('from_s', 'until_s', 'most_m'),
    [(0, 35, 2), (35, 65, 2), (67, 100, 0.15), (100, 190, 2), (192, 220, 1)],
    ids=['sky', 'canyon', 'hall', 'office', 'out'],
)
def test_each_stretch_is_accurate_and_its_sigma_true(run, from_s, until_s, most_m):
    errors = errors_against(run.solution.filtered, run.truth, run.solution.origin)
    during = np.digitize(run.elapsed_s(errors), [from_s, until_s]) == 1
    scores = error_summary({name: column[during] for name, column in errors.items()})
    assert scores['horizontal_rms_m'] < most_m
    # One run holds only a few independent errors of each source.
    assert 0.25 < scores['error_over_sd'] < 2


def test_no_handover_takes_a_reset(run):
    assert not any('reset' in counts for counts in run.solution.status.counts.values())


def test_the_report_says_which_source_carried_each_stretch(run, tmp_path):
    spans = stretches(run)
    assert [s.label for s in spans] == ['satellites', 'ranges', 'signal strength', 'satellites']
    assert [s.end for s in spans] == pytest.approx([65, 100, 190, 220], abs=2)
    write_report(tmp_path / 'report.html', run.solution)
    assert 'carried by' in (tmp_path / 'report.html').read_text('utf-8')
