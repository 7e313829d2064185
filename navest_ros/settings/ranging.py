"""Settings of ranging (docs/uwb.md)."""

import re
from dataclasses import dataclass

from navest_ros.errors import NavestError
from navest_ros.settings.schema import setting


def _check_pattern(key: str, pattern: str) -> None:
    try:
        re.compile(pattern)
    except re.error as error:
        raise NavestError(
            f'setting {key} cannot be {pattern!r}: {error}. Give a regular expression.'
        ) from None


@dataclass(frozen=True)
class RangingSettings:
    """How the navigator takes ranges of any radio."""

    anchors_file: str = setting('', 'anchors.csv. Unset: from the recording, or radio/anchors.')
    tags_file: str = setting('', 'tags.csv. Unset: from the recording, radio/tags or TF.')
    robots: str = setting('', 'Pattern of the targets that are other robots, and not anchors.')
    side: str = setting(
        'unknown',
        'Where the tags are, if the anchors are all at about one height.',
        choices=('unknown', 'below', 'above'),
    )
    sd: float = setting(0.1, 'Sigma of a range that states none.', unit='m', low=1e-3, high=1e3)
    sd_bearing_deg: float = setting(
        5.0, 'Sigma of a bearing that states none.', unit='deg', low=1e-3, high=90
    )
    scale_sd: float | None = setting(
        None,
        "How far the ranges' scale may be off. Unset: 0.04 for each metre of their sigma.",
        low=0,
        high=0.5,
    )
    anchor_offset_sd: float | None = setting(
        None,
        "How far one anchor's ranges may be off. Unset: from their sigma.",
        unit='m',
        low=0,
        high=1e3,
    )
    blocked_paths: bool = setting(True, 'Take a range that is too long as a blocked path.')
    most_anchors: int = setting(
        20, 'Anchors whose errors are learnt at one time. Each costs two states.', low=1, high=100
    )
    clock_noise: float = setting(
        0.1, "Random walk of a pseudorange's clock.", unit='m/√s', low=1e-4, high=1e3
    )
    drift_noise: float = setting(
        0.02, "Random walk of that clock's drift.", unit='m/s/√s', low=1e-6, high=1e3
    )

    def __post_init__(self) -> None:
        _check_pattern('ranging.robots', self.robots)


@dataclass(frozen=True)
class UwbSettings:
    """How a driver is read, by the uwb_ranging node and from a bag."""

    topics: str = setting(
        'uwb/.*',
        'Pattern of the topics to read; relative unless it starts with /. Groups named target '
        'and source give those ids.',
    )
    fields: str = setting(
        '',
        'For any other type than sensor_msgs/Range: column=field pairs, as in '
        '"target=nodes[].id range=nodes[].dis".',
    )
    tag: str = setting('', 'Id and TF frame of the tag, where neither topic nor message names it.')
    range_unit: str = setting('m', "Unit of the driver's ranges.", choices=('m', 'cm', 'mm'))
    bearing_unit: str = setting('rad', "Unit of the driver's bearings.", choices=('rad', 'deg'))
    antenna_delay: float = setting(
        0.0, 'Taken off every range: the delay of both antennas.', unit='m', low=-1e3, high=1e3
    )
    tick: float = setting(
        1 / (128 * 499.2e6),
        'Unit of two-way timestamps. The default is that of the DW1000 and DW3000.',
        unit='s',
        low=1e-15,
        high=1,
    )
    counter_bits: int = setting(40, 'Two-way timestamps wrap at 2 to this power.', low=16, high=64)

    def __post_init__(self) -> None:
        _check_pattern('uwb.topics', self.topics)
