"""The first thing that a reader sees: can this track be trusted?"""

from collections.abc import Iterable

import numpy as np

from navest_ros.report.errors import has
from navest_ros.report.page import Note, Section, number_text
from navest_ros.report.run import FUSED, Run
from navest_ros.report.words import duration_text, judged, length_text

HONEST = (0.5, 2.0)  # error over sigma


def verdict_section(run: Run, remarks: Iterable[str]) -> Section:
    """`remarks` are those of the recording's reader."""
    findings = [Note(f.level, f.subject, f.text) for f in run.solution.status.findings]
    findings += [Note('info', 'recording', remark) for remark in remarks]
    blocks = judged(
        [*findings, *own_notes(run)], 'this track', ' '.join(_sentences(run)), _figures(run)
    )
    return Section('Verdict', blocks)


def own_notes(run: Run) -> list[Note]:
    """What the navigator cannot know, and what must not go unsaid if it has not said it."""
    solution, notes = run.solution, []
    said = {finding.subject for finding in solution.status.findings if finding.level != 'info'}
    if not all(np.isfinite(solution.filtered[axis]).all() for axis in 'xy'):
        notes.append(Note('error', 'track', 'Some positions are not numbers.'))
    if _has_heading(run) and solution.heading_known_t is None and 'heading' not in said:
        text = 'It was never found. Speed up, slow down and turn while positions arrive.'
        notes.append(Note('warning', 'heading', text))
    ratio = run.scores.get('filtered', {}).get('error_over_sd', 1.0)
    if ratio > HONEST[1]:
        text = (
            f'The errors are {number_text(ratio)} times their sigmas. Either the sigmas are too '
            'small, or the truth is of another point on the body or on another clock.'
        )
        notes.append(Note('warning', 'truth', text))
    elif ratio < HONEST[0]:
        text = f'The errors are only {ratio:.2f} of their sigmas: the track is better than it says.'
        notes.append(Note('info', 'truth', text))
    if run.truth and not run.scores:
        text = 'It shares no times, or no columns, with the track, so no errors are shown.'
        notes.append(Note('info', 'truth', text))
    return notes


def _sentences(run: Run) -> list[str]:
    sentences, scores = [], run.scores.get('filtered', {})
    filtered = run.results['filtered']
    if has(filtered, 'sd_x', 'sd_y'):
        sd_m = np.hypot(filtered['sd_x'], filtered['sd_y'])
        settled_m = sd_m[run.elapsed_s(filtered) >= min(run.settled_s, run.duration_s)]
        worst_m = np.nanmax(np.append(settled_m, np.nanmedian(sd_m)))
        when = ' once it has settled' if worst_m < np.nanmax(sd_m) else ''
        sentences.append(
            'By its own account the position is typically good to '
            f'{length_text(np.nanmedian(sd_m))}, and to {length_text(worst_m)} at '
            f'worst{when} (horizontal, one sigma).'
        )
    if 'horizontal_rms_m' in scores:
        sentences.append(
            f'Against the truth it is off by {length_text(scores["horizontal_rms_m"])} RMS, and '
            f'by {length_text(scores["horizontal_max_m"])} at worst.'
        )
    elif not run.truth:
        sentences.append('The recording has no truth to check that against.')
    if run.outages:
        longest = max(run.outages, key=lambda span: span.end - span.begin)
        sentences.append(
            f'The longest stretch without a position aid lasts '
            f'{duration_text(longest.end - longest.begin)}, from {longest.begin:.0f} s on.'
        )
    return sentences


def _figures(run: Run) -> dict[str, str]:
    filtered, known_t = run.results['filtered'], run.solution.heading_known_t
    figures = {'duration': duration_text(run.duration_s)}
    if has(filtered, 'vx', 'vy'):
        speed_m_s = np.hypot(filtered['vx'], filtered['vy'])
        figures['distance'] = length_text(np.nansum(speed_m_s[1:] * np.diff(filtered['t'])))
    if _has_heading(run):
        found = 'never' if known_t is None else duration_text(max(known_t - run.start_t, 0))
        figures['until heading is known'] = found
    counts = run.solution.status.counts.values()
    refused = sum(count.get('refused', 0) for count in counts)
    judged = refused + sum(count.get(outcome, 0) for count in counts for outcome in FUSED)
    if judged:
        figures['of samples refused'] = f'{100 * refused / judged:.1f} %'
    for name, scores in run.scores.items():
        if 'horizontal_rms_m' in scores:
            figures[f'RMS error, {name}'] = length_text(scores['horizontal_rms_m'])
    return figures


def _has_heading(run: Run) -> bool:
    return run.solution.motion != 'constant_velocity'
