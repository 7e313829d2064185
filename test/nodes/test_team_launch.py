"""team.launch.py under the real `ros2 launch`."""

import pytest

pytest.importorskip('rclpy')

from workspace import built, launch  # noqa: F401


def test_it_starts_each_robot_in_its_namespace_and_a_centre(ros, built):  # noqa: F811
    arguments = 'robots:=ada', 'guests:=bob', 'fusion:=centralized', 'namespace:=farm'
    process = launch(ros, 'team', *arguments, 'namespaced_tf:=true')

    def teams():
        statuses = (status for array in ros.diagnostics for status in array.status)
        return {s.name: e.value for s in statuses for e in s.values if e.key == 'team'}

    wanted = {
        'farm/team_fusion': 'ada bob',
        'farm/ada/team_fusion': 'bob centre',
        'farm/bob/team_fusion': 'ada centre',
    }
    ros.wait(lambda: teams() == wanted, 'all to hear each other')
    assert ros.node.count_publishers('/farm/team/hello') == 3
    assert ros.node.count_publishers('/farm/ada/odometry/filtered') == 1
    assert ros.node.count_publishers('/farm/ada/tf') == 1
    assert ros.node.count_publishers('/tf') == 0
    assert process.stop() == 0
    assert process.output.count('process has finished cleanly') == 3
