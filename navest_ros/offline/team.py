"""A team's results: a subfolder for each robot (docs/team.md)."""

from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from navest_ros.navigation import Solution
from navest_ros.offline.navigating import write_solution
from navest_ros.offline.result_folder import SUMMARY
from navest_ros.offline.summary import Summary, as_json, describe_inputs, write_summary
from navest_ros.recordings import Recording
from navest_ros.report.team import write_team_report
from navest_ros.tables import Table, length
from navest_ros.team import Robot, navigate_team
from navest_ros.workers import Post, run_jobs, share_out

_REPORT_S, _ROW_S = 0.04, 2e-6  # of processor time, roughly


class _Result(NamedTuple):
    solution: Solution
    member: Recording
    folder: Path
    in_map: bool  # a shape is in a frame of its own


def is_team(recording: Recording) -> bool:
    """Subfolders with no ranges at all are several recordings, not a team."""
    return any('ranges' in member.tables for member in recording.members.values())


def run_team(
    recording: Recording, folder: Path, summary: Summary, progress: Callable[[float], None]
) -> Summary:
    site = {name: table for name, table in recording.tables.items() if name == 'anchors'}
    members = {
        name: replace(member, tables=site | member.tables)
        for name, member in recording.members.items()
    }
    robots = {name: Robot(_sensors(member), member.settings) for name, member in members.items()}
    team = navigate_team(robots, recording.settings, progress)
    results = {
        name: _Result(solution, members[name], folder / name, team.fusion != 'shape')
        for name, solution in team.solutions.items()
    }
    summaries = _write_all(results)
    links = {
        f'{first} and {second}': {outcome.value: count for outcome, count in counts.items()}
        for (first, second), counts in team.links.items()
    }
    summary = summary | {
        'fusion': team.fusion,
        'origin': next(iter(team.solutions.values())).origin,
        'members': summaries,
        'counts': links,
        'messages': team.messages,
        'findings': [asdict(finding) for finding in team.findings],
    }
    write_team_report(folder / 'report.html', team, members, as_json(summary))
    progress(1.0)
    return summary


def _write_all(results: Mapping[str, _Result]) -> dict[str, Summary]:
    groups = share_out({name: _work_s(result.solution) for name, result in results.items()})
    if len(groups) == 1:
        return _write(results)
    parts = run_jobs([partial(_write, {name: results[name] for name in group}) for group in groups])
    summaries = ChainMap(*parts)
    return {name: summaries[name] for name in results}


def _work_s(solution: Solution) -> float:
    return _REPORT_S + _ROW_S * (length(solution.filtered) + length(solution.smoothed or {}))


def _write(results: Mapping[str, _Result], _: Post | None = None) -> dict[str, Summary]:
    summaries = {}
    for name, (solution, member, folder, in_map) in results.items():
        folder.mkdir()
        own = describe_inputs(member, 'team')
        # The navigator's settings would give the next run what this one learnt of a single robot.
        solution = replace(solution, learnt_settings={})
        if not in_map:
            member = replace(member, tables=_sensors(member))
        summaries[name] = write_solution(solution, member, folder, own)
        write_summary(folder / SUMMARY, summaries[name])
    return summaries


def _sensors(member: Recording) -> dict[str, Table]:
    return {name: table for name, table in member.tables.items() if name != 'truth'}
