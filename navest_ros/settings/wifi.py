"""Settings of positioning by signal strength."""

from dataclasses import dataclass

from navest_ros.errors import NavestError
from navest_ros.settings.schema import setting


@dataclass(frozen=True)
class WifiSettings:
    method: str = setting(
        'auto',
        'With a survey: kriging or neighbours. With transmitters among the anchors: path_loss, '
        'centroid, triangle or cell. auto: kriging with a survey, else path_loss.',
        choices=('auto', 'kriging', 'neighbours', 'path_loss', 'centroid', 'triangle', 'cell'),
    )
    survey_file: str = setting('', "The survey table. Unset: a recording's survey.csv.")
    record: bool = setting(
        False,
        'Make a survey, and locate no scan. The wifi node adds to survey_file; process writes '
        'new_survey.csv.',
    )
    survey_sd: float = setting(
        1.0,
        'A scan joins a survey only where the sigma of the position is below this.',
        unit='m',
        low=0.01,
        high=100,
    )
    path_loss: tuple[float, float, float] | None = setting(
        None,
        'Level at 1 m, exponent, and sigma of shadowing. Unset: fitted to the survey, else '
        '-40, 3, 6.',
        unit='dBm, 1, dB',
        size=3,
        low=-100,
        high=100,
    )
    scanner: str = setting(
        'topic', 'Where the wifi node gets its scans.', choices=('topic', 'iw', 'nmcli')
    )
    interface: str = setting('', 'The adapter that scans, such as wlan0. iw needs it.')
    scan_period: float = setting(
        3.0, 'Shortest time from one scan to the next.', unit='s', low=0.1, high=3600
    )

    def __post_init__(self) -> None:
        if self.path_loss and not (1 <= self.path_loss[1] <= 8 and 0 < self.path_loss[2] <= 20):
            raise NavestError(
                f'setting wifi.path_loss cannot be {self.path_loss}: give the level at 1 m, an '
                'exponent from 1 to 8, and a sigma of up to 20 dB.'
            )
