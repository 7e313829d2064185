"""A few made-up seconds that call every kernel of the navigator."""

import math
from collections.abc import Callable
from typing import Any

from navest_ros.navigation.aids.satellites.warm_up import rehearse_satellites
from navest_ros.settings import Settings


def rehearse(make: Callable[[Settings], Any]) -> None:
    for motion in ('inertial', 'odometry'):
        navigator = make(Settings(platform='car', motion=motion))
        navigator.add_row('start', {'t': 0.0, 'x': 0.0, 'y': 0.0, 'z': 0.0, 'yaw': 0.0})
        for k in range(30):
            t, push = 0.05 * k, math.sin(k)
            navigator.add_row('fix', {'t': t, 'lat': 45.0, 'lon': 9.0, 'alt': 0.0})
            navigator.add_row('odom', {'t': t, 'v': 0.1, 'w': 0.0})
            rates = {'gx': 0.0, 'gy': 0.0, 'gz': 0.0}
            navigator.add_row('imu', {'t': t, 'ax': push, 'ay': 0.0, 'az': 9.8, **rates})
            navigator.estimate()
        navigator.status()
    rehearse_satellites(make(Settings(motion='constant_velocity')))
