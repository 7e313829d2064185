"""The scans of a recording: located before the navigator runs, or made into a survey after it."""

from pathlib import Path

import numpy as np

from navest_ros.errors import NavestError
from navest_ros.navigation import Solution
from navest_ros.radio.locator import Locator
from navest_ros.radio.scans import scan_of, source_name
from navest_ros.radio.surveying import survey_from
from navest_ros.recordings import Recording, write_table
from navest_ros.recordings.wifi_site import survey_of, transmitters_of
from navest_ros.tables import by_time, length

NEW_SURVEY = 'new_survey.csv'


def locate_scans(recording: Recording) -> None:
    """Add `radio_position`, where the scans and the site allow."""
    settings, tables = recording.settings, recording.tables
    if 'scans' not in tables or settings.wifi.record:
        return
    survey, transmitters = survey_of(settings, tables), transmitters_of(settings, tables)
    sources = {source_name(name) for name in np.unique(tables['scans']['source']).tolist()}
    # Ranges to a transmitter say more than its level, and share its errors.
    ranged = set(np.unique(tables['ranges']['target']).tolist()) if 'ranges' in tables else set()
    placed = any(source_name(name) in sources for name in transmitters.keys() - ranged)
    if settings.wifi.method == 'auto' and not (survey or placed):
        recording.notes.append(
            'The scans are not located: that takes survey.csv, wifi.survey_file, or their sources '
            'among the anchors.'
        )
        return
    locator = Locator(settings.wifi, survey, transmitters)
    rows = [
        found.row(scan['t'])
        for scan in by_time(tables['scans'])
        if (found := locator.locate(scan['t'], scan_of(scan['source'], scan['rssi'])))
    ]
    recording.notes += [locator.describe(), *locator.remarks().values()]
    if settings.wifi.survey_file:
        recording.files.append(Path(settings.wifi.survey_file).expanduser())
    if rows:
        tables['radio_position'] = {key: np.array([row[key] for row in rows]) for key in rows[0]}
        recording.sources['radio_position'] = recording.sources['scans']
    elif tables.keys() <= {'scans', 'survey', 'anchors', 'truth'}:
        raise NavestError(' '.join(['no scan could be located.', *locator.remarks().values()]))


def write_survey(recording: Recording, solution: Solution, folder: Path) -> list[str]:
    """With wifi.record, write the scans with the positions that they had. Returns notes."""
    settings, scans = recording.settings.wifi, recording.tables.get('scans')
    if not settings.record:
        return []
    if scans is None:
        return ['No survey is written, as the recording has no scans.']
    track = solution.smoothed or solution.filtered
    survey = survey_from(scans, track | {'t': track.get('t_imu', track['t'])}, settings.survey_sd)
    if not length(survey):
        return [
            'No survey is written: at no scan was the sigma of the position below '
            f'wifi.survey_sd={settings.survey_sd:g} m. Raise it, or add a source of position.'
        ]
    write_table(folder / NEW_SURVEY, survey)
    return [
        f'{NEW_SURVEY} holds {len(np.unique(survey["scan"]))} of {len(np.unique(scans["t"]))} '
        "scans. It is in this run's map: use it with the same origin."
    ]
