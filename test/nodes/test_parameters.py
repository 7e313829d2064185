from pathlib import Path

import pytest
import yaml

pytest.importorskip('rclpy')

from navest_ros.nodes.parameters import unread_files


def test_a_file_of_launch_is_read_and_no_tag_in_it_is_acted_on(tmp_path):
    path, mark = tmp_path / 'parameters', tmp_path / 'made'
    path.write_text(
        '/ins:\n  ros__parameters:\n    use_sim_time: true\n'
        '    imu:\n      position: !!python/tuple [1.0, 2.0, 3.0]\n'
        f'    platform: !!python/object/apply:os.mkdir ["{mark}"]\n'
    )
    arguments = ['--ros-args', '--params-file', str(path)]
    assert unread_files(arguments, ['imu.position']) == []
    assert unread_files(arguments, ['use_sim_time']) == [str(path)]
    assert not mark.exists()


def test_a_file_that_has_gone_since_ros_read_it_stops_no_node(tmp_path):
    assert unread_files(['--params-file', str(tmp_path / 'gone.yaml')], []) == []


def test_the_shipped_files_serve_a_node_of_any_name():
    paths = list((Path(__file__).resolve().parents[2] / 'config').glob('*.yaml'))
    assert len(paths) > 10
    assert [path.name for path in paths if '/**' not in yaml.safe_load(path.read_text())] == []
