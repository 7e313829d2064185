"""The satellites' section of the report."""

import numpy as np
import pytest
from raw_drive import drive, solve

from navest_ros.report import write_report
from navest_ros.report.page import Columns, Grid
from navest_ros.report.run import Run
from navest_ros.report.sky import sky_section
from navest_ros.simulation import Street


@pytest.fixture(scope='module')
def street():
    simulation = drive(20, streets=(Street(8, 21),))
    return simulation, solve(simulation)


def test_satellites_are_drawn_where_they_stand(street):
    simulation, solution = street
    blocks = sky_section(Run(solution, None, simulation.tables)).blocks
    sky = next(block for block in blocks if isinstance(block, Columns)).plots[0]
    table, frame = simulation.tables['satellites'], simulation.trajectory.frame
    track = next(series for series in sky.series if series.label == table['sat'][0])
    east, north, up = frame.from_ecef(np.array([table[axis][0] for axis in 'xyz']))
    level = np.hypot(east, north)
    expected = np.degrees(np.arctan2(level, up)) * np.array([east, north]) / level
    assert (track.x[0], track.y[0]) == pytest.approx(expected, abs=0.01)
    assert {'good', 'error'} <= {series.colour for series in sky.series}
    grid = next(block for block in blocks if isinstance(block, Grid))
    assert [row[0] for row in grid.rows] == sorted(set(table['sat']))


def test_it_is_in_the_page_only_with_raw_data(street, tmp_path):
    simulation, solution = street
    for tables, shown in ((simulation.tables, True), (None, False)):
        write_report(tmp_path / 'report.html', solution, tables=tables)
        assert ('north of the zenith' in (tmp_path / 'report.html').read_text('utf-8')) == shown
