"""The team's page, in a real browser."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
import teams

from navest_ros.navigation.results import Finding, Outcome, Solution, Status
from navest_ros.recordings import Recording
from navest_ros.report import write_team_report
from navest_ros.settings import Settings
from navest_ros.team import TeamSolution

T = np.arange(0, 20, 0.1)
ODD = 'javascript:<img src=x onerror=alert(1)> #1?'


def robot(number, error_m):
    """Its solution, which is `error_m` east of the truth, and its recording."""
    x, y, _ = teams.pose(number, T)
    track = {'t': T, 'x': x + error_m, 'y': y, 'z': 0 * T, 'sd_x': 0 * T + 0.2, 'sd_y': 0 * T + 0.2}
    status = Status('navigating', (), [], {}, {})
    ranged = T[(T < 5) | (T > 15)]
    ranges = {'t': ranged, 'target': np.full(len(ranged), 'ada'), 'range': 0 * ranged + 1}
    tables = {'truth': {'t': T, 'x': x, 'y': y}} | ({'ranges': ranges} if number else {})
    solution = Solution('constant_velocity', None, track, None, {}, {}, status, None)
    return solution, Recording(Path('team'), Settings(), tables)


@pytest.fixture
def show(browser, tmp_path):
    def show(**changes):
        solutions, recordings = (
            dict(zip(('ada', ODD), part, strict=True))
            for part in zip(robot(0, 0.3), robot(1, 0.3), strict=True)
        )
        links = {('ada', ODD): Counter({Outcome.USED: 75, Outcome.REFUSED: 25})}
        team = TeamSolution('distributed', solutions, links, [], {'sent': 1234, 'lost': 56})
        recordings['idle'] = Recording(Path('team'), Settings())
        write_team_report(tmp_path / 'report.html', replace(team, **changes), recordings, {})
        browser.open(tmp_path / 'report.html')
        assert not browser.problems()
        assert min(browser.coloured_pixels()) > 100
        return ' '.join(browser.run('document.body.innerText').split())

    return show


def test_it_tells_errors_links_and_messages(show, browser):
    text = show()
    assert 'looks sound' in text
    assert 'they are off by 30 cm RMS' in text
    assert 0 <= float(text.split('distances between them are off by ')[1].split()[0]) < 1e-6
    assert f'ada and {ODD} 75% 75 25' in text
    assert '1,234 sent' in text or 'sent 1,234' in text
    assert 'idle no result' in text
    spans = browser.run('plots.find(plot => plot.spec.lanes).spans()')
    np.testing.assert_allclose([span[:2] for span in spans], [(0, 4.9), (15.1, 19.9)], atol=0.11)


def test_a_name_stays_text_and_leads_to_its_own_folder(show, browser, tmp_path):
    show()
    links = browser.run("[...document.querySelectorAll('td a')].map(a => a.href)")
    assert [unquote(link) for link in links] == [
        f'file://{tmp_path}/{name}/report.html' for name in ('ada', ODD)
    ]
    assert not browser.run('document.images.length')


def test_a_fault_of_the_team_decides_the_verdict(show):
    text = show(findings=[Finding('error', 'idle', 'It never started.')])
    assert text.index('Do not rely on') < text.index('It never started.')


def test_of_a_shape_only_the_distances_are_compared_with_the_truth(show):
    text = show(fusion='shape', messages={})
    assert 'distances between them are off' in text
    assert 'Against the truth' not in text
    assert 'looks sound' in text
    apart = {'ada': robot(0, 2.0)[0], ODD: robot(1, -2.0)[0]}
    assert 'times the sigmas' in show(fusion='shape', solutions=apart)
