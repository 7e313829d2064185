"""Settings of a team (docs/team.md)."""

from dataclasses import dataclass

from navest_ros.settings.schema import setting


@dataclass(frozen=True)
class TeamSettings:
    method: str = setting(
        'pairwise',
        'Of distributed fusion. pairwise keeps track of what two robots share; intersection '
        'assumes the worst, which is always safe and less accurate.',
        choices=('pairwise', 'intersection'),
    )
