"""Run each example, draw its plot, and check that it shows what it says it does."""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

ROOT = Path(__file__).parents[1]


@pytest.fixture
def example(monkeypatch):
    shown = []
    plt.switch_backend('agg')
    monkeypatch.setattr(plt, 'show', lambda: shown.append(plt.gcf()))

    def run(name):
        values = runpy.run_path(str(ROOT / 'examples' / f'{name}.py'))
        assert shown == [values['figure']]
        assert all(axes.has_data() for axes in shown[0].axes)
        shown[0].canvas.draw()
        return values

    yield run
    plt.close('all')


def test_line_fit(example):
    got = example('line_fit')
    assert np.all(np.abs(got['fit'].mean - [2.0, 0.5]) < 3 * got['fit'].sd)
    assert got['means_m'][-1] == pytest.approx(got['readings_m'].mean())


def test_position_from_ranges(example):
    got = example('position_from_ranges')
    plain, robust = got['fits'].values()
    assert np.linalg.norm(robust.mean - got['truth_m']) < 0.2
    assert np.linalg.norm(plain.mean - got['truth_m']) > 0.6
    assert robust.test()
    assert not plain.test()


def test_noise_identification(example):
    for terms in example('noise_identification')['found'].values():
        assert terms.white == pytest.approx(2e-4, rel=0.02)
        assert terms.markov == pytest.approx(3e-4, rel=0.1)
        assert terms.markov_time_s == pytest.approx(20, rel=0.25)


def test_multi_rate_tracking(example):
    track = example('multi_rate_tracking')['track']
    assert abs(track.mean[-1, 2] - 0.3) < 3 * track.sd[-1, 2] < 0.015


def test_tuning(example):
    verdicts = example('tuning')['verdicts']
    for name, (size, white) in verdicts.items():
        if name.endswith('small'):
            assert size.statistic > size.upper
        elif name.endswith('large'):
            assert size.statistic < size.lower
        else:
            assert size
        assert white.passed == size.passed


def test_planar_car(example):
    scores = example('planar_car')['scores']
    assert len(scores) == 4
    for rms_m, nees in scores.values():
        assert rms_m < 0.8
        assert 2.5 < nees < 6


def test_filter_and_smoother(example):
    filtered, lagged, smoothed = example('filter_and_smoother')['results'].values()
    assert smoothed.rmse.max() < lagged.rmse.max() < filtered.rmse.max()
    for result in filtered, lagged, smoothed:
        assert result.share_consistent() > 0.8


def test_inertial_drift(example):
    got = example('inertial_drift')
    assert np.all(np.diff(list(got['drift_m'].values()), axis=0) < 0)
    first_second_m = got['GRADES']['tactical'].accel_noise / 3**0.5
    assert got['drift_m']['tactical'][0] == pytest.approx(first_second_m, rel=0.02)


def test_kriging_map(example):
    got = example('kriging_map')
    errors = got['mean_dbm'] - got['strength_dbm'](got['grid_m'])
    assert np.mean(errors**2 < 4 * got['variance']) > 0.9
    assert got['variance'][-1] > 5 * np.median(got['variance'])  # the missed corner


def test_the_code_in_the_manual_runs():
    text = (ROOT / 'docs' / 'estimation.md').read_text(encoding='utf-8')
    values = {}
    for block in re.findall(r'```python\n(.*?)```', text, re.DOTALL):
        exec(block, values)
    assert values['smoothed'].sd[1, 0] < values['track'].sd[0, 0]
