"""Quantities and judgements as a reader wants them."""

from collections.abc import Iterable
from datetime import datetime, timezone

from navest_ros.recordings.conventions import is_dated
from navest_ros.report.page import Block, Figures, Note, Verdict, number_text

_LEVELS = ('error', 'warning', 'info')


def judged(notes: Iterable[Note], subject: str, text: str, figures: dict[str, str]) -> list[Block]:
    """The verdict that `notes` lead to, the faults, the figures, and then mere information."""
    notes = sorted(notes, key=lambda note: _LEVELS.index(note.level))
    errors, warnings, _ = (sum(note.level == level for note in notes) for level in _LEVELS)
    if errors:
        level, headline = 'error', f'Do not rely on {subject}: {counted(errors, "fault")} to mend.'
    elif warnings:
        level, headline = 'warning', f'Use {subject} with care: {counted(warnings, "warning")}.'
    else:
        level, headline = 'good', f'{subject.capitalize()} looks sound: no check found a fault.'
    faults, remarks = notes[: errors + warnings], notes[errors + warnings :]
    return [Verdict(level, headline, text), *faults, Figures(figures), *remarks]


def counted(count: int, noun: str) -> str:
    return f'{count:,} {noun}{"s" * (count != 1)}'


def length_text(length_m: float) -> str:
    for least, size, unit in ((999.5, 1e3, 'km'), (0.995, 1.0, 'm')):
        if length_m >= least:
            return f'{number_text(max(float(length_m / size), 1.0))}\N{NO-BREAK SPACE}{unit}'
    return f'{100 * length_m:.2g}\N{NO-BREAK SPACE}cm'


def duration_text(duration_s: float) -> str:
    minutes, seconds = divmod(round(duration_s), 60)
    if minutes >= 60:
        return f'{minutes // 60} h {minutes % 60} min'
    if minutes:
        return f'{minutes} min' + f' {seconds} s' * bool(seconds)
    return f'{round(duration_s, 1):g} s'


def subtitle(recording: object, start_t: float) -> str:
    if is_dated(start_t):
        start = f'{datetime.fromtimestamp(start_t, timezone.utc):%Y-%m-%d %H:%M:%S} UTC'
    else:
        start = f'stamp {start_t:.3f}'
    return ' · '.join(str(part) for part in (recording, f'time 0 is {start}') if part)
