from navest_ros.navigation import Navigator
from navest_ros.navigation.aids.satellites.warm_up import rehearse_satellites
from navest_ros.settings import Settings


def test_the_rehearsal_fuses_every_kind_of_measurement():
    navigator = Navigator(Settings(motion='constant_velocity'))
    rehearse_satellites(navigator)
    used = {kind: counts['used'] for kind, counts in navigator.status().counts.items()}
    assert used == {'pseudorange': 18, 'doppler': 18, 'carrier': 12}
