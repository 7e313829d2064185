"""Settings of tight coupling (docs/tight-coupling.md)."""

from dataclasses import dataclass

from navest_ros.settings.schema import setting


@dataclass(frozen=True)
class TightSettings:
    doppler: bool = setting(True, 'Fuse range rates.')
    carrier: bool = setting(True, 'Fuse the change of the carrier phase between epochs.')
    most_satellites: int = setting(
        32,
        'Pseudoranges fused in one epoch, the best first. Each costs a state.',
        low=4,
        high=100,
    )
    correlation_time: float = setting(
        1800.0,
        "How long a satellite's orbit, clock and atmosphere errors persist.",
        unit='s',
        low=1,
        high=1e5,
    )
    clock_noise: float = setting(
        0.1,
        "Random walk of the receiver's clock. The default suits a TCXO.",
        unit='m/√s',
        low=1e-4,
        high=1e3,
    )
    drift_noise: float = setting(
        0.2, "Random walk of that clock's drift.", unit='m/s/√s', low=1e-5, high=1e3
    )
