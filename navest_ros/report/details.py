"""What went into a run, for someone who wants to repeat it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from navest_ros.report.page import Block, Grid, Section
from navest_ros.report.run import Run
from navest_ros.tables import length


def detail_section(run: Run, summary: Mapping[str, Any]) -> Section:
    blocks: list[Block] = [summary['note']] if 'note' in summary else []
    blocks.append(f'Between aids, the {run.solution.motion.replace("_", " ")} model carried it.')
    rows = []
    for name, table in run.tables.items():
        source = summary.get('inputs', {}).get(name, {}).get('source')
        timing: list[object] = [None] * 4
        if len(t := table.get('t', np.empty(0))) and t[-1] > t[0]:
            steps_s, ends_s = np.diff(t), (f'{end - run.start_t:.1f}' for end in t[[0, -1]])
            timing = [float(np.count_nonzero(steps_s) / (t[-1] - t[0])), *ends_s, steps_s.max()]
        rows.append([name, source, f'{length(table):,}', *timing])
    if rows:
        header = ['input', 'read from', 'rows', 'rate [Hz]', 'from [s]', 'until [s]']
        blocks.append(Grid([*header, 'longest gap [s]'], rows))
    if settings := summary.get('settings'):
        rows = [[key, _text(value)] for key, value in settings.items()]
        blocks.append(Grid(['setting that is not the default', 'value'], rows))
    return Section('Details', blocks)


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ', '.join(map(_text, value))
    return f'{value:.10g}' if isinstance(value, float) else str(value)
