"""The Gazebo worlds are valid SDF, and the settings and the bridge agree with them."""

import math
import os
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from navest_ros.geometry.wgs84 import normal_gravity
from navest_ros.settings import load_settings

WORLDS = Path(__file__).resolve().parents[1] / 'worlds'
SETTINGS = load_settings(WORLDS.parent / 'config/gazebo.yaml')
ROVER = ElementTree.parse(WORLDS / 'rover/model.sdf').find('model')
each_world = pytest.mark.parametrize(('name', 'rovers'), [('rover', 1), ('team', 3)])


def numbers(element, path):
    return tuple(map(float, element.findtext(path).split()))


def sdformat(option, path):
    for tool in filter(shutil.which, ('gz', 'ign')):
        environment = os.environ | {'SDF_PATH': str(WORLDS)}
        result = subprocess.run(
            [tool, 'sdf', option, path], env=environment, capture_output=True, text=True
        )
        if 'available commands' not in result.stdout.lower():
            return result
    return pytest.skip('needs `gz sdf` or `ign sdf`: libsdformat-dev and ignition-tools on Debian')


@each_world
def test_libsdformat_takes_the_world_and_keeps_its_sensors(name, rovers):
    checked = sdformat('--check', WORLDS / f'{name}.sdf')
    assert 'Valid.' in checked.stdout, checked.stderr
    assert 'Error' not in checked.stderr
    printed = sdformat('--print', WORLDS / f'{name}.sdf').stdout
    world = ElementTree.fromstring(printed[printed.index('<sdf') :])
    frames = [sensor.findtext('gz_frame_id') for sensor in world.iter('sensor')]
    assert frames == ['imu_link', 'mag_link', 'gps_link'] * rovers


def test_libsdformat_would_notice_a_fault(tmp_path):
    text = (WORLDS / 'rover/model.sdf').read_text().replace('<child>caster', '<child>castor')
    (tmp_path / 'model.sdf').write_text(text)
    assert 'castor' in sdformat('--check', tmp_path / 'model.sdf').stderr


@each_world
def test_the_world_is_at_the_origin_with_gazebos_defaults_corrected(name, rovers):
    world = ElementTree.parse(WORLDS / f'{name}.sdf').find('world')
    keys = 'latitude_deg', 'longitude_deg', 'elevation', 'heading_deg'
    assert [numbers(world, f'.//{key}')[0] for key in keys] == [*SETTINGS.origin, 0]
    local = normal_gravity(math.sin(math.radians(SETTINGS.origin[0])), SETTINGS.origin[2])
    assert numbers(world, 'gravity') == pytest.approx((0, 0, -local), abs=0.001)
    systems = {plugin.get('filename'): plugin for plugin in world.findall('plugin')}
    assert {f'gz-sim-{s.get("type")}-system' for s in ROVER.iter('sensor')} <= systems.keys()
    for key in 'use_units_gauss', 'use_earth_frame_ned':
        assert systems['gz-sim-magnetometer-system'].findtext(key) == 'false'


def test_the_settings_describe_the_rover():
    imu, navsat = (ROVER.find(f".//sensor[@type='{kind}']") for kind in ('imu', 'navsat'))
    assert numbers(imu, 'pose') == SETTINGS.imu.position + SETTINGS.imu.rotation_deg
    assert numbers(navsat, 'pose')[:3] == SETTINGS.gnss.lever_arm
    (sd_deg,) = numbers(navsat, './/horizontal//stddev')
    assert sd_deg * 111e3 == pytest.approx(SETTINGS.gnss.position_sd, rel=0.01)


def test_the_bridge_reads_the_topics_that_the_sensors_get_by_default():
    entries = yaml.safe_load((WORLDS / 'bridge.yaml').read_text())
    world = ElementTree.parse(WORLDS / 'rover.sdf').find('world').get('name')
    link = f'/world/{world}/model/{ROVER.get("name")}/link/base_link'
    sensors = ROVER.findall("link[@name='base_link']/sensor")
    topics = {f'{link}/sensor/{sensor.get("name")}/{sensor.get("type")}' for sensor in sensors}
    assert len(topics) == 3
    assert topics < {entry['gz_topic_name'] for entry in entries}
