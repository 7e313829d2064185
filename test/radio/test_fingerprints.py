"""Fingerprinting, on simulated offices."""

import numpy as np
import pytest
from office import office, scores, walk

from navest_ros.errors import NavestError
from navest_ros.radio import Fingerprints
from navest_ros.radio.radio_map import kriged
from navest_ros.radio.survey import Survey


def joined(*tables):
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def renamed(survey, suffix):
    return survey | {'source': np.char.add(survey['source'], suffix)}


@pytest.fixture(scope='module')
def survey():
    return office().tables['survey']


@pytest.mark.parametrize('kriging', [True, False])
def test_it_is_within_metres_and_says_how_many(kriging):
    results = []
    for seed in range(2):
        fingerprints = Fingerprints(office(seed).tables['survey'], kriging=kriging)
        results.append(scores(fingerprints.locate, walk(office(seed))))
        assert fingerprints.check.mean_error_m == pytest.approx(results[-1][0], rel=0.4)
    error_m, ratio = np.mean(results, axis=0)
    assert error_m < 3
    assert 0.7 < ratio < 1.3


def test_the_map_interpolates_a_sparse_survey_better_than_the_nearest_place():
    all_heard = {'weakest_dbm': -120.0, 'survey_scans': 1}
    coarse = office(survey_step_m=4.0, fading_db=4.0, **all_heard).tables['survey']
    fine = office(survey_step_m=0.5, fading_db=0.0, **all_heard).tables['survey']
    places, count = Survey.from_table(coarse).places()
    cells, nearest = kriged(places, count)
    truth = Survey.from_table(fine)
    apart_m = np.linalg.norm(cells.position_m[:, None] - truth.position_m, axis=2)
    inside = apart_m.min(axis=1) < 0.4
    true_dbm = truth.level_dbm[apart_m.argmin(axis=1)[inside]].toarray().T
    by_map = cells.level_dbm.toarray()[:, inside] - true_dbm
    by_nearest = places.level_dbm.toarray()[:, nearest[inside]] - true_dbm
    assert by_map.std() < 0.8 * by_nearest.std()


@pytest.mark.parametrize('gain_db', [-12.0, 12.0])
def test_the_gain_of_another_device_is_found_and_harms_little(survey, gain_db):
    fingerprints, scans = Fingerprints(survey), walk(office(gain_db=gain_db, replaced=0))
    assert scores(fingerprints.locate, scans)[0] < 3.5
    assert fingerprints.gain_db == pytest.approx(gain_db, abs=1.5)


def test_access_points_that_went_are_named_and_no_longer_expected(survey):
    fingerprints, scans = Fingerprints(survey), walk(office(replaced=2))
    assert scores(fingerprints.locate, scans)[0] < 5
    assert fingerprints.gone == np.unique(survey['source'])[:2].tolist()
    scores(fingerprints.locate, walk(office(replaced=0)))
    assert fingerprints.gone == []


def test_the_floor_is_one_of_the_survey(survey):
    # Each floor has its own access points, and hears those of the other 12 dB weaker.
    rng = np.random.default_rng(0)
    parts = [
        renamed(survey, f'/{source}')
        | {'z': survey['z'] + 3.5 * floor + 0.2 * np.sin(survey['x'])}
        | {'rssi': rng.normal(survey['rssi'] - 12 * (floor != source), 2)}
        for floor in (0, 1)
        for source in (0, 1)
    ]
    fingerprints = Fingerprints(joined(*parts))
    for floor in 0, 1:
        for scan, _ in walk(office())[::6]:
            heard = {f'{k}/{f}': v - 12 * (f != floor) for k, v in scan.items() for f in (0, 1)}
            assert fingerprints.locate(heard).position_m[2] == pytest.approx(3.5 * floor, abs=0.3)


def test_the_several_names_of_a_radio_count_once(survey):
    rng = np.random.default_rng(0)
    twin = renamed(survey, '/guest') | {'rssi': rng.normal(survey['rssi'], 1)}
    both = Survey.from_table(joined(survey, twin))
    names = np.unique(survey['source']).tolist()
    assert both.level_dbm.shape[1] == len(names)
    radios, level_dbm = both.known({names[0]: -50.0, f'{names[0]}/guest': -51.0, names[1]: -70.0})
    assert (len(radios), level_dbm.tolist()) == (2, [-50, -70])


def test_a_scan_from_outside_the_survey_gets_a_wide_sigma_or_no_position(survey):
    fingerprints = Fingerprints(survey, kriging=False)
    faint = fingerprints.locate({survey['source'][0]: -89.0})
    assert np.sqrt(faint.covariance.diagonal()).min() > 20
    assert fingerprints.locate({'stranger': -50.0}) is None
    assert fingerprints.locate({}) is None


def test_a_survey_of_one_reading_works_and_one_of_none_is_refused(survey):
    one = {name: column[:1] for name, column in survey.items()}
    fingerprints = Fingerprints(one)
    location = fingerprints.locate({one['source'][0]: -60.0})
    assert fingerprints.check is None
    assert location.position_m[:2] == pytest.approx([one['x'][0], one['y'][0]], abs=2)
    with pytest.raises(NavestError, match='rssi in dBm'):
        Fingerprints(survey | {'rssi': -survey['rssi']})
