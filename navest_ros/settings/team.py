"""Settings of a team (docs/team.md, docs/team-live.md)."""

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
    role: str = setting(
        'robot',
        'Of the team_fusion node. robot: navigates, on board; guest: on board a robot that runs '
        'another estimator; centre: holds the joint covariance.',
        choices=('robot', 'guest', 'centre'),
    )
    name: str = setting('', "The robot's name in its team. Unset: the last part of its namespace.")
    namespace: str = setting('/team', 'Where the topics are that the whole team shares.')
    hold: float = setting(
        0.3,
        'How long a robot waits for late samples before it fuses them. The output does not wait.',
        unit='s',
        low=0,
        high=2,
    )
    max_skew: float = setting(
        0.05, "How far a peer's clock may be off before that is reported.", unit='s', low=0, high=60
    )
    guest_memory: float = setting(
        10.0,
        "The shortest time in which the error of a guest's own estimator may change altogether.",
        unit='s',
        low=0.01,
        high=1e6,
    )
