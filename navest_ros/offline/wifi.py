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
from navest_ros.tables import Table, by_time, length

NEW_SURVEY = 'new_survey.csv'


def locate_scans(recording: Recording) -> None:
    """Add `radio_position`, or rows of `ranges`, where the scans and the site allow."""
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
    scans = [(s['t'], scan_of(s['source'], s['rssi'])) for s in by_time(tables['scans'])]
    if locator.method == 'path_loss':
        name = 'ranges'
        parts = [*filter(None, [tables.get(name)]), *(locator.ranges(*scan) for scan in scans)]
    else:
        name = 'radio_position'
        rows = (found.row(t) for t, scan in scans if (found := locator.locate(t, scan)))
        parts = [{key: np.array([value]) for key, value in row.items()} for row in rows]
    recording.notes += [locator.describe(), *locator.remarks().values()]
    if settings.wifi.survey_file:
        recording.files.append(Path(settings.wifi.survey_file).expanduser())
    if locator.counts['located']:
        earlier = recording.sources.get(name) if name == 'ranges' else None
        tables[name] = _joined(parts)
        recording.sources[name] = ' and '.join(filter(None, [earlier, recording.sources['scans']]))
    elif tables.keys() <= {'scans', 'survey', 'anchors', 'truth'}:
        raise NavestError(' '.join(['no scan could be located.', *locator.remarks().values()]))


def _joined(parts: list[Table]) -> Table:
    blanks = {k: '' if c.dtype.kind == 'U' else np.nan for part in parts for k, c in part.items()}
    table = {
        name: np.concatenate([part.get(name, np.full(length(part), blank)) for part in parts])
        for name, blank in blanks.items()
    }
    order = np.argsort(table['t'], kind='stable')
    return {name: column[order] for name, column in table.items()}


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
