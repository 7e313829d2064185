"""The `simulator` node: a scenario's sensors, its truth and /clock."""

from navest_ros.nodes.playback import PlaybackNode
from navest_ros.settings import Settings
from navest_ros.simulation import simulate


class SimulatorNode(PlaybackNode):
    def __init__(self, settings: Settings) -> None:
        super().__init__('simulator', settings)
        self.simulation = simulate(self.settings.playback.scenario, self.settings)
        members = getattr(self.simulation, 'members', None)
        self.load(self.simulation.tables, self.simulation.settings, members)
        origin = list(self.simulation.trajectory.frame.origin)
        self.get_logger().info(f'Truth is in the map of origin {origin}: give that to ins too.')
