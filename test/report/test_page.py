"""The generic page, in a real browser."""

import numpy as np
import pytest

from navest_ros.report.page import (
    Band,
    Columns,
    Dots,
    Figures,
    Grid,
    Lanes,
    Line,
    Note,
    Plot,
    Section,
    Span,
    Verdict,
    number_text,
    write_page,
)
from navest_ros.report.plots import thin

T = np.linspace(0, 100, 1001)
MARKUP = '</script><b id="made">{{ 7 * 7 }} & "é" <!--'


@pytest.fixture
def show(browser, tmp_path):
    def show(*blocks, title='Title'):
        write_page(tmp_path / 'page.html', title, [Section(title, blocks)], title)
        browser.open(tmp_path / 'page.html')

    yield show
    assert browser.problems() == []


@pytest.fixture
def three_plots(show):
    show(
        Plot('Rise', 'm', [Line('double', T, 2 * T), Band('band', T, T, 3 * T)]),
        Lanes('Lanes', {'fix': [Span(10, 40, 'used', 'good')]}),
        Plot('Map', 'north', [Line('track', T, -T / 2, t=T)], 'east', is_map=True),
    )


def x_range(browser, plot):
    return browser.run(f'plots[{plot}].ranges()[0]')


def test_time_plots_zoom_pan_and_reset_together(browser, three_plots):
    browser.drag(browser.point(0, 20, 100), browser.point(0, 60, 100))
    assert x_range(browser, 1) == pytest.approx([20, 60], abs=0.3)
    assert browser.run('plots[0].ranges()[1][1]') < 200  # the y axis follows
    browser.drag(browser.point(0, 50, 100), browser.point(0, 40, 100), shift=True)
    assert x_range(browser, 1) == pytest.approx([30, 70], abs=0.4)
    browser.drag(browser.point(0, 50, 100), browser.point(0, 50, 100), clicks=2)
    assert x_range(browser, 1) == [0, 100]


def test_the_wheel_zooms_a_map_about_the_pointer_only_with_ctrl(browser, three_plots):
    point, before = browser.point(2, 80, -40), x_range(browser, 2)
    browser.wheel(point, -100, ctrl=False)
    assert x_range(browser, 2) == before
    browser.wheel(point, -100, ctrl=True)
    assert np.ptp(x_range(browser, 2)) < 0.8 * np.ptp(before)
    assert browser.point(2, 80, -40) == pytest.approx(point, abs=1)
    east, north = np.subtract(browser.point(2, 90, -30), browser.point(2, 80, -40))
    assert east == pytest.approx(-north)


def test_hovering_tells_the_values(browser, three_plots):
    def tip_at(*where):
        browser.mouse('Moved', browser.point(*where))
        return dict(line.partition(': ')[::2] for line in browser.run('tip.innerText').split('\n'))

    assert float(tip_at(0, 25, 100)['double']) == pytest.approx(50, abs=0.5)
    assert tip_at(1, 25, 0.5)['fix'] == 'used, 10 to 40 s'
    assert float(tip_at(2, 70, -35)['time [s]']) == pytest.approx(70, abs=0.3)


def test_the_legend_hides_a_series(browser, show):
    show(Plot('One', 'm', [Line('line', T, np.sin(T))]))
    assert browser.coloured_pixels()[0] > 1000
    browser.run("document.querySelector('figcaption button').click()")
    browser.settle()
    assert browser.coloured_pixels() == [0]


def test_text_stays_text_everywhere(browser, show):
    show(
        MARKUP,
        Verdict('good', MARKUP, MARKUP),
        Note('info', MARKUP, MARKUP),
        Figures({MARKUP: MARKUP}),
        Grid([MARKUP], [[MARKUP]]),
        Plot(MARKUP, MARKUP, [Line(MARKUP, T, T)], MARKUP),
        Lanes(MARKUP, {MARKUP: [Span(0, 1, MARKUP)]}),
        title=MARKUP + '\udcff',
    )
    assert browser.run("document.getElementById('made')") is None
    assert browser.run('document.body.innerText').count(MARKUP) == 3 + 9 + 4


def test_awkward_series_are_drawn(browser, show):
    drawn = [
        Plot('constant', '', [Line('a', T, 5.0)]),
        Plot('one point', '', [Dots('a', [3], [0])], 'x'),
        Plot('log', '', [Line('a', T, T**2)], 'x', log_x=True, log_y=True),
        Plot('gaps', '', [Line('a', T, np.where(T % 20 < 5, np.inf, T))]),
        Plot('huge', '', [Line('a', T, 1e300 * (T - 50))]),
        Plot('far off', '', [Line('a', 1.7e9 + T, 6e6 + 1e-3 * np.sin(T))], 'x'),
        Plot('still', '', [Dots('a', [2, 2], [1, 1])], 'x', is_map=True),
    ]
    blank = [Plot('none', '', []), Plot('nan', '', [Band('a', T, np.nan, 1)]), Lanes('none', {})]
    show(Columns(drawn), *blank, Plot('empty', '', [Line('a', [], [])], 'x', is_map=True))
    assert [count > 0 for count in browser.coloured_pixels()] == [True] * 7 + [False] * 4
    assert np.ptp(browser.run('plots[5].ranges()[1]')) == pytest.approx(2.32e-3, rel=0.01)


def test_thinning_keeps_peaks_gaps_and_ends():
    values = np.random.default_rng(0).normal(size=100_003)
    values[[777, 778, 50_000]] = 40, -40, np.nan
    kept = thin([values], 500)
    assert 300 < len(kept) <= 500
    assert {0, 777, 778, 50_000, 100_002} <= set(kept)


def test_the_size_is_bounded_however_much_is_plotted(tmp_path):
    t = np.arange(30_000.0)
    plots = [Plot('p', 'm', [Band('b', t, -t, t), Line('a', t, np.sin(t))])] * 100
    write_page(tmp_path / 'page.html', 'Many', [Section('All', plots)])
    assert (tmp_path / 'page.html').stat().st_size < 3.5e6


def test_numbers_read_well():
    values = [0.012345, 999.7, 123456.7, 42, float('nan'), None]
    assert [number_text(v) for v in values] == ['0.0123', '1,000', '123,457', '42', *'\u2013\u2013']
