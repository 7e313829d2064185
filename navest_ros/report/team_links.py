"""Who ranged to whom, and the messages between robots."""

from collections import defaultdict

import numpy as np

from navest_ros.arrays import Array
from navest_ros.report.aiding import OUTCOMES
from navest_ros.report.page import Block, Figures, Grid, Lanes, Section, Span
from navest_ros.report.run import FUSED, longest_step_s, runs_of
from navest_ros.report.team_run import TeamRun

_MOST_PAIRS = 45  # all of ten robots
_MOST_LANES = 15  # all of six


def link_section(run: TeamRun) -> Section:
    counts = {
        pair: {outcome.value: count for outcome, count in outcomes.items()}
        for pair, outcomes in run.team.links.items()
        if outcomes.total()
    }
    if not counts:
        return Section('Ranges', ['No robot ranged to another, so each went alone.'])
    fused = {
        pair: sum(own.get(outcome, 0) for outcome in FUSED) / sum(own.values())
        for pair, own in counts.items()
    }
    worst = sorted(fused, key=fused.__getitem__)
    outcomes = [outcome for outcome in OUTCOMES if any(c.get(outcome) for c in counts.values())]
    rows = [
        [
            ' and '.join(pair),
            f'{fused[pair]:.0%}',
            *(f'{counts[pair].get(o, 0):,}' for o in outcomes),
        ]
        for pair in sorted(worst[:_MOST_PAIRS])
    ]
    times, lanes = _times(run), {}
    for pair in sorted(worst[:_MOST_LANES]):
        if (t := times.get(pair)) is not None:
            spans = runs_of(t, longest_step_s(t, run.duration_s))
            lanes[' \N{EN DASH} '.join(pair)] = [Span(*ends, 'ranging', 0) for ends in spans]
    text = (
        'A range is weakened where it strays from what both robots expect, and refused where it '
        'is far off. It waits while one of the two has not started, or is unsure of its heading.'
    )
    if len(counts) > _MOST_LANES:
        text += f' Of {len(counts)} pairs, those with the largest share fused may be left out.'
    blocks: list[Block] = [Lanes('Who ranged to whom, and when', {**lanes})] if lanes else []
    return Section('Ranges', [*blocks, text, Grid(['between', 'fused', *outcomes], rows)])


def _times(run: TeamRun) -> dict[tuple[str, ...], Array]:
    """When each pair ranged, either way."""
    owners = {
        str(tag): name
        for name, recording in run.recordings.items()
        for table, column in (('tags', 'id'), ('ranges', 'source'))
        for tag in np.unique(recording.tables.get(table, {}).get(column, ()))
    } | {name: name for name in run.recordings}
    parts = defaultdict(list)
    for name, recording in run.recordings.items():
        if ranges := recording.tables.get('ranges'):
            t = run.elapsed_s(ranges)
            during = (t >= 0) & (t <= run.duration_s)
            for target in owners.keys() & set(np.unique(ranges['target']).tolist()):
                pair = tuple(sorted((name, owners[target])))
                parts[pair].append(t[during & (ranges['target'] == target)])
    return {pair: np.sort(np.concatenate(times)) for pair, times in parts.items()}


def message_section(run: TeamRun) -> Section:
    messages = run.team.messages
    figures = {name.replace('_', ' '): f'{count:,}' for name, count in messages.items()}
    if sent := messages.get('sent'):
        figures['a second, for each robot'] = (
            f'{sent / len(run.robots) / (run.duration_s or 1):.1f}'
        )
    text = 'What the robots told each other. An offer that is lost is sent again.'
    return Section('Messages', [text, Figures(figures)] if messages else [])
