"""Make a survey from scans and the track that the navigator gave meanwhile."""

import numpy as np

from navest_ros.radio.scans import is_level
from navest_ros.tables import Table

_LONGEST_GAP_S = 2.0


def survey_from(scans: Table, track: Table, most_sd_m: float) -> Table:
    """The `survey` rows of the scans at which `track` (t, x, y, z, sd_x, sd_y) was sure enough.

    A scan is named by its stamp in milliseconds, so that surveys can be joined.
    """
    t, known_t = scans['t'], track['t']
    before = (known_t.searchsorted(t, 'right') - 1).clip(min=0)
    after = known_t.searchsorted(t).clip(max=len(known_t) - 1)
    sd_m = np.maximum(track['sd_x'], track['sd_y'])
    kept = (t >= known_t[0]) & (t <= known_t[-1]) & is_level(scans['rssi'])
    kept &= (known_t[after] - known_t[before] <= _LONGEST_GAP_S) & (scans['source'] != '')
    kept &= np.maximum(sd_m[before], sd_m[after]) <= most_sd_m
    return {
        'scan': np.round(1e3 * t[kept]).astype(np.int64).astype(str),
        **{axis: np.interp(t[kept], known_t, track[axis]).round(3) for axis in 'xyz'},
        'source': scans['source'][kept],
        'rssi': scans['rssi'][kept],
    }
