"""Robots that range to each other, and share what they know (docs/team.md)."""

from navest_ros.team.batch import TeamSolution, navigate_team
from navest_ros.team.roster import Robot

__all__ = ['Robot', 'TeamSolution', 'navigate_team']
