import re

import pytest

pytest.importorskip('rclpy')


def test_the_demo_ends_with_its_error_and_a_report(ros, tmp_path):
    short = '--set', 'simulation.duration=40', '--set', 'simulation.imu_rate=50'
    demo = ros.navest('demo', '--out', tmp_path / 'demo', *short)
    assert ros.finish(demo) == 0
    assert 0.01 < float(re.search(r'position +([\d.]+) m RMS', demo.output)[1]) < 4
    assert int(re.search(r'published ([\d,]+)', demo.output)[1].replace(',', '')) > 1800
    assert demo.output.splitlines()[-1] == f'Report: {tmp_path}/demo/report.html'
    assert 'Navigation report' in (tmp_path / 'demo/report.html').read_text(encoding='utf-8')
    assert 'Live, it is off by' in (tmp_path / 'demo/demo.svg').read_text(encoding='utf-8')
