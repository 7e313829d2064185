"""A team's results: a subfolder for each robot (docs/team.md)."""

from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path

from navest_ros.offline.navigating import write_solution
from navest_ros.offline.result_folder import SUMMARY
from navest_ros.offline.summary import Summary, as_json, describe_inputs, write_summary
from navest_ros.recordings import Recording
from navest_ros.report.team import write_team_report
from navest_ros.team import Robot, navigate_team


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
    robots = {
        name: Robot({k: v for k, v in member.tables.items() if k != 'truth'}, member.settings)
        for name, member in members.items()
    }
    team = navigate_team(robots, recording.settings, progress)
    summaries = {}
    for name, solution in team.solutions.items():
        (folder / name).mkdir()
        own = describe_inputs(members[name], 'team')
        # The navigator's settings would give the next run what this one learnt of a single robot.
        solution = replace(solution, learnt_settings={})
        member = members[name]
        if team.fusion == 'shape':  # which is in a frame of its own
            member = replace(member, tables=dict(robots[name].tables))
        summaries[name] = write_solution(solution, member, folder / name, own)
        write_summary(folder / name / SUMMARY, summaries[name])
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
