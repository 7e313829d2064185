"""The report of a navigation run."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from navest_ros.report.accuracy import error_section, learnt_section, sigma_section
from navest_ros.report.aiding import aiding_section, innovation_section
from navest_ros.report.details import detail_section
from navest_ros.report.page import write_page
from navest_ros.report.run import Run, on_one_clock
from navest_ros.report.sky import sky_section
from navest_ros.report.stretches import stretch_section
from navest_ros.report.track import track_section
from navest_ros.report.verdict import verdict_section
from navest_ros.report.words import subtitle
from navest_ros.tables import Table

if TYPE_CHECKING:
    from navest_ros.navigation.results import Solution

_SECTIONS = (
    track_section,
    stretch_section,
    aiding_section,
    sky_section,
    error_section,
    sigma_section,
    innovation_section,
    learnt_section,
)


def write_report(
    path: Path,
    solution: Solution,
    truth: Table | None = None,
    summary: Mapping[str, Any] | None = None,
    tables: Mapping[str, Table] | None = None,
    errors: dict[str, Table] | None = None,
) -> None:
    """Write report.html. With the recording's `tables`, the track shows its fixes.

    `errors` are `solution_errors`, if the caller has them already.
    """
    summary = summary or {}
    offset_s = summary.get('settings', {}).get('gnss.time_offset', 0.0)
    solution, tables = on_one_clock(solution, tables or {}, offset_s)
    run = Run(solution, truth, tables, errors)
    sections = [verdict_section(run, summary.get('notes', ()))]
    sections += [section(run) for section in _SECTIONS]
    sections.append(detail_section(run, summary))
    write_page(path, 'Navigation report', sections, subtitle(summary.get('recording'), run.start_t))
