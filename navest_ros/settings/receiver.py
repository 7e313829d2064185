"""Settings of raw GNSS: where the receiver is, and which of its observations are used."""

from dataclasses import dataclass

from navest_ros.errors import NavestError
from navest_ros.settings.schema import setting

_ALL_SYSTEMS = 'GECJR'


@dataclass(frozen=True)
class ReceiverSettings:
    source: str = setting(
        '',
        'Where the gnss node reads UBX: a serial port such as /dev/ttyACM0, tcp://HOST:PORT, or a '
        'file. Unset: the raw topics of a u-blox driver.',
    )
    baud: int = setting(115200, 'Speed of the serial port.', unit='bit/s', low=4800, high=4000000)
    systems: str = setting(
        _ALL_SYSTEMS, 'Systems to use: G GPS, E Galileo, C BeiDou, J QZSS, R GLONASS.'
    )
    elevation_mask_deg: float = setting(
        10.0, 'Satellites below this are left out.', unit='deg', low=0, high=80
    )
    dual_frequency: bool = setting(
        True, 'Measure the ionosphere where a second band is tracked; else use the model alone.'
    )

    def __post_init__(self) -> None:
        if not self.systems or set(self.systems) - set(_ALL_SYSTEMS):
            raise NavestError(
                f'setting receiver.systems cannot be {self.systems!r}: give letters of '
                f'{_ALL_SYSTEMS}, such as GE.'
            )
