"""The `team_fusion` node, in its three roles (docs/team-live.md)."""

from rclpy.node import Node

from navest_ros.nodes import parameters
from navest_ros.nodes.base import BaseNode
from navest_ros.nodes.team.centre import CentreNode
from navest_ros.nodes.team.guest import GuestNode
from navest_ros.nodes.team.robot import RobotNode
from navest_ros.settings import Settings, override

__all__ = ['team_fusion']

_NAME = 'team_fusion'
_ROLES = {'robot': RobotNode, 'guest': GuestNode, 'centre': CentreNode}


def team_fusion(settings: Settings) -> BaseNode:
    """The role and the frames depend on parameters, which only a node of that name can read."""
    reader = Node(
        _NAME,
        enable_rosout=False,
        start_parameter_services=False,
        automatically_declare_parameters_from_overrides=True,
    )
    try:
        given = reader.get_parameters_by_prefix('')
        settings = parameters.with_parameters(settings, given.values())
        name = settings.team.name or reader.get_namespace().rpartition('/')[2]
        shares_tf = reader.resolve_topic_name('/tf') == '/tf'
    finally:
        reader.destroy_node()
    values = {'team.name': name}
    if name and shares_tf and settings.team.role != 'centre':
        usual = Settings()
        if settings.input.base_frame == usual.input.base_frame:
            values['input.base_frame'] = f'{name}/{usual.input.base_frame}'
        if settings.ros.odom_frame == usual.ros.odom_frame:
            values['ros.odom_frame'] = f'{name}/{usual.ros.odom_frame}'
    return _ROLES[settings.team.role](override(settings, values), _NAME)
