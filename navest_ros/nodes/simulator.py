"""The `simulator` node: a scenario's sensors, its truth and /clock; or sensors beside Gazebo."""

from navest_ros.errors import NavestError
from navest_ros.navigation.results import Finding
from navest_ros.nodes.follower import Follower
from navest_ros.nodes.playback import PlaybackNode
from navest_ros.settings import Settings
from navest_ros.simulation import SCENARIOS, TEAM_SCENARIOS, simulate, simulate_team


class SimulatorNode(PlaybackNode):
    def __init__(self, settings: Settings) -> None:
        super().__init__('simulator', settings)
        playback = self.settings.playback
        self._follower = Follower(self) if self.settings.simulation.followed else None
        if self._follower:
            return
        if playback.scenario in TEAM_SCENARIOS:
            team = simulate_team(
                playback.scenario, self.settings, playback.robots, inertial=playback.inertial
            )
            self.load({}, team.settings, team.members)
            origin = team.settings.origin
        elif playback.scenario in SCENARIOS:
            self.simulation = simulate(playback.scenario, self.settings)
            self.load(self.simulation.tables, self.simulation.settings)
            origin = self.simulation.settings.origin
        else:
            names = ', '.join(SCENARIOS | TEAM_SCENARIOS)
            raise NavestError(f'there is no scenario {playback.scenario!r}: choose from {names}.')
        self.get_logger().info(
            f'Truth is in the map of origin {list(origin or ())}: give that to ins too.'
        )

    def diagnose(self) -> tuple[str, list[Finding], dict[str, str]]:
        if self._follower is None:
            return super().diagnose()
        return f'Making {", ".join(self._follower.tables)} from true poses.', [], {}
