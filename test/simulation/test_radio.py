"""The simulated UWB and WiFi have the errors that they state."""

import numpy as np
import pytest
from office import office, transmitters

from navest_ros.radio import PathLoss
from navest_ros.settings import load_settings
from navest_ros.simulation import Trajectory, Uwb, cruise, record, simulate


def test_ranges_are_distances_with_an_offset_noise_and_a_long_tail():
    line = Trajectory(cruise(200), speed_m_s=0.2)
    simulation = record(line, [Uwb(visits_s=((20, 180),), anchor_offset_sd_m=0.0)])
    ranges, anchors = simulation.tables['ranges'], simulation.tables['anchors']
    k = anchors['id'].searchsorted(ranges['target'])
    away_m = [anchors['x'][k] - 0.2 * ranges['t'], anchors['y'][k], anchors['z'][k]]
    error_m = ranges['range'] - np.linalg.norm(away_m, axis=0) - 0.1
    assert (ranges['t'][0], ranges['t'][-1]) == (20, 179.95)
    assert np.sqrt(np.mean(error_m[error_m < 0] ** 2)) == pytest.approx(0.1, rel=0.1)
    assert 0.03 < np.mean(error_m > 0.4) < 0.09


def test_the_survey_follows_the_path_loss_model():
    simulation = office(weakest_dbm=-120.0, spacing_m=6.0)
    survey, known = simulation.tables['survey'], transmitters(simulation)
    away_m = np.array([known[name] for name in survey['source']]).T - [survey[a] for a in 'xyz']
    fit = PathLoss.fit(np.linalg.norm(away_m, axis=0), survey['rssi'])
    assert fit.exponent == pytest.approx(3, abs=0.3)
    assert fit.shadowing_db == pytest.approx(np.hypot(5, 3), rel=0.1)


@pytest.mark.parametrize(('duration_s', 'halls'), [(30, 1), (330, 2)])
def test_a_route_that_is_cut_short_or_repeated_has_its_buildings(duration_s, halls):
    settings = load_settings(None, [f'simulation.duration={duration_s}', 'simulation.imu_rate=5'])
    tables = simulate('everywhere', settings).tables
    assert len(tables['anchors']['id']) == 6 * halls
    assert len(tables['ranges']['t']) == 700 * halls * (duration_s > 100)
